"""Sweeps carry a change of prices to the contracts it reaches, a bounded step at a time."""

from collections.abc import Sequence
from datetime import date

from rating.corrections.first_day_reached import EVERY_DAY
from store import marks, meters
from store.database import Db, Lock, lock, named_queries
from store.marks import DatedCause, Mark

SQL = named_queries("sweeps")


async def start(db: Db, plan: str | None, since: date, causes: Sequence[DatedCause]) -> None:
    """Sweep the contracts of one plan, or all. The caller holds `Lock.ROUTING`, so ids rise in commit order."""
    await db.execute(SQL["start"], plan, since, marks.encode_causes(causes))


async def adopt_reference(db: Db, digest: str, cause: DatedCause) -> bool:
    """Note the terms and shipped prices in use, and sweep everything if they are not the ones used before."""
    async with db.transaction():
        await lock(db, Lock.ROUTING)
        before = await db.fetchval(SQL["reference"])
        if before != digest:
            await db.execute(SQL["set_reference"], digest)
        if changed := before not in (None, digest):
            await start(db, None, EVERY_DAY, [cause])
    return changed


async def prices_version(db: Db) -> int:
    version: int = await db.fetchval(SQL["version"])
    return version


async def under_way(db: Db, up_to_version: int | None = None) -> list[int]:
    return [row[0] for row in await db.fetch(SQL["under_way"], up_to_version)]


async def yet_to_reach(db: Db, supply_points: Sequence[str]) -> set[str]:
    return {row[0] for row in await db.fetch(SQL["yet_to_reach"], supply_points)}


async def step(db: Db, sweep_id: int, size: int) -> bool:
    """Mark those of the next `size` contracts that the sweep reaches. False if another worker is at it."""
    async with db.transaction():
        sweep = await db.fetchrow(SQL["lock"], sweep_id)
        if sweep is None:
            return False
        contracts = await db.fetch(SQL["next_contracts"], sweep["reached"], size, sweep["plan"])
        points = {point for point, is_reached in contracts if is_reached}
        causes = marks.decode_causes(sweep["causes"])
        await meters.lock(db, points)
        await marks.add(db, (Mark(point, sweep["since"], causes) for point in points))
        reached = contracts[-1][0] if contracts else sweep["reached"]
        await db.execute(SQL["advance"], sweep_id, reached, len(contracts) < size)
    return True
