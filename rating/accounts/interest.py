"""Payments set against bills, and the interest on the parts that came late."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import takewhile

from msgspec import Struct

from rating.accounts.other_charges import other_charge
from rating.billing.hold_records import hold_of
from rating.billing.lines import Factor, item, ratio
from rating.contracts.contract_life import Life
from rating.contracts.periods import months_on
from rating.events import Payment
from rating.hold_reasons import Held
from rating.results import Charge, Hold, Period
from rating.tariffs.price_book import PriceBook
from rating.timeline import Month

DAYS_A_YEAR = 365


class Account(Struct):
    """`waiting` gives, for each payment with money left, the first bill month that it could not reach."""

    interest: list[Charge] = []
    holds: list[Hold] = []
    waiting: dict[str, Month] = {}


def settle_payments(book: PriceBook, life: Life, periods: Sequence[Period], payments: Sequence[Payment]) -> Account:
    """`periods` are all of the contract's, in order, and `payments` are by date and then id."""
    account = Account()
    billed = {period.bill_month: period for period in periods if period.state == "billed"}
    owed = {month: period.total_yen or 0 for month, period in billed.items()}
    in_turn = sorted(
        takewhile(lambda period: period.state == "billed", periods), key=lambda period: period.due or period.end
    )
    blocker = periods[len(in_turn)] if len(in_turn) < len(periods) else None
    first_unrated = months_on(periods[len(in_turn) - 1].bill_month, 1) if in_turn else ""
    for payment in payments:
        left = payment.yen
        named = [billed[payment.bill_month]] if payment.bill_month in billed else []
        for bill in named if payment.bill_month else in_turn:
            if (part := min(left, owed[bill.bill_month])) > 0:
                left, owed[bill.bill_month] = left - part, owed[bill.bill_month] - part
                account.interest += _interest(book, life, bill, payment, part)
        if left > 0:
            held = _unallocated(payment, left, bool(named), blocker)
            account.holds.append(hold_of(life, held, "payment", reference=payment.payment_id))
            if not named:
                account.waiting[payment.payment_id] = payment.bill_month or first_unrated
    return account


def _interest(book: PriceBook, life: Life, bill: Period, payment: Payment, part: int) -> list[Charge]:
    due, base = payment.due or bill.due, bill.interest_base_yen or 0
    if due is None or base <= 0 or (days := (payment.paid_on - due).days - 1) <= 0:
        return []
    terms = book.terms(life.on(bill.start).plan, bill.start)
    factors = ratio(part, bill.total_yen or part), Factor(f"{days}/{DAYS_A_YEAR}", days, DAYS_A_YEAR)
    detail = f"支払期日 {due}、支払日 {payment.paid_on}", f"due {due}, paid {payment.paid_on}"
    rate = Fraction(terms.interest_percent) / 100
    line = item(terms, "late_interest", rate, base, "yen", *factors, detail=detail, whole_yen=True)
    if not line.sen:
        return []
    month, reference = bill.bill_month, payment.payment_id
    return [other_charge(life, terms, "late_interest", bill.start, [line], bill_month=month, reference=reference)]


def _unallocated(payment: Payment, left: int, bill_is_rated: bool, blocker: Period | None) -> Held:
    if payment.bill_month:
        why = f"the bill for {payment.bill_month} is {'paid in full' if bill_is_rated else 'not rated'}"
        remedy = "Send the payment again with the right `yen` or `bill_month`, or without `bill_month`."
        remedy = remedy if bill_is_rated else f"It is applied once that bill is rated. If the month is wrong: {remedy}"
    elif blocker and blocker.state == "held":
        why, remedy = f"the bill for {blocker.bill_month} is held", f"Release the bill for {blocker.bill_month}."
    else:
        why, remedy = "every rated bill is paid", "It goes to the next bill. Or send the payment again with less `yen`."
    return Held("unallocated", f"{left:,} yen of payment {payment.payment_id} is not allocated: {why}.", remedy)
