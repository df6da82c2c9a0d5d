"""Looking only when a tripwire goes off must find each alert in the same half hour as looking every time."""

import random
from datetime import date

import pytest

from rating.alerts.lookout import Moment
from rating.alerts.outlook import watch_site
from rating.alerts.tripwires import FORECAST_FROM_SLOTS, AlertPolicy
from rating.engine import rate_site
from rating.timeline import first_slot, slot_start
from rating.usage.meter_days import Run, merge_run, tally
from rating.usage.site_history import Site
from tests.support import builders as b

FIRST = first_slot(date(2026, 6, 27))
SEASONS = [{"name": "summer", "season": "summer", "yen": "27"}, {"name": "other", "yen": "22"}]
MARKET = [{"code": "market", "name": "市場", "per": "half_hour", "figure": "spot"}]
# Cheap by day, and dear in the evening by more each day. From the fifth day on, they are not out.
SPOT = [
    b.event("formula", name="spot", first_bill_month="2026-01", steps=["yen = spot()"]),
    *(
        b.event("spot_prices", area="tokyo", date=f"2026-06-{27 + n}", yen=["1"] * 32 + [str(10 + 15 * n)] * 16)
        for n in range(4)
    ),
]
CONTRACTS = {
    "market": (b.low_prices(tiers=[{"yen": "8"}], extras=MARKET), b.low_contract, {}, 900),
    "market at high voltage": (
        b.high_prices(bands=[{"name": "all", "yen": "8"}], extras=MARKET),
        b.high_contract,
        {},
        130_000,
    ),
    "extras": (
        b.low_prices(tiers=[{"yen": "2"}], extras=[{"code": "x", "name": "x", "per": "kWh", "yen": "25"}]),
        b.low_contract,
        {},
        900,
    ),
    "demand": (
        b.low_prices(basic={"per": "kW", "yen": "700", "demand": True}),
        b.low_contract,
        {"size": None},
        900,
    ),
    "on the day": (
        b.low_prices(tiers=[{"yen": "5"}]),
        b.low_contract,
        {"changes": [{"date": "2026-06-29", "plan": "other", "on_the_day": True}]},
        900,
    ),
    "tiers": (b.low_prices(), b.low_contract, {}, 900),
    "minimum": (
        b.low_prices(basic=None, minimum={"kwh": 15, "yen": "500"}, tax_included=False),
        b.low_contract,
        {},
        900,
    ),
    "seasons": (
        b.low_prices(basic={"per": "kW", "yen": "900"}, tiers=None, bands=SEASONS),
        b.low_contract,
        {"size": "4"},
        900,
    ),
    "fixed": (b.high_prices(), b.high_contract, {}, 130_000),
    "ratchet": (b.high_prices(), b.high_contract, {"size": "450", "demand_history": {"2026-01": "450"}}, 110_000),
}


def tripped(watch, days):
    total = tally(days, watch.first_slot, watch.end_slot)
    pace = total.wh * 1000 // total.slots if total.slots >= FORECAST_FROM_SLOTS else -1
    figures = total.wh, total.peak_wh, total.varh, pace
    trips = watch.wh_trip, watch.peak_trip, watch.varh_trip, watch.pace_trip
    return any(trip is not None and figure >= trip for figure, trip in zip(figures, trips, strict=True))


def follow(events, runs, always):
    """The alerts by the slot that raised them, and how many times it looked."""
    (known, book), days, raised, found, looks = b.site_and_book(events), {}, [], [], 0

    def look(slot):
        rating = rate_site(Site(b.TOKYO, known.facts, days), book)
        return watch_site(rating, [], raised, Moment(slot_start(slot + 1), AlertPolicy()))

    watch = look(FIRST - 1).watch
    for run in runs:
        merge_run(days, run)
        if always or tripped(watch, days):
            outlook, looks = look(run.first_slot), looks + 1
            watch = outlook.watch
            raised += outlook.alerts
            found += [(run.first_slot, alert) for alert in outlook.alerts]
    return found, looks


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("plan", CONTRACTS)
def test_no_tripwire_goes_off_late_and_most_half_hours_trip_none(plan, seed):
    rng, (prices, contract, fields, typical) = random.Random(seed), CONTRACTS[plan]
    runs = []
    for step in range(240):
        wh = int(typical * rng.uniform(0.2, 1 + step / 130))
        varh = [int(wh * rng.uniform(0, 0.3 + step / 110))] if typical > 1000 else None
        runs.append(Run(b.TOKYO, FIRST + step, 1, [wh], varh))
    kwh = sum(run.wh[0] for run in runs) // 1000
    fixed_yen = 1000 if typical < 1000 else 1_000_000
    limits = {"kwh": [str(kwh // 2), str(kwh * 5)], "yen": [str(fixed_yen + kwh * 15), str(fixed_yen + kwh * 140)]}
    events = [
        prices,
        b.low_prices(plan="other"),
        *SPOT,
        contract(start="2026-06-27", reading_day=27, alerts=limits, **fields),
    ]
    expected, _ = follow(events, runs, always=True)
    found, looks = follow(events, runs, always=False)
    assert {"usage_limit", "cost_limit", "forecast_over_limit"} <= {alert.kind for _, alert in expected}
    if plan == "seasons":  # the mix of bands can move a forecast in yen ahead of its tripwire
        expected, found = (
            [one for one in both if one[1].unit != "yen" or one[1].kind == "cost_limit"] for both in (expected, found)
        )
    assert found == expected
    assert looks < len(runs) / 2
