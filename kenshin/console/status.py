"""How the service is doing."""

from datetime import datetime

from msgspec import Struct

from store import browsing, overview, positions
from store.database import Db
from store.overview import Backlog
from store.positions import GapReason


class PartitionLag(Struct, frozen=True):
    """The `records` that were unread when a worker last looked, at `seen_at`."""

    topic: str
    partition: int
    next_offset: int
    end_offset: int
    records: int
    seen_at: datetime


class Worker(Struct, frozen=True):
    name: str
    version: str
    partitions: int
    seen_at: datetime


class Gap(Struct, frozen=True):
    """Records that cannot be had. The partition waits until `kenshin offsets acknowledge` is given this `id`."""

    id: int
    topic: str
    partition: int
    first_offset: int
    resume_offset: int
    reason: GapReason
    found_at: datetime


class Status(Struct, frozen=True, kw_only=True):
    """`workers` are those heard from in the last 30 seconds."""

    at: datetime
    workers: list[Worker]
    lags: list[PartitionLag]
    gaps: list[Gap]
    backlog: Backlog
    waiting_events: int


async def status(db: Db) -> Status:
    gaps = await positions.open_gaps(db)
    return Status(
        at=await overview.clock(db),
        workers=[Worker(**one._asdict()) for one in await overview.workers(db)],
        lags=[PartitionLag(**one._asdict()) for one in await overview.lags(db)],
        gaps=[Gap(*(getattr(one, name) for name in Gap.__struct_fields__)) for one in gaps],
        backlog=await overview.backlog(db),
        waiting_events=await browsing.count_waiting_events(db),
    )
