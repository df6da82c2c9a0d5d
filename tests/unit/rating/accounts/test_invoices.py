"""Each high-voltage bill is 3,498,000 yen with an interest base of 2,800,000. June's is due on 31 July."""

from datetime import date

import pytest

from rating.accounts.balances import Selection
from tests.support import builders as b
from tests.support.accounts import balances

JUNE = b.meter_read("2026-06", "2026-07-01", kwh="100000", max_demand_kw="200")
JULY = b.meter_read("2026-07", "2026-08-01", kwh="100000", max_demand_kw="200")
BILL = 3_498_000
CONTRACT = b.high_prices(), b.high_contract()
WORK = b.account_charge("pass_through", yen=1_000_000, tax="added")


def work(yen=1_100_000):
    return {"kind": "pass_through", "reference": "X1", "yen": yen}


def rate(*events):
    return b.rate([*CONTRACT, *events])


def interest(*events):
    return {(c.reference, c.bill_month): c.total_yen for c in rate(*events).charges if c.kind == "late_interest"}


def holds(*events):
    return [(hold.kind, hold.bill_month, hold.reference, hold.reason) for hold in rate(*events).holds]


def balance(on, *events):
    return balances([*CONTRACT, *events], on).get("C1")


@pytest.mark.parametrize(
    ("terms", "method", "dated", "given", "due"),
    [
        ("eneres-low-voltage", "transfer", "2026-08-31", None, "2026-09-18"),
        ("eneres-low-voltage", "debit", "2026-08-01", None, "2026-09-24"),
        ("eneres-low-voltage", "debit", "2026-08-01", "2026-09-20", "2026-09-20"),
        ("regulated-low-voltage", "transfer", "2026-12-01", None, "2027-01-04"),
    ],
)
def test_an_invoice_is_due_by_its_terms_and_the_payment_method_of_its_date(terms, method, dated, given, due):
    changes = [{"date": dated, "payment_method": method}]
    events = [b.low_prices(terms=terms), b.low_contract(changes=changes), b.invoice("I", dated, work(), due=given)]
    assert str(balances(events, "2027-12-31")["C1"].oldest_due) == due


def test_bills_before_the_first_invoiced_month_are_debts_and_later_ones_only_as_invoiced():
    august = b.meter_read("2026-08", "2026-09-01", kwh="100000", max_demand_kw="200")
    found = balance("2026-09-02", JUNE, JULY, august, b.invoice("I1", "2026-08-04", ("2026-07", BILL - 8)))
    assert (found.balance_yen, found.overdue_yen, found.uninvoiced_yen) == (2 * BILL - 8, BILL, 3_318_000 + 8)


