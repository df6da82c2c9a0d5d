"""June's high-voltage bill is 3,080,000 + 418,000 of levy, due on 31 July. Its interest base is 2,800,000."""

from datetime import date
from fractions import Fraction

import pytest

from rating.accounts.termination import term_left
from tests.support import builders as b

JUNE = b.meter_read("2026-06", "2026-07-01", kwh="100000", max_demand_kw="200")
JULY = b.meter_read("2026-07", "2026-08-01", kwh="100000", max_demand_kw="200")
BILL = 3_498_000


def rate(*events, **contract):
    return b.rate([b.high_prices(), b.high_contract(**contract), *events])


def totals(kind, *events, **contract):
    return [charge.total_yen for charge in rate(*events, **contract).charges if charge.kind == kind]


def test_a_payments_own_due_date_replaces_the_bills():
    # 2,800,000 × 14.5% × 10/365 = 11,123.3
    assert totals("late_interest", JUNE, b.payment("2026-08-31", BILL, due="2026-08-20")) == [11_123]


def test_under_prices_without_tax_the_base_is_the_subtotal():
    # 3,080,000 × 14.5% × 10/365 = 12,235.6
    prices = b.high_prices(tax_included=False, issued_at=b.LATER)
    assert totals("late_interest", prices, JUNE, b.payment("2026-08-11", BILL + 308_000)) == [12_235]


@pytest.mark.parametrize(("terms", "interest"), [("au-kansai-household", 290), ("regulated-low-voltage", 200)])
def test_the_rate_of_interest_is_the_terms(terms, interest):
    # 2,200 yen without its tax is 2,000, paid 365 days late.
    prices = b.low_prices(terms=terms, basic={"per": "contract", "yen": "4400"})
    events = (
        b.low_contract(supply_point=b.KANSAI),
        b.meter_read("2026-06", "2026-06-10", kwh="0", supply_point=b.KANSAI),
    )
    assert b.rate([prices, *events, b.payment("2027-07-11", 2200)]).charge("late_interest").total_yen == interest


def test_payments_on_one_day_are_applied_in_order_of_id():
    both = b.payment("2026-12-01", BILL, payment_id="B"), b.payment("2026-12-01", BILL, payment_id="A")
    charges = rate(JUNE, JULY, *both).charges
    assert [(c.reference, c.bill_month) for c in charges if c.reference] == [("A", "2026-06"), ("B", "2026-07")]


def test_what_a_named_bill_does_not_take_stays_unallocated():
    rated = rate(JUNE, JULY, b.payment("2026-12-01", BILL + 500, bill_month="2026-07"))
    [hold] = rated.holds

    assert rated.charge("late_interest").bill_month == "2026-07"
    assert (hold.kind, hold.reference, hold.reason) == ("payment", "P1", "unallocated")
    assert hold.message.startswith("500 yen")


def test_payments_stop_at_the_first_held_bill():
    rated = rate(JULY, b.payment("2026-12-01", BILL))

    assert [charge.kind for charge in rated.charges] == ["bill"]
    assert "2026-06 is held" in rated.holds[-1].message


def test_interest_that_is_cut_to_nothing_is_no_charge():
    assert totals("late_interest", JUNE, b.payment("2026-08-02", 100)) == []


DELAYED = {"agreed_start": "2026-04-21", "delayed_by": "customer"}


def test_a_delayed_start_is_charged_by_each_months_own_days():
    # 540,000 × (10/30 + 31/31), at the agreed size even under 500 kW: 180,000 × 4/3.
    assert totals("start_delay", **DELAYED) == [720_000]
    assert totals("start_delay", size="200", **DELAYED) == [240_000]


def test_a_delayed_start_is_charged_up_to_an_earlier_end_and_takes_tax_if_excluded():
    prices = b.high_prices(tax_included=False, issued_at=b.LATER)
    charge = rate(prices, b.termination("2026-05-01"), **DELAYED).charge("start_delay")
    assert (charge.total_yen, charge.tax_yen) == (198_000, 18_000)


def test_a_delay_by_someone_else_or_before_a_rejected_switch_costs_nothing():
    assert totals("start_delay", **DELAYED | {"delayed_by": "retailer"}) == []
    assert totals("start_delay", b.switch("in", "rejected", "2026-06-01"), **DELAYED) == []


