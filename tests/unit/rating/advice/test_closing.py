from datetime import date

import pytest

from rating.advice.closing import Request, closings
from rating.usage.metered_site import Ledger
from tests.support import builders as b

LOW = [b.low_prices(), b.low_contract()]
GAP = [b.flat_readings("2026-05-10", "2026-05-20", 250), b.flat_readings("2026-05-21", "2026-06-10", 250)]
JUNE_YEN = 9_960 + 1_554


def close(events, method="fill_gaps", now="2026-06-10T00:00", contract_id="C1", days=(None, None), **figures):
    pattern = b.agreed("2026-01-01", "2026-01-02", method, issued_at=b.instant(now), **figures)
    request = Request(bill_month="2026-06", pattern=pattern, contract_id=contract_id, start=days[0], end=days[1])
    [closing] = closings(Ledger(*b.site_and_book(events)), request)
    if closing.state == "ready":
        assert b.rate([*events, *closing.agreements]).charge(bill_month="2026-06") == closing.charge
    return closing


def agreed_days(closing):
    return [(str(one.start), str(one.end)) for one in closing.agreements]


def test_each_estimate_is_counted_under_its_source():
    wh = [250] * 48 * 31
    wh[100:102], wh[480:528], wh[700] = [None] * 2, [None] * 48, None
    provisional = b.readings("2026-05-24T14:00", [750], quality="provisional")
    closing = close([*LOW, b.readings("2026-05-10", wh), provisional])
    assert [(source.origin, source.slots, float(source.kwh)) for source in closing.sources] == [
        ("confirmed", 1437, 359.25),
        ("provisional", 1, 0.75),
        ("interpolated", 2, 0.5),
        ("like_days", 48, 12),
    ]


def test_a_period_whose_last_slots_never_came_is_closed_from_midnight_in_japan_and_no_sooner():
    events = [*LOW, b.flat_readings("2026-05-10", "2026-06-08", 250)]
    assert close(events).charge.total_yen == JUNE_YEN
    assert "not over" in close(events, now="2026-06-09T23:59").reason


def test_a_period_that_ends_in_a_stop_lacks_only_its_close():
    closing = close([*LOW, b.flat_readings("2026-05-10", "2026-06-08", 250), b.stopped("2026-06-08")])
    assert [(source.origin, source.slots) for source in closing.sources] == [("confirmed", 1392), ("no_supply", 96)]


def test_gaps_are_filled_on_either_side_of_an_agreement_and_not_under_it():
    events = [*LOW, GAP[0], b.flat_readings("2026-05-21", "2026-06-08", 250)]
    closing = close([*events, b.agreed("2026-05-25", "2026-05-27", kwh="24")])
    assert agreed_days(closing) == [("2026-05-10", "2026-05-25"), ("2026-05-27", "2026-06-10")]
    assert closing.charge.total_yen == JUNE_YEN
    assert agreed_days(close([*LOW, *GAP, b.agreed("2026-05-10", "2026-05-12", kwh="24")])) == [
        ("2026-05-12", "2026-06-10")
    ]


def test_another_method_never_overlaps_an_agreement():
    closing = close([*LOW, *GAP, b.agreed("2026-05-10", "2026-05-12", kwh="24")], "fixed", kwh="300")
    assert (closing.state, closing.agreements) == ("left", ())
    assert "already agreed from 2026-05-10 until 2026-05-12" in closing.reason


def test_another_method_takes_the_whole_period_and_says_what_it_replaces():
    closing = close([*LOW, *GAP], "fixed", kwh="300")
    assert (closing.charge.kwh, closing.cautions) == (300, ("The agreement replaces 360.000 kWh of confirmed values.",))


@pytest.mark.parametrize(
    ("events", "how", "reason"),
    [
        ([b.low_prices(fuel="published"), b.low_contract(), *GAP], {}, "fuel_unit_price"),
        ([b.low_contract(), *GAP], {}, "no price list"),
        (LOW, {}, "another --method"),
        ([*LOW, *GAP], {"method": "previous_month"}, "in which the contract has no days"),
        ([*LOW, *GAP], {"days": (date(2026, 5, 9), None)}, "within the period"),
        ([*LOW, *GAP], {"days": (date(2026, 6, 1), None)}, "No half hour"),
        ([b.high_prices(), b.high_contract()], {"method": "fixed", "kwh": "9", "now": "2026-07-01"}, "--max-demand-kw"),
    ],
)
def test_a_period_that_an_agreement_would_not_release_is_left_with_the_reason(events, how, reason):
    closing = close(events, **how)
    assert (closing.state, closing.agreements) == ("left", ())
    assert reason in closing.reason


@pytest.mark.parametrize(
    "events",
    [
        [*LOW[:1], b.low_contract(start="2026-04-10"), b.flat_readings("2026-04-10", "2026-05-10", 250)],
        [
            b.high_prices(
                bands=[{"name": "day", "hours": ["08:00", "22:00"], "yen": "20"}, {"name": "night", "yen": "9"}]
            ),
            *(b.high_contract(reading_day=10, start="2026-05-10"), *GAP),
            b.meter_read("2026-06", "2026-06-10", kwh="9000"),
        ],
    ],
    ids=["no value at all", "a total that would be set aside"],
)
def test_a_doubtful_period_is_closed_only_by_name(events):
    assert "--contract" in close(events, contract_id=None).reason
    assert (close(events).charge.kwh, len(close(events).cautions)) == (372, 1)
