"""Every revision of every charge, kept exactly as it was published."""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Sequence
from typing import NamedTuple, cast

from rating.results import Revision
from rating.timeline import Month
from schemas.codec import decode_output
from store.database import Db, columns, named_queries

SQL = named_queries("charges")


class Standing(NamedTuple):
    """A charge's last revision. Most comparisons need no more than the total, so the rest is decoded on demand."""

    charge_id: str
    revision: int
    total_yen: int
    record: bytes

    def decode(self) -> Revision:
        return _decode(self.record)


def _decode(record: bytes) -> Revision:
    return cast(Revision, decode_output(record))


async def standing(db: Db, windows: Collection[tuple[str, Month | None]]) -> defaultdict[str, dict[str, Standing]]:
    """By supply point and charge id: the bills from a month on (None for all), and every other charge."""
    found: defaultdict[str, dict[str, Standing]] = defaultdict(dict)
    for point, *fields in await db.fetch(SQL["standing"], *columns(windows)):
        found[point][fields[0]] = Standing(*fields)
    return found


async def add(db: Db, revisions: Sequence[tuple[str, Revision, bytes]]) -> None:
    """File each under the supply point given with it. A revision number already taken undoes the transaction."""
    if rows := [(point, *filing(r), r.total_yen, r.delta_yen, record) for point, r, record in revisions]:
        await db.execute(SQL["add"], *columns(rows))


def filing(r: Revision) -> tuple[object, ...]:
    """The columns by which a revision is found, from `scope` to `reference`."""
    scope = r.bill_month if r.kind == "bill" else "other"
    return scope, r.charge_id, r.revision, r.contract_id, r.kind, r.bill_month, r.reference


async def known(db: Db, charge_ids: Sequence[str]) -> dict[tuple[str, int], bytes]:
    return {(row[0], row[1]): row[2] for row in await db.fetch(SQL["known"], charge_ids)}


async def refile(db: Db, homes: Collection[tuple[str, str]]) -> None:
    """File each contract's charges under the supply point paired with it, so that their revisions go on there."""
    await db.execute(SQL["refile"], *columns(homes))


async def revisions_of(db: Db, charge_id: str) -> list[Revision]:
    return [_decode(row[0]) for row in await db.fetch(SQL["revisions_of"], charge_id)]


async def stream(
    db: Db,
    *,
    supply_point: str | None = None,
    contract_id: str | None = None,
    bill_month: Month | None = None,
    every_revision: bool = False,
) -> AsyncIterator[Revision]:
    """Standing revisions, by contract, month and kind. Call it inside a transaction."""
    async for row in db.cursor(SQL["stream"], supply_point, contract_id, bill_month, every_revision, prefetch=1000):
        yield _decode(row[0])


async def broken_histories(db: Db, supply_points: Sequence[str]) -> list[tuple[str, str]]:
    """Supply point and id of each charge whose revisions have a gap, or whose deltas miss its total."""
    return [(row[0], row[1]) for row in await db.fetch(SQL["broken_histories"], supply_points)]
