"""A bill month as a list of work: where its contracts stand, and what holds them."""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from datetime import date
from operator import attrgetter
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Path, Request, Response
from msgspec import structs

from kenshin.console.database import Database
from kenshin.console.desk.kept import kept_by
from kenshin.console.paging import Text
from kenshin.console.parameters import MONTH_PATTERN, Paged, Source
from kenshin.console.rendering import download, render
from kenshin.tasks import reconciling
from kenshin.views.excel import BYTE_ORDER_MARK, csv_lines
from rating.timeline import Month, japan_date
from store import browsing, month_close, overview
from store.browsing import HoldCause, MonthTotals
from store.database import Db
from store.month_close import Entry, Standing

router = APIRouter()

_CAUSES_SHOWN = 20
_EXPORTED_AT_ONCE = 5000

_MonthInPath = Annotated[str, Path(pattern=MONTH_PATTERN)]


class WorkList(NamedTuple):
    totals: MonthTotals
    causes: list[HoldCause]
    more_causes: int


def month_at_hand(months: Sequence[MonthTotals]) -> MonthTotals | None:
    """Of the latest first, the latest that has begun to close."""
    return next((one for one in months if one.billed or one.held or one.no_data), months[0] if months else None)


async def work_list(request: Request, source: Database, db: Db, stored: MonthTotals) -> WorkList:
    month = stored.bill_month
    unstored = await _unstored(request, source, db, month, japan_date(await overview.clock(db)))
    more = Counter(entry.standing for entry in unstored)
    totals = structs.replace(stored, **{name: getattr(stored, name) + count for name, count in more.items()})
    causes = await browsing.hold_causes(db, month)
    return WorkList(totals, causes[:_CAUSES_SHOWN], len(causes[_CAUSES_SHOWN:]))


@router.get("/months/{month}.csv")
async def export_month(
    request: Request, source: Source, month: _MonthInPath, standing: Standing | None = None
) -> Response:
    async def lines() -> AsyncIterator[bytes]:
        yield BYTE_ORDER_MARK + csv_lines([Entry.__struct_fields__])
        after = ""
        while page := await _entries(request, source, month, standing, after, _EXPORTED_AT_ONCE):
            yield csv_lines(map(structs.astuple, page))
            after = page[-1].contract_id

    return download(lines(), f"{month}-{standing or 'all'}.csv")


@router.get("/months/{month}")
async def month_page(
    request: Request, source: Source, month: _MonthInPath, paging: Paged, standing: Standing | None = None
) -> Response:
    found = await _entries(request, source, month, standing, paging.key(Text) or "", paging.rows)
    return render(request, "desk/month", month=month, entries=paging.plain_page(found, attrgetter("contract_id")))


async def _entries(
    request: Request, source: Database, month: Month, standing: Standing | None, after: str, limit: int
) -> list[Entry]:
    async with source.snapshot() as db:
        today = japan_date(await overview.clock(db))
        found = [entry async for entry in month_close.entries(db, month, today, standing, after, limit)]
        unstored = [] if standing == "billed" else await _unstored(request, source, db, month, today)
    found += [entry for entry in unstored if standing in (None, entry.standing) and entry.contract_id > after]
    return sorted(found, key=attrgetter("contract_id"))[:limit]


async def _unstored(request: Request, source: Database, db: Db, month: Month, today: date) -> list[Entry]:
    """The periods that only their contracts tell of."""

    async def find() -> list[Entry]:
        return [entry async for entry in reconciling.not_stored(await source.prices.book(db), month, today, db)]

    return await kept_by(request).answer(month, (today, await browsing.contract_signs(db, month)), find)
