"""When a bill or an invoice must be paid."""

from datetime import date, timedelta
from functools import lru_cache

from rating.contracts.periods import ONE_DAY, day_in_month
from rating.events import PaymentMethod
from rating.tariffs.days_off import business_day
from rating.tariffs.terms import DueRule
from rating.timeline import add_months, month_of


@lru_cache(maxsize=4096)
def due_date(rule: DueRule, end: date, method: PaymentMethod) -> date:
    if rule.months_after and rule.day:
        day = day_in_month(add_months(month_of(end - ONE_DAY), rule.months_after), rule.day)
    else:
        day = end + timedelta(days=rule.days_after_end or 0)
    return _on_a_business_day(rule, day, method)


@lru_cache(maxsize=4096)
def invoice_due_date(rule: DueRule, dated: date, method: PaymentMethod) -> date:
    if rule.invoice_day:
        day = day_in_month(add_months(month_of(dated), 1), rule.invoice_day)
    else:
        day = dated + timedelta(days=rule.days_after_invoice)
    return _on_a_business_day(rule, day, method)


def _on_a_business_day(rule: DueRule, day: date, method: PaymentMethod) -> date:
    moves = rule.debit_moves if method == "debit" else rule.transfer_moves
    return business_day(day, 1 if moves == "next" else -1)
