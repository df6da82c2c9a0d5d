"""How much of each Kafka partition this database reflects, and the gaps where records could not be had."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

from store.database import Db, columns, named_queries

SQL = named_queries("positions")

Partition = tuple[str, int]
"""A topic without its prefix, and a partition of it."""

Offsets = Mapping[Partition, int]
GapReason = Literal["retention", "truncated", "unreadable"]


class Gap(NamedTuple):
    id: int
    topic: str
    partition: int
    first_offset: int
    resume_offset: int
    reason: GapReason
    found_at: datetime
    acknowledged_at: datetime | None


async def load(db: Db) -> dict[Partition, int]:
    return {(topic, partition): offset for topic, partition, offset in await db.fetch(SQL["load"])}


async def reached(db: Db, offsets: Offsets) -> bool:
    positions = await load(db)
    return all(positions.get(partition, 0) >= offset for partition, offset in offsets.items())


async def advance(db: Db, offsets: Offsets) -> None:
    await _write(db, "advance", offsets)


async def await_catch_up(db: Db, ends: Offsets) -> None:
    """Hold back all rating until these offsets are reached."""
    await _write(db, "await_catch_up", ends)


async def note_ends(db: Db, ends: Offsets) -> None:
    await _write(db, "note_ends", ends)


async def _write(db: Db, query: str, offsets: Offsets) -> None:
    if offsets:
        await db.execute(SQL[query], *columns((*partition, offset) for partition, offset in sorted(offsets.items())))


async def report_gap(db: Db, partition: Partition, first: int, resume: int, reason: GapReason) -> None:
    await db.execute(SQL["report_gap"], *partition, first, resume, reason)


async def open_gaps(db: Db) -> list[Gap]:
    return [Gap(*row) for row in await db.fetch(SQL["open_gaps"])]


async def acknowledge(db: Db, gap_id: int) -> bool:
    """Accept the loss, and let the partition go on from the gap's far side. False if no such gap is open."""
    return await db.fetchval(SQL["acknowledge"], gap_id) is not None


async def way_past(db: Db, partition: Partition, offset: int) -> int | None:
    """Where to go on from an unreadable record whose loss has been acknowledged."""
    resume: int | None = await db.fetchval(SQL["way_past"], *partition, offset)
    return resume
