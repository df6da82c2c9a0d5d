from datetime import date
from decimal import Decimal

import pytest

from rating.advice.comparison import Alternative, BookOfOneDay, compare
from rating.usage.metered_site import Ledger
from rating.usage.site_history import gather
from tests.support import builders as b

READS = [b.meter_read("2026-06", "2026-06-10", kwh="100"), b.meter_read("2026-07", "2026-07-10", kwh="200")]
EVENTS = [b.low_prices(), b.low_contract(changes=[{"date": "2026-06-01", "size": "60"}]), *READS]
# 900 + 2,000 + 418, and 1,800 + 2,400 + 2,000 + 836.
ACTUAL = [3_318, 7_036]


def other(**fields):
    return b.low_prices(**{"plan": "other", "tiers": [{"yen": "10"}]} | fields)


def compared(*more, plan=None, size=None):
    site, book = b.site_and_book([*EVENTS, *more])
    return compare(Ledger(site, book), "C1", Alternative(plan, size and Decimal(size)), book)


def test_a_size_replaces_the_contracts_own_and_its_changes():
    result = compared(size="40")
    assert [(month.actual_yen, month.difference_yen) for month in result.months] == [(3_318, 300), (7_036, -600)]
    assert (result.actual_yen, result.difference_yen) == (sum(ACTUAL), -300)


def test_a_plan_keeps_the_contracts_sizes():
    assert [month.yen for month in compared(other(), plan="other").months] == [900 + 1_418, 1_800 + 2_836]


def test_totals_leave_out_a_month_that_either_side_cannot_price():
    result = compared(other(effective="2026-06-01"), b.meter_read("2026-08", "2026-08-10"), plan="other")
    assert "no price list in force on 2026-05-10" in result.months[0].reason
    assert "The real bill is held" in result.months[2].reason
    assert (result.months_compared, result.actual_yen, result.yen) == (1, 7_036, 4_636)


@pytest.mark.parametrize(
    ("prices", "reason"),
    [
        (other(basic={"per": "kVA", "yen": "300"}), "a size in kVA"),
        (b.high_prices(plan="other"), "for high voltage"),
        (other(terms="au-kansai-household"), "do not apply in Tokyo"),
        (
            other(
                tiers=None, bands=[{"name": "n", "hours": ["00:00", "06:00"], "yen": "9"}, {"name": "d", "yen": "9"}]
            ),
            "half hours",
        ),
    ],
)
def test_a_plan_that_does_not_fit_says_why(prices, reason):
    result = compared(prices, plan="other")
    assert (result.months_compared, [reason in month.reason for month in result.months]) == (0, [True, True])


def test_a_size_lets_a_plan_in_another_unit_be_priced():
    assert compared(other(basic={"per": "kVA", "yen": "300"}), plan="other", size="6").months[0].yen == 1_800 + 1_418


def test_prices_of_a_later_day_can_be_tried_on_earlier_usage():
    events = [*EVENTS, other(plan="low", effective="2027-04-01")]
    book = BookOfOneDay(b.reference(), gather(events).prices, date(2027, 4, 1))
    result = compare(Ledger(*b.site_and_book(events)), "C1", Alternative(), book)
    assert [(month.actual_yen, month.yen) for month in result.months] == [(3_318, 2_318), (7_036, 4_636)]
