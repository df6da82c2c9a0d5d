"""Price events start sweeps, and raters keep the prices in memory until the next one."""

from collections import defaultdict
from collections.abc import Sequence

from rating.corrections.first_day_reached import EVERY_DAY, first_day_reached
from rating.events import Fact, PriceList
from rating.results import Cause
from rating.tariffs.price_book import PriceBook, Reference
from store import facts, sites, sweeps
from store.database import Db
from store.marks import DatedCause

MAX_CAUSES = 50


async def sweep(db: Db, changes: Sequence[tuple[Fact | None, Fact]]) -> None:
    """One sweep for each plan that changed, and one for the prices that all plans share."""
    if not changes:
        return
    lists = [fact for fact in await facts.prices(db) if isinstance(fact, PriceList)]
    by_plan: defaultdict[str | None, list[DatedCause]] = defaultdict(list)
    for old, new in changes:
        redefines = isinstance(new, PriceList) and _redefines_plan(old, new, lists)
        since = EVERY_DAY if redefines else first_day_reached(old, new)
        by_plan[getattr(new, "plan", None)].append((since, Cause(new.type, new.identity, new.issued_at)))
    for plan, causes in by_plan.items():
        await sweeps.start(db, plan, min(since for since, _ in causes), causes[-MAX_CAUSES:])


def _redefines_plan(old: Fact | None, new: PriceList, lists: Sequence[PriceList]) -> bool:
    """A plan's first list, or a change of terms, also settles how its contracts' earlier days are cut and held."""
    others = [other for other in lists if other.plan == new.plan]
    terms = {new.terms, getattr(old, "terms", new.terms), *(other.terms for other in others)}
    return len(terms) > 1 or not any(other.effective < new.effective for other in others)


class Prices:
    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._known: tuple[int, PriceBook] | None = None

    async def book(self, db: Db) -> PriceBook:
        """Call it after taking marks: it then has every price that made them."""
        version = await sweeps.prices_version(db)
        known = self._known
        if known is None or known[0] != version:
            known = self._known = version, await sites.load_book(db, self._reference)
        return known[1]
