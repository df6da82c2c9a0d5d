"""Delete provisional values that nothing can use any more.

A confirmed value takes its provisional one's place at once, so these are only the ones never confirmed.
"""

from collections.abc import Sequence
from datetime import date

from rating.slots import CONFIRMED, EMPTY, MeterDay, Series
from rating.timeline import day_date
from store import days, marks, meters
from store.database import Db, columns, named_queries
from store.marks import Mark

SQL = named_queries("pruning")


async def prune(db: Db, supply_points: Sequence[str], before: date, dry_run: bool) -> int:
    """Returns the number of values, in one transaction."""
    async with db.transaction():
        await meters.lock(db, supply_points)
        found = await db.fetch(SQL["prunable_days"], supply_points, before)
        if found and not dry_run:
            await _strip(db, [(point, number) for point, number, _ in found])
    return sum(row[2] for row in found)


async def _strip(db: Db, wanted: list[tuple[str, int]]) -> None:
    stored = await days.load(db, wanted)
    kept = [(p, n, MeterDay(_confirmed(stored[p][n].wh), _confirmed(stored[p][n].varh))) for p, n in wanted]
    await days.save(db, [day for day in kept if day[2] != MeterDay()])
    if emptied := [(point, number) for point, number, day in kept if day == MeterDay()]:
        await db.execute(SQL["delete"], *columns(emptied))
    await marks.add(db, (Mark(point, day_date(number)) for point, number in wanted))


def _confirmed(series: Series) -> Series:
    if max(series.stamps) < CONFIRMED:
        return EMPTY
    return Series(series.confirmed(), [stamp if stamp >= CONFIRMED else 0 for stamp in series.stamps])
