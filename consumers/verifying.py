"""Rate everything again from the stored facts, and say where the store disagrees. Nothing is changed."""

from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import UTC, datetime

from msgspec import Struct

from consumers.settling import Settlement, Settler
from rating.influence import EVERY_DAY
from rating.prices import Reference
from rating.slots import tally
from rating.timeline import SLOTS_PER_DAY
from rating.watch import AlertPolicy
from store import charges, days, marks, meters, sites, sweeps
from store.database import Db
from store.marks import Mark

STEP = 200


class Difference(Struct, frozen=True):
    supply_point: str
    subject: str
    message: str


class Progress(Struct):
    checked: int = 0
    waiting: int = 0
    """Passed over, because they are waiting to be rated anyway."""


async def differences(
    db: Db, reference: Reference, progress: Progress, only: str | None = None
) -> AsyncIterator[Difference]:
    after = ""
    while True:
        # A snapshot for each step: one held for the whole run would keep vacuum from the busy tables.
        async with db.transaction(isolation="repeatable_read", readonly=True):
            points = [only] if only else await meters.supply_points_after(db, after, STEP)
            found = await _compare(db, reference, points, progress)
        for difference in found:
            yield difference
        if len(points) < STEP:
            return
        after = points[-1]


async def _compare(db: Db, reference: Reference, points: Sequence[str], progress: Progress) -> list[Difference]:
    waiting = await marks.among(db, points) | await sweeps.yet_to_reach(db, points)
    settled = [point for point in points if point not in waiting]
    progress.checked += len(settled)
    progress.waiting += len(waiting)
    if not settled:
        return []
    settler = Settler(await sites.load_book(db, reference), AlertPolicy(), datetime.now(UTC))
    settlements = await settler.settle(db, [Mark(point, EVERY_DAY) for point in settled])
    found = [difference for settlement in settlements for difference in _unsettled(settlement)]
    found += [difference async for difference in _wrong_tallies(db, settled)]
    broken = await charges.broken_histories(db, settled)
    return found + [Difference(point, "revisions", f"Those of {key} do not add up.") for point, key in broken]


def _unsettled(settlement: Settlement) -> Iterator[Difference]:
    point = settlement.meter.supply_point
    for r, _ in settlement.revisions:
        was = f"stands at {r.total_yen - r.delta_yen:,} yen" if r.revision > 1 else "is not published"
        now = f"{r.total_yen:,} yen" + (" with other details" if r.revision > 1 and not r.delta_yen else "")
        yield Difference(
            point, "charge", f"{r.contract_id} {r.kind} {r.bill_month or r.reference} {was}; the facts give {now}."
        )
    for hold, _ in settlement.hold_records:
        yield Difference(point, "hold", f"{hold.contract_id} {hold.bill_month} should be {hold.state}: {hold.reason}.")
    watched = settlement.meter.watch.contract_id, settlement.meter.watch.bill_month
    for period in settlement.periods + settlement.dropped_periods:
        # The meter's row has the usage of the period under watch.
        if (period.contract_id, period.bill_month) != watched and (period.slots or period.state != "running"):
            yield Difference(point, "period", f"The stored {period.contract_id} {period.bill_month} is out of date.")


async def _wrong_tallies(db: Db, points: Sequence[str]) -> AsyncIterator[Difference]:
    wanted = [(meter, meter.watch.first_slot // SLOTS_PER_DAY) for meter in await meters.load(db, points)]
    async for meter, values in days.load_from(db, wanted):
        if (true := tally(values, meter.watch.first_slot, meter.watch.end_slot)) != meter.tally:
            yield Difference(meter.supply_point, "rolling_usage", f"It is {meter.tally}; the values give {true}.")
