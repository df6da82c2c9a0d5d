"""Work on many supply points, loading no more of each one's history than the work needs."""

from collections.abc import AsyncIterator, Callable, Mapping
from datetime import date
from typing import TypeVar

from rating.prices import PriceBook
from rating.site import DaysNotLoaded, Site
from rating.window import reach
from store import days, facts, meters, sites
from store.database import Db

T = TypeVar("T")


async def work_on(db: Db, book: PriceBook, since: Mapping[str, date], work: Callable[[Site], T]) -> AsyncIterator[T]:
    """`since` gives each supply point's first day of interest. Call it inside a repeatable-read transaction."""
    known = await facts.of_sites(db, since)
    first_days = {point: reach(known.get(point, []), book, day).first_day for point, day in since.items()}
    wanted = [(meter, first_days[meter.supply_point]) for meter in await meters.load(db, list(since))]
    async for meter, values in days.load_from(db, wanted):
        point = meter.supply_point
        try:
            result = work(Site(point, known.get(point, []), values, first_days[point]))
        except DaysNotLoaded:
            whole = await sites.load_site(db, point)
            assert whole
            result = work(whole)
        yield result
