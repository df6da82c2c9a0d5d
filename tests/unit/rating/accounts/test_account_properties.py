"""What holds of any account, whatever is invoiced and paid."""

from datetime import date, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from rating.accounts.open_items import open_items, pay_on
from rating.engine import rate_site
from tests.support import builders as b
from tests.support.accounts import balances

MONTHS = ["2026-06", "2026-07", "2026-08", "2026-09"]
FIXED = [b.low_prices(terms="eneres-low-voltage"), b.low_contract(), b.account_charge("pass_through", yen=5_000)]

days = st.integers(0, 12).map(lambda step: str(date(2026, 6, 1) + timedelta(days=20 * step)))
months = st.sampled_from(MONTHS)
amounts = st.sampled_from([1, 2_000, 5_000]) | st.integers(0, 20_000)
charges = st.one_of(
    months.map(lambda month: {"kind": "bill", "bill_month": month}),
    st.sampled_from(["X1", "unknown"]).map(lambda reference: {"kind": "pass_through", "reference": reference}),
    st.just({"kind": "late_interest", "reference": "P0"}),
)
items = st.builds(lambda charge, yen, sign: charge | {"yen": sign * yen}, charges, amounts, st.sampled_from([1, 1, -1]))


@st.composite
def accounts(draw):
    """A read with no kWh leaves its bill held."""
    reads = [
        b.meter_read(month, f"{month}-10", kwh=draw(st.sampled_from(["200", "200", "0", None]))) for month in MONTHS
    ]
    invoices = [
        b.invoice(f"I{number}", draw(days), *draw(st.lists(items, min_size=1, max_size=3)), due=draw(st.none() | days))
        for number in range(draw(st.integers(0, 4)))
    ]
    named = st.fixed_dictionaries({}, optional={"bill_month": months, "invoice_id": st.sampled_from(["I0", "I2"])})
    payments = [
        b.payment(draw(days), draw(amounts), payment_id=f"P{number}", **draw(named))
        for number in range(draw(st.integers(0, 5)))
    ]
    return [*FIXED, *reads], invoices, payments


@settings(max_examples=150, deadline=None)
@given(accounts(), days)
def test_debts_less_payments_and_credits_are_the_balance_and_its_parts_add_up_to_it(account, on):
    events, invoices, payments = account
    invoiced = [item for invoice in invoices if str(invoice.date) <= on for item in invoice.items]
    first = min((item.bill_month for item in invoiced if item.kind == "bill"), default="9999")
    bills = [one for one in b.rate(events).charges if one.kind == "bill" and str(one.end) <= on]
    asked = sum(item.yen for item in invoiced) + sum(bill.total_yen for bill in bills if bill.bill_month < first)
    paid = sum(payment.yen for payment in payments if str(payment.paid_on) <= on)

    found = balances([*events, *invoices, *payments], on).get("C1")

    assert (found.balance_yen if found else 0) == asked - paid
    if found:
        ages = found.overdue_1_to_30_yen, found.overdue_31_to_60_yen, found.overdue_over_60_yen
        assert found.not_due_yen + sum(ages) - found.unallocated_yen == asked - paid
        assert min(found.not_due_yen, *ages, found.unallocated_yen) >= 0


@settings(max_examples=150, deadline=None)
@given(accounts(), st.integers(0, 4))
def test_payments_taken_from_the_open_items_give_what_the_whole_account_gives(account, count):
    events, invoices, payments = account
    invoices.sort(key=lambda invoice: (invoice.date, invoice.invoice_id))
    payments.sort(key=lambda payment: (payment.paid_on, payment.payment_id))
    before, after = (rate_site(*b.site_and_book([*events, *invoices, *some])) for some in (payments[:count], payments))
    if "C1" not in before.accounts:
        return
    [life], known = before.ledger.lives, before.accounts["C1"]

    if paid := pay_on(before.ledger.book, life, open_items(life, known, invoices), payments[count:]):
        whole = after.accounts["C1"]
        assert (known.interest + paid[0].interest, known.holds + paid[0].holds) == (whole.interest, whole.holds)
        assert paid[1] == open_items(life, whole, invoices)
