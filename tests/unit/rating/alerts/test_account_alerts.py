"""Unpaid invoices, short notice and terms about to renew. Today is 5 June 2026."""

from datetime import datetime

import pytest

from tests.support import builders as b
from tests.unit.rating.alerts.test_alerts import alerts, outlook

OLD = b.high_contract(start="2024-01-01")
ENERES = b.low_prices(terms="eneres-low-voltage", issued_at=b.LATER), b.low_contract()
AU = b.low_prices(terms="au-kansai-household", issued_at=b.LATER), b.low_contract(supply_point=b.KANSAI)


def said(events, kind, **options):
    return [(alert.value, alert.limit) for alert in alerts(events, kind, **options)]


def invoice(due, invoice_id="I1"):
    return b.invoice(invoice_id, "2026-04-01", ("2026-03", 900), ("2026-02", 100), due=due)


def at(text):
    return datetime.fromisoformat(b.instant(text))


def test_each_unpaid_invoice_is_told_once_with_what_is_left_of_it():
    events = [OLD, invoice("2026-06-03"), invoice("2026-06-04", "I2"), b.payment("2026-06-01", 300)]
    first = alerts(events, "payment_overdue")
    assert [(alert.value, alert.bill_month) for alert in first] == [(700, "2026-03"), (1000, "2026-03")]
    assert alerts([*events, b.payment("2026-06-05", 650, payment_id="P2")], "payment_overdue", raised=first) == []


@pytest.mark.parametrize(
    "events",
    [
        [OLD, invoice("2026-06-05")],
        [OLD, invoice("2026-05-01")],
        [OLD, invoice("2026-06-01"), b.payment("2026-06-04", 1000)],
        [b.high_contract(start="2026-04-01"), b.meter_read("2026-04", "2026-05-01", kwh="9", max_demand_kw="9")],
    ],
    ids=["due today", "history", "paid", "no invoices"],
)
def test_when_no_payment_is_called_overdue(events):
    assert said([*events, b.payment("2026-06-01", 0, payment_id="P0")], "payment_overdue") == []


def test_an_invoice_is_looked_at_after_its_due_date_and_only_once_every_payment_is_read():
    events = [b.low_contract(start="2026-06-01"), invoice("2026-06-04")]
    behind = outlook(events, caught_up=False)
    assert (behind.alerts, behind.watch.wake_at) == ((), at("2026-06-05"))


@pytest.mark.parametrize(
    ("contract", "reason", "end", "notified_on", "found"),
    [
        ([OLD], "customer", "2026-09-01", "2026-06-01", []),
        ([OLD], "customer", "2026-09-01", "2026-06-02", [(91, 92)]),
        ([OLD], "retailer", "2026-09-01", "2026-06-02", [(91, 92)]),
        ([OLD], "customer", "2026-09-01", None, []),
        ([OLD], "force_majeure", "2026-06-03", "2026-06-02", []),
        ([OLD], "customer", "2026-03-01", "2026-02-27", []),
        ([b.high_contract()], "customer", "2026-09-01", "2026-06-02", []),
        ([OLD], "expiry", "2027-01-01", "2026-06-02", []),
        ([OLD], "expiry", "2026-12-31", None, [(1, 0)]),
        ([b.high_contract(start="2024-07-01")], "expiry", "2026-07-01", "2026-06-01", [(30, 91)]),
        (ENERES, "customer", "2026-07-01", "2026-06-01", []),
        (ENERES, "customer", "2026-07-01", "2026-06-02", [(29, 30)]),
        (ENERES, "breach", "2026-06-16", "2026-06-02", [(14, 15)]),
        (ENERES, "expiry", "2026-07-01", "2026-06-30", []),
        (AU, "customer", "2026-06-01", "2026-06-02", []),
        (AU, "expiry", "2027-04-01", None, []),
        (AU, "expiry", "2027-03-31", None, [(1, 0)]),
    ],
)
def test_the_notice_that_a_termination_needs(contract, reason, end, notified_on, found):
    assert said([*contract, b.termination(end, reason, notified_on=notified_on)], "short_notice") == found


@pytest.mark.parametrize(
    ("signed_on", "found"),
    [("2024-10-06", []), ("2024-10-05", [(30, 30)]), ("2024-09-05", [(0, 30)]), ("2024-09-04", [])],
)
def test_a_term_is_told_in_the_thirty_days_up_to_three_months_before_it_renews(signed_on, found):
    assert said([b.high_contract(start="2024-11-01", signed_on=signed_on)], "term_ending") == found


def test_each_years_term_is_told_anew_and_one_that_will_not_renew_is_not():
    contract = b.high_contract(start="2024-10-01")
    first = alerts([contract], "term_ending")
    assert len(first + alerts([contract], "term_ending", raised=first, now=at("2027-06-05"))) == 2
    assert alerts([contract, b.termination("2026-10-01", "expiry")], "term_ending") == []
    assert alerts([b.high_contract(start="2024-10-01", temporary=True)], "term_ending") == []
    assert alerts([b.low_contract(start="2024-10-01")], "term_ending") == []