def test_a_delayed_start_at_low_voltage_is_refused_and_the_bills_go_on():
    rated = b.rate([b.low_prices(), b.low_contract(**DELAYED), b.meter_read("2026-06", "2026-06-10", kwh="1")])
    assert ([charge.kind for charge in rated.charges], rated.reasons) == (["bill"], ["not_in_terms"])


@pytest.mark.parametrize(
    ("signed_on", "end", "months", "days"),
    [
        ("2026-06-01", "2026-07-01", 11, 335),
        ("2026-06-01", "2027-06-01", 0, 0),
        ("2024-03-15", "2026-07-20", 7 + Fraction(23, 28), 238),
        ("2026-03-15", "2027-01-31", 1 + Fraction(15, 31), 43),
    ],
)
def test_the_term_runs_to_the_next_anniversary(signed_on, end, months, days):
    left = term_left(date.fromisoformat(signed_on), date.fromisoformat(end))
    assert (left.months, left.days) == (months, days)


@pytest.mark.parametrize("ending", [b.termination("2026-07-01"), b.switch("out", "accepted", "2026-07-01")])
def test_leaving_early_costs_the_rest_of_the_term(ending):
    # 1,080,000 × 11 + 100,000 / 30 × 20 × 335 = 34,213,333.3
    assert totals("early_termination", JUNE, ending) == [34_213_333]


def test_daily_usage_stops_at_the_notice_and_goes_by_days_where_there_is_only_a_total():
    july = b.meter_read("2026-07", "2026-08-01", kwh="62000", max_demand_kw="200")
    # (100,000 + 62,000 × 10/31) / 40 days = 3,000. 1,080,000 × 10 + 3,000 × 20 × 304.
    assert totals("early_termination", JUNE, july, b.termination("2026-08-01", notified_on="2026-07-11")) == [
        29_040_000
    ]


def test_on_equal_dates_the_terminations_reason_stands():
    both = b.termination("2026-07-01", "force_majeure"), b.switch("out", "accepted", "2026-07-01")
    assert totals("early_termination", JUNE, *both) == []


def test_a_temporary_contract_a_successor_or_a_full_year_brings_no_early_termination():
    last = b.meter_read("2027-05", "2027-06-01", kwh="1", max_demand_kw="1")
    after_a_year = rate(last, b.termination("2027-06-01"), signed_on="2026-01-01")

    assert totals("early_termination", JUNE, b.termination("2026-07-01"), temporary=True) == []
    assert totals("early_termination", JUNE, b.high_contract(contract_id="C2", start="2026-07-01")) == []
    assert {one.kind for one in after_a_year.charges + after_a_year.holds} == {"bill"}


def test_breach_is_charged_at_the_ratcheted_kw_with_no_tax_added():
    # 1.5 × 200 × 1,800 × 11
    prices = b.high_prices(tax_included=False, issued_at=b.LATER)
    assert totals("breach_penalty", prices, JUNE, b.termination("2026-07-01", "breach"), size="300") == [5_940_000]


def test_termination_money_waits_for_the_bills_it_rests_on():
    held_last = rate(b.meter_read("2026-06", "2026-07-01"), b.termination("2026-07-01", "breach"))
    held_earlier = rate(JULY, b.termination("2026-08-01"))

    assert (held_last.holds[-1].kind, held_last.holds[-1].reason) == ("breach_penalty", "waiting_for_bill")
    assert (held_earlier.holds[-1].kind, held_earlier.holds[-1].reason) == ("early_termination", "waiting_for_bill")
    assert rate(b.termination("2026-07-01")).holds == []


def test_compensation_for_a_delayed_start_is_a_credit():
    assert totals("start_delay_compensation", b.account_charge("start_delay_compensation", yen=700)) == [-700]


@pytest.mark.parametrize(
    "events",
    [
        [b.high_prices(), b.high_contract(), b.account_charge("paper_receipt")],
        [b.low_prices(), b.low_contract(), b.account_charge("start_delay_compensation", yen=1)],
        [
            b.low_prices(),
            b.low_contract(),
            b.switch("in", "rejected", "2026-05-10"),
            b.account_charge("pass_through", yen=1),
        ],
    ],
)
def test_a_charge_that_the_contract_cannot_owe_is_refused(events):
    rated = b.rate(events)
    assert rated.charges == []
    assert [(hold.kind, hold.reference, hold.reason) for hold in rated.holds] == [
        (events[-1].kind, "X1", "not_in_terms")
    ]
