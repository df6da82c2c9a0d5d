"""How the service is doing."""

from datetime import datetime

from msgspec import Struct

from store import browsing, overview, positions
from store.database import Db
from store.overview import Backlog, PartitionLag, Worker
from store.positions import Gap


class Status(Struct, frozen=True, kw_only=True):
    """`workers` are those heard from in the last 30 seconds."""

    at: datetime
    workers: list[Worker]
    lags: list[PartitionLag]
    gaps: list[Gap]
    backlog: Backlog
    waiting_events: int


async def status(db: Db) -> Status:
    return Status(
        at=await overview.clock(db),
        workers=await overview.workers(db),
        lags=await overview.lags(db),
        gaps=await positions.open_gaps(db),
        backlog=await overview.backlog(db),
        waiting_events=await browsing.count_waiting_events(db),
    )
