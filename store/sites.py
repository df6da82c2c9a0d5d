"""A whole supply point and the prices in force, for commands and pages that rate on demand."""

from rating.prices import PriceBook, Reference
from rating.site import Site
from store import days, facts, meters
from store.database import Db


async def load_book(db: Db, reference: Reference) -> PriceBook:
    return PriceBook(reference, await facts.prices(db))


async def load_site(db: Db, supply_point: str, first_day: int | None = None) -> Site | None:
    """Call it inside a repeatable-read transaction: values move from a meter's row to its days at any moment."""
    known = (await facts.of_sites(db, [supply_point])).get(supply_point, [])
    wanted = [(meter, first_day) for meter in await meters.load(db, [supply_point])]
    found = [Site(supply_point, known, values, first_day) async for _, values in days.load_from(db, wanted)]
    return found[0] if found else None
