from datetime import date
from itertools import pairwise

import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from msgspec import structs

from rating.corrections.rating_window import Reach, reach
from rating.engine import rate_site
from rating.events import Readings
from rating.timeline import add_months, day_number
from rating.usage.site_history import DaysNotLoaded
from tests.support import builders as b
from tests.support.histories import changes, histories
from tests.support.windows import assert_the_window_is_enough, windowed

THREE_MONTHS = [b.flat_readings("2026-05-10", "2026-07-10", 100), b.flat_readings("2026-07-10", "2026-08-10", 100)]


def reach_of(events, since):
    site, book = b.site_and_book(events)
    return reach(site.facts, book, date.fromisoformat(since))


def from_day(month, day):
    return Reach(month, day_number(date.fromisoformat(day)))


@seed(1)
@settings(max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(histories(), st.data())
def test_rating_a_window_and_keeping_the_rest_equals_rating_everything(events, data):
    facts = [event for event in events[5:] if not isinstance(event, Readings)]
    withdrawals = [structs.replace(fact, withdrawn=True) for fact in facts]
    change = data.draw(changes | st.sampled_from(withdrawals) if withdrawals else changes)
    assert_the_window_is_enough(events, change)


def test_a_plain_month_needs_its_own_days_and_the_one_before():
    events = [b.low_prices(), b.low_contract(), *THREE_MONTHS]

    assert reach_of(events, "2026-07-10") == from_day("2026-08", "2026-07-09")
    assert [charge.bill_month for charge in windowed(events, date(2026, 7, 10)).charges] == ["2026-08"]


def test_a_meter_read_spares_the_day_before():
    events = [b.low_prices(), b.low_contract(), b.meter_read("2026-07", "2026-07-10")]
    assert reach_of(events, "2026-07-20") == from_day("2026-08", "2026-07-10")


def test_the_ratchet_needs_eleven_months_and_a_fixed_contract_none():
    small, large = (b.high_contract(start="2024-06-01", size=size) for size in ("200", "600"))

    assert reach_of([b.high_prices(), small], "2026-06-15") == from_day("2026-06", "2025-07-01")
    assert reach_of([b.high_prices(), large], "2026-06-15") == from_day("2026-06", "2026-05-31")


def test_an_agreement_reaches_back_to_its_start_and_to_the_month_it_rests_on():
    events = [b.low_prices(), b.low_contract(), b.agreed("2026-07-05", "2026-07-20", "previous_month")]

    assert reach_of(events, "2026-07-15") == from_day("2026-07", "2026-05-10")


def test_filling_gaps_needs_four_weeks_of_like_days():
    events = [b.low_prices(), b.low_contract(), b.agreed("2026-07-10", "2026-08-10", "fill_gaps")]
    assert reach_of(events, "2026-07-10") == from_day("2026-08", "2026-06-12")


def test_a_payment_rates_no_bill_and_needs_no_values():
    events = [b.low_prices(), b.low_contract(), *THREE_MONTHS, b.payment("2026-12-01", 1000)]
    whole = rate_site(*b.site_and_book(events))

    window = windowed(events, date.max, whole.periods)

    assert window.periods == ()
    assert [charge.kind for charge in window.charges] == ["late_interest"]
    assert window.charges[0] in whole.charges


def test_interest_is_never_worked_out_without_the_earlier_bills():
    events = [b.low_prices(), b.low_contract(), *THREE_MONTHS, b.payment("2026-12-01", 1000)]
    with pytest.raises(DaysNotLoaded):
        windowed(events, date(2026, 7, 20), earlier=())


def test_a_long_chain_of_agreements_is_rated_from_the_beginning():
    def chained(count):
        days = [f"{add_months('2026-06', number)}-10" for number in range(count + 1)]
        agreements = [b.agreed(start, end, "previous_month") for start, end in pairwise(days)]
        return reach_of([b.low_prices(), b.low_contract(), *agreements], days[-2])

    assert chained(24) == from_day("2028-06", "2026-05-10")
    assert chained(25) == Reach()


def test_later_values_that_turn_a_running_period_into_a_hold_ask_for_everything():
    events = [b.low_prices(), b.low_contract(), b.flat_readings("2026-07-10", "2026-07-11", 100)]
    with pytest.raises(DaysNotLoaded):
        windowed(events, date(2026, 7, 10))


def test_a_day_left_out_of_memory_is_not_taken_for_a_gap():
    site, book = b.site_and_book([b.low_prices(), b.low_contract(), *THREE_MONTHS])
    with pytest.raises(DaysNotLoaded):
        rate_site(structs.replace(site, first_day=day_number(date(2026, 7, 15))), book, "2026-08")
