"""Every kind of change, on and beside every boundary, coming and going. Random histories seldom hit these days."""

from datetime import date, timedelta

import pytest
from msgspec import structs

from rating.timeline import add_months, month_of, slot_date
from rating.usage.meter_days import Run
from tests.support import builders as b
from tests.support.far_reaching import FAR_REACHING
from tests.support.windows import assert_the_window_is_enough

MONTHS = ["2026-03", "2026-04", "2026-05", "2026-06", "2026-07", "2026-08"]
FUEL = [
    b.event("fuel_prices", window_start=add_months(month, -5), crude="70000", lng="70000", coal="20000")
    for month in MONTHS
]


def values(day, wh, months=MONTHS):
    """From one reading day to the next, and more each month, so that no bill can pass for another."""
    return [
        b.flat_readings(f"{month}-{day:02}", f"{add_months(month, 1)}-{day:02}", wh + wh * number // 10)
        for number, month in enumerate(months[:-1])
    ]


def home(day):
    prices = b.low_prices(terms="eneres-low-voltage", fuel="formula")
    return [prices, *FUEL, b.low_contract(start=f"2026-03-{day:02}", reading_day=day), *values(day, 200)]


def factory(day, size):
    contract = b.high_contract(start=f"2026-03-{day:02}", reading_day=day, size=size)
    return [b.high_prices(), contract, *values(day, 90_000)]


SITES = {
    "a home read on the 10th": home(10),
    "a home read on the 1st": home(1),
    "a ratchet read on the 1st": factory(1, "200"),
    "a fixed contract with maintenance late in May": [
        *factory(10, "600"),
        b.outage("2026-05-28T09:00", "2026-05-28T12:00", planned=True),
    ],
    "a home whose May has no values": [event for event in home(10) if event != values(10, 200)[2]],
    "a home whose values stop in May": home(10)[:-3],
    "a home whose plan is priced only from June": [b.low_prices(effective="2026-06-01"), *home(10)[1:]],
}
BOUNDARIES = [date(2026, 5, 10), date(2026, 6, 1), date(2026, 6, 10)]
DAYS = [day + timedelta(days=by) for day in BOUNDARIES for by in (-1, 0, 1)]


def changes_on(day, events):
    [contract], prices = [event for event in events if event.type == "contract"], events[0]
    today, month, tomorrow = str(day), month_of(day), str(day + timedelta(days=1))

    def amended(**fields):
        changes = b.low_contract(changes=[{"date": today} | fields]).changes
        return structs.replace(contract, changes=changes, issued_at=later.issued_at)

    yield (later := b.readings(today, [900_000], issued_at=b.LATER))
    yield from (amended(size="650" if contract.plan == "high" else "40"), amended(reading_day=5))
    yield amended(plan="unpriced")
    yield from (b.meter_read(add_months(month, by), today) for by in (-1, 0, 1))
    yield from (b.termination(today), b.termination(today, "breach"), b.switch("out", "accepted", today))
    yield from (b.stopped(today), b.agreed(today, tomorrow, kwh="500"), b.agreed(today, "2026-07-20", "previous_month"))
    yield from (b.outage(f"{today}T09:00", f"{tomorrow}T12:00", planned=planned) for planned in (False, True))
    yield structs.replace(prices, effective=day, basic=structs.replace(prices.basic, yen=prices.basic.yen * 2))
    yield b.event("tax_rate", effective=today, percent="12")
    if day in BOUNDARIES:
        yield b.event("subsidy", bill_month=month, low_voltage="3", high_voltage="2")
        yield b.event("levy", fiscal_year=2026, yen_per_kwh="9")
        yield b.event("fuel_unit_price", plan=contract.plan, bill_month=month, yen_per_kwh="-1.5")
        window = {"window_start": add_months(month, -5), "issued_at": b.LATER}
        yield b.event("fuel_prices", crude="95000", lng="95000", coal="30000", **window)


def corrections(change):
    later = structs.replace(change, issued_at=change.issued_at + timedelta(days=1))
    if change.type == "contract":
        yield structs.replace(later, changes=())
    elif change.type != "readings":
        yield structs.replace(later, withdrawn=True)
    if change.type in ("termination", "meter_read"):
        yield structs.replace(later, date=change.date + timedelta(days=20))


@pytest.mark.parametrize("site", SITES)
def test_a_window_is_enough_for_a_change_beside_a_boundary(site):
    events, windows = SITES[site], []
    # The rater also takes in the period of the latest values, whatever has changed.
    latest = max(
        slot_date(Run.of(event).first_slot + len(event.wh) - 1) for event in events if event.type == "readings"
    )
    for change in (change for day in DAYS for change in changes_on(day, events)):
        windows.append(assert_the_window_is_enough(events, change, latest))
        windows += [assert_the_window_is_enough([*events, change], again, latest) for again in corrections(change)]
    assert windows.count(True) > len(windows) / 3, "too few were rated in a window to prove anything"


@pytest.mark.parametrize("name", FAR_REACHING)
def test_a_change_that_reaches_back_is_followed(name):
    events, change = FAR_REACHING[name]
    assert b.rate(events) != b.rate([*events, change])
    assert_the_window_is_enough(events, change)
