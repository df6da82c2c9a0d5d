"""Rate everything again from the stored facts, and say where the store disagrees. Nothing is changed."""

from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import UTC, datetime
from typing import Literal

from msgspec import Struct

from consumers.settling import Settlement, Settler
from rating.errors import KenshinError
from rating.influence import EVERY_DAY
from rating.prices import Reference
from rating.results import Charge, Hold
from rating.slots import Tally, tally
from rating.timeline import SLOTS_PER_DAY
from rating.watch import AlertPolicy
from store import audit, charges, days, holds, marks, meters, sites, sweeps
from store.database import Db
from store.marks import Mark

STEP = 200


Subject = Literal["charge", "hold", "period", "rolling_usage", "values", "revisions"]

BEYOND_RATING = ("values", "revisions")
"""What rating starts from, and so cannot mend."""


class Difference(Struct, frozen=True):
    supply_point: str
    subject: Subject
    message: str


class Progress(Struct):
    checked: int = 0
    waiting: int = 0
    """Passed over, because they are waiting to be rated anyway."""


async def differences(
    db: Db, reference: Reference, progress: Progress, only: str | None = None
) -> AsyncIterator[Difference]:
    if await audit.reference_digest(db) not in (None, reference.digest):
        raise KenshinError("The workers have other terms or shipped prices: use their release and KENSHIN_TERMS_DIR.")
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
    found = await _damage(db, settled)
    damaged = {difference.supply_point for difference in found}
    sound = [point for point in settled if point not in damaged]
    return found + await _rate_again(db, reference, sound) if sound else found


async def _damage(db: Db, points: Sequence[str]) -> list[Difference]:
    """Faults in what rating would start from. Rating on top of them would only report their consequences."""
    found = [
        Difference(point, "values", f"Those of {day} do not match their stored total: send them with a later stamp.")
        for point, day in await audit.altered_days(db, points)
    ]
    altered = await audit.altered_charges(db, points)
    return found + [_altered_charge(one) for one in altered]


def _altered_charge(altered: audit.AlteredCharge) -> Difference:
    point, key, revision, published = altered
    if published is None:
        return Difference(point, "revisions", f"Revision {revision} of charge {key} is unreadable: restore a backup.")
    amount = f"was published at {published.total_yen:,} yen, and is stored with other amounts"
    return Difference(point, "charge", f"Revision {revision} of {_name(published)} {amount}.")


async def _rate_again(db: Db, reference: Reference, points: Sequence[str]) -> list[Difference]:
    settler = Settler(await sites.load_book(db, reference), AlertPolicy(), datetime.now(UTC))
    settlements = await settler.settle(db, [Mark(point, EVERY_DAY) for point in points])
    held = await holds.of_sites(db, points)
    found = [one for each in settlements for one in _unsettled(each, held[each.meter.supply_point])]
    found += [difference async for difference in _wrong_tallies(db, points)]
    return found + [
        Difference(point, "revisions", f"Those of charge {key} do not add up, so some are lost: see your backups.")
        for point, key in await charges.broken_histories(db, points)
    ]


def _name(one: Charge | Hold) -> str:
    return " ".join(filter(None, (one.contract_id, one.kind, one.bill_month, one.reference)))


def _unsettled(settlement: Settlement, stored_holds: Sequence[Hold]) -> Iterator[Difference]:
    point = settlement.meter.supply_point
    for r, _ in settlement.revisions:
        was = f"stands at {r.total_yen - r.delta_yen:,} yen" if r.revision > 1 else "is not published"
        now = f"{r.total_yen:,} yen" + (" with other details" if r.revision > 1 and not r.delta_yen else "")
        yield Difference(point, "charge", f"{_name(r)} {was}; the facts give {now}.")
    reasons = {hold.hold_id: hold.reason for hold in stored_holds}
    for hold in settlement.holds:
        if hold.state == "released" or reasons.get(hold.hold_id) != hold.reason:
            yield Difference(point, "hold", f"{_name(hold)} should be {hold.state} ({hold.reason}).")
    watched = settlement.meter.watch.contract_id, settlement.meter.watch.bill_month
    for period in settlement.periods + settlement.dropped_periods:
        # The meter's row has the usage of the period under watch.
        if (period.contract_id, period.bill_month) != watched and (period.slots or period.state != "running"):
            yield Difference(point, "period", f"The stored {period.contract_id} {period.bill_month} is out of date.")


async def _wrong_tallies(db: Db, points: Sequence[str]) -> AsyncIterator[Difference]:
    wanted = [(meter, meter.watch.first_slot // SLOTS_PER_DAY) for meter in await meters.load(db, points)]
    async for meter, values in days.load_from(db, wanted):
        if (true := tally(values, meter.watch.first_slot, meter.watch.end_slot)) != meter.tally:
            message = f"It is {_usage(meter.tally)}; the values give {_usage(true)}."
            yield Difference(meter.supply_point, "rolling_usage", message)


def _usage(total: Tally) -> str:
    return f"{total.wh:,} Wh and {total.varh:,} varh in {total.slots:,} slots, peaking at {total.peak_wh:,} Wh"
