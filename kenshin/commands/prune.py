import asyncio
from datetime import UTC, date, datetime, timedelta
from typing import Annotated

import typer

from kenshin.querying import connected
from kenshin.settings import Settings
from rating.timeline import japan_date
from store import meters, pruning

STEP = 50


def command(
    older_than_days: Annotated[int, typer.Option(min=0, max=36_500, help="Keep this many days.")] = 93,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
) -> None:
    """Delete old provisional values that were never confirmed. No charge changes.

    Values in a period that is not billed yet, or near an agreement to fill gaps, are kept.
    """
    before = japan_date(datetime.now(UTC)) - timedelta(days=older_than_days)
    count = asyncio.run(_prune(Settings.from_environment(), before, dry_run))
    print(f"{'Would delete' if dry_run else 'Deleted'} {count:,} provisional values from before {before}.")


async def _prune(settings: Settings, before: date, dry_run: bool) -> int:
    count, after = 0, ""
    async with connected(settings) as db:
        while points := await meters.supply_points_after(db, after, STEP):
            count += await pruning.prune(db, points, before, dry_run)
            after = points[-1]
    return count