def test_each_item_has_its_own_days_and_is_cut_on_its_own():
    first = b.invoice("I1", "2026-07-03", ("2026-06", BILL // 2), due="2026-07-31")
    second = b.invoice("I2", "2026-07-20", ("2026-06", BILL // 2), due="2026-08-10")
    charge = rate(JUNE, first, second, b.payment("2026-08-21", BILL, bill_month="2026-06")).charge("late_interest")
    # 1,400,000 × 14.5% × 20/365 = 11,123.3, and × 10/365 = 5,561.6
    assert [line.yen for line in charge.lines] == [11_123, 5_561]
    assert charge.lines[1].label_en == "Late interest (invoice I2, due 2026-08-10, paid 2026-08-21)"


def test_a_negative_item_takes_back_the_latest_item_first_though_it_was_paid():
    invoices = (
        b.invoice("I1", "2026-07-03", ("2026-06", BILL), due="2026-07-31"),
        b.invoice("I2", "2026-07-20", ("2026-06", 500_000), due="2026-07-25"),
        b.invoice("I3", "2026-10-01", ("2026-06", -500_000)),
    )
    events = JUNE, *invoices, b.payment("2026-08-11", BILL + 500_000)
    assert interest(*events) == {("P1", "2026-06"): 11_123}
    assert (balance("2026-09-30", *events).balance_yen, balance("2026-10-01", *events).balance_yen) == (0, -500_000)


def test_a_credit_goes_before_a_payment_of_its_day_costs_no_interest_and_what_is_left_is_unallocated():
    events = JUNE, b.invoice("I1", "2026-07-03", ("2026-06", BILL)), b.invoice("I2", "2026-12-01", work(-BILL - 5))
    assert interest(*events, b.payment("2026-12-01", 9_000)) == {}
    assert holds(*events) == [("invoice", None, "I2", "unallocated")]


def test_a_payment_fills_debts_invoiced_after_it_and_passes_over_an_unknown_invoice():
    paid = b.payment("2026-06-01", BILL, invoice_id="none")
    assert holds(JUNE, b.invoice("I1", "2026-07-03", ("2026-06", BILL)), paid) == []


def test_a_payment_that_names_a_month_fills_nothing_else():
    invoice = b.invoice("I1", "2026-07-03", work(), ("2026-06", BILL))
    paid = b.payment("2026-07-10", BILL + 7, bill_month="2026-06", invoice_id="I1")
    found = balance("2026-07-10", JUNE, WORK, invoice, paid)
    assert (found.not_due_yen, found.unallocated_yen) == (1_100_000, 7)


def test_other_debts_share_one_charge_that_leaves_out_their_tax_and_earlier_interest():
    fine = {"kind": "unlawful_use", "reference": "F", "yen": 300_000}
    earlier = {"kind": "late_interest", "bill_month": "2026-06", "reference": "P0", "yen": 50_000}
    events = WORK, b.account_charge("unlawful_use", reference="F", yen=100_000)
    paid = b.payment("2026-08-11", 1_450_000, due="2026-07-31")
    # 1,000,000 × 14.5% × 10/365 = 3,972.6, and 300,000 gives 1,191.8
    assert interest(*events, b.invoice("I1", "2026-07-03", work(), earlier, fine), paid) == {
        ("P1", None): 3_972 + 1_191
    }


def test_a_charge_of_nothing_bears_no_interest():
    events = b.account_charge("pass_through", yen=0), b.invoice("I1", "2026-07-03", work())
    assert rate(*events, b.payment("2026-12-01", 1_100_000))[:2] == (rate(*events).charges, [])


def test_a_credit_that_was_too_large_and_is_paid_back_late_bears_interest():
    credit = {"kind": "start_delay_compensation", "reference": "X1"}
    invoices = (
        b.invoice("I1", "2026-07-03", ("2026-06", BILL), credit | {"yen": -300_000}),
        b.invoice("I2", "2026-08-04", credit | {"yen": 100_000}, due="2026-08-31"),
    )
    paid = b.payment("2026-07-10", BILL - 300_000), b.payment("2026-09-11", 100_000, payment_id="P2")
    # 100,000 × 14.5% × 10/365 = 397.3
    assert interest(JUNE, b.account_charge("start_delay_compensation", yen=200_000), *invoices, *paid) == {
        ("P2", None): 397
    }


def test_an_invoiced_bill_that_no_longer_applies_shows_as_invoiced_too_much_and_a_held_one_does_not():
    invoice = b.invoice("I1", "2026-08-04", ("2026-06", BILL), ("2026-07", BILL))
    assert balance("2026-08-04", JUNE, JULY, invoice, b.termination("2026-07-01", "retailer")).uninvoiced_yen == -BILL
    assert balance("2026-08-04", JUNE, b.meter_read("2026-07", "2026-08-01"), invoice).uninvoiced_yen == 0


@pytest.mark.parametrize("read", [[], [b.meter_read("2026-06", "2026-07-01")]], ids=["unknown", "held"])
def test_interest_waits_for_its_charge_but_only_if_it_was_paid_late(read):
    invoice = b.invoice("I1", "2026-07-03", ("2026-06", BILL))
    waiting = ("late_interest", "2026-06", "P1", "waiting_for_bill")
    assert waiting in holds(*read, invoice, b.payment("2026-08-05", BILL))
    assert waiting not in holds(*read, invoice, b.payment("2026-08-04", BILL))
    assert balance("2026-08-05", *read, invoice).interest_waits


def test_a_held_bill_that_no_invoice_names_stops_no_payment():
    events = JULY, b.invoice("I1", "2026-08-04", ("2026-07", BILL), due="2026-08-31"), b.payment("2026-09-11", BILL)
    assert interest(*events) == {("P1", "2026-07"): 11_123}


@pytest.mark.parametrize(
    ("on", "ages"),
    [
        ("2026-07-31", (1, 0, 0, 0)),
        ("2026-08-01", (0, 1, 0, 0)),
        ("2026-08-30", (0, 1, 0, 0)),
        ("2026-08-31", (0, 0, 1, 0)),
        ("2026-09-29", (0, 0, 1, 0)),
        ("2026-09-30", (0, 0, 0, 1)),
    ],
)
def test_ageing_counts_the_days_since_the_due_date(on, ages):
    found = balance(on, JUNE)
    amounts = found.not_due_yen, found.overdue_1_to_30_yen, found.overdue_31_to_60_yen, found.overdue_over_60_yen
    assert amounts == tuple(BILL * age for age in ages)
    assert Selection(overdue_days=31).takes(found) == any(ages[2:])


def test_there_is_no_row_before_the_first_bill_ends():
    assert (balance("2026-06-30", JUNE), balance("2026-07-01", JUNE).balance_yen) == (None, BILL)


@pytest.mark.parametrize(
    ("events", "may_stop_on"),
    [
        ([b.notice("stop", "2026-08-01")], date(2026, 8, 6)),
        ([b.notice("stop", "2026-08-01"), b.notice("stop", "2026-09-01")], date(2026, 9, 6)),
        ([b.notice("stop", "2026-08-01"), b.notice("stop", "2026-10-02")], date(2026, 8, 6)),
        ([b.notice("stop", "2026-07-31")], None),
        ([b.notice("termination", "2026-08-01")], None),
        ([b.notice("stop", "2026-08-01"), b.payment("2026-09-20", BILL)], None),
    ],
)
def test_a_warning_counts_while_a_debt_that_was_overdue_on_its_day_is_unpaid(events, may_stop_on):
    assert balance("2026-10-01", JUNE, JULY, *events).may_stop_on == may_stop_on


def test_the_days_of_warning_are_the_terms():
    warned = (
        b.invoice("I1", "2026-06-01", work()),
        b.notice("stop", "2026-08-01"),
        b.notice("termination", "2026-08-01"),
    )
    found = balances([b.low_prices(terms="eneres-low-voltage"), b.low_contract(), *warned], "2026-08-01")["C1"]
    assert (found.may_stop_on, found.may_end_on) == (date(2026, 8, 1), date(2026, 8, 16))


def test_a_held_contract_still_owes_its_invoices():
    found = balances([b.low_contract(), b.invoice("I1", "2026-06-01", work())], "2026-12-01")["C1"]
    assert (found.overdue_yen, found.interest_waits) == (1_100_000, True)
