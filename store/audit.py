"""Where a row's own columns disagree with the bytes beside them, as after a direct edit or damage on disk."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import msgspec

from rating.errors import Refused
from rating.results import Revision
from rating.timeline import SLOTS_PER_DAY
from schemas.codec import decode_output
from store.database import Db, columns, named_queries
from store.packing import unpack

SQL = named_queries("audit")


class AlteredCharge(NamedTuple):
    """`published` is None if the record itself cannot be read."""

    supply_point: str
    charge_id: str
    revision: int
    published: Revision | None


async def altered_days(db: Db, supply_points: Sequence[str]) -> list[tuple[str, date]]:
    """Call it inside a transaction."""
    rows = db.cursor(SQL["days"], supply_points, prefetch=5000)
    return [(point, day) async for point, day, *stored in rows if not _adds_up(*stored)]


def _adds_up(slots: int, total_wh: int, wh: bytes, varh: bytes | None) -> bool:
    try:
        values, _ = unpack(wh).values, unpack(varh)
        return (SLOTS_PER_DAY - values.count(None), sum(filter(None, values))) == (slots, total_wh)
    except (msgspec.DecodeError, TypeError, ValueError):
        return False


async def altered_charges(db: Db, supply_points: Sequence[str]) -> list[AlteredCharge]:
    """Revisions whose amounts are not those of the record that was published."""
    return [
        AlteredCharge(point, charge_id, revision, published)
        for point, charge_id, revision, total, delta, record in await db.fetch(SQL["charges"], supply_points)
        if not (published := _revision(record)) or (published.total_yen, published.delta_yen) != (total, delta)
    ]


def _revision(record: bytes) -> Revision | None:
    try:
        output = decode_output(record)
    except Refused:
        return None
    return output if isinstance(output, Revision) else None


async def restore_amounts(db: Db, altered: Sequence[AlteredCharge]) -> None:
    """The caller holds the meters' locks."""
    if rows := [(a.charge_id, a.revision, p.total_yen, p.delta_yen) for a in altered if (p := a.published)]:
        await db.execute(SQL["restore_amounts"], *columns(rows))


async def without_contract(db: Db, supply_points: Sequence[str]) -> list[str]:
    return [row[0] for row in await db.fetch(SQL["without_contract"], supply_points)]


async def reference_digest(db: Db) -> str | None:
    digest: str | None = await db.fetchval(SQL["reference_digest"])
    return digest
