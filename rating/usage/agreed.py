"""How much was used under an agreement that replaces the meter's values."""

from collections.abc import Callable, Sequence
from datetime import date
from fractions import Fraction

from rating.contracts.conditions import size_on
from rating.contracts.contract_life import Life
from rating.contracts.periods import Span, days_between, months_on
from rating.events import UsageAgreed
from rating.hold_reasons import Held
from rating.messages import say
from rating.tariffs.price_book import PriceBook
from rating.timeline import Month

FEWEST_MEASURED_DAYS = 10
_MONTHS_BACK = {"previous_month": (1,), "same_month_last_year": (12,), "previous_three_months": (3, 2, 1)}


def reference_months(agreement: UsageAgreed, life: Life) -> list[Month]:
    """The earlier bill months that an agreement rests on, the earliest first."""
    month = life.calendar.month_holding(agreement.start)
    return [months_on(month, -back) for back in _MONTHS_BACK.get(agreement.method, ())]


def check_alone(agreement: UsageAgreed, agreements: Sequence[UsageAgreed]) -> None:
    for other in agreements:
        if other is not agreement and other.start < agreement.end and agreement.start < other.end:
            first, second = sorted((agreement.start, other.start))
            raise Held(
                "agreement_conflict",
                say(
                    "agreements_overlap",
                    "The usage agreements that start on {first} and {second} overlap.",
                    first=first,
                    second=second,
                ),
                say("withdraw_agreement", "Withdraw one usage_agreed, or send the first again with an earlier `end`."),
            )


def agreed_kwh(agreement: UsageAgreed, life: Life, book: PriceBook, billed_kwh: Callable[[Span], int]) -> Fraction:
    """Over all of the agreement's days. `billed_kwh` raises `Held` for a period whose usage is unknown."""
    if agreement.method in _MONTHS_BACK:
        spans = [_reference(agreement, life, month) for month in reference_months(agreement, life)]
        kwh = sum(_reference_kwh(agreement, span, billed_kwh) for span in spans)
        then = sum(_size_days(life, book, span.start, span.end) for span in spans)
        return kwh * _size_days(life, book, agreement.start, agreement.end) / then
    if agreement.method == "load_hours":
        return sum((Fraction(load.kw) * Fraction(load.hours) for load in agreement.loads), Fraction())
    if agreement.method == "replacement_meter":
        if (measured_days := agreement.measured_days or 0) < FEWEST_MEASURED_DAYS:
            raise _unusable(
                agreement, say("few_measured_days", "has fewer than {least} measured days", least=FEWEST_MEASURED_DAYS)
            )
        return Fraction(agreement.kwh or 0) * (agreement.end - agreement.start).days / measured_days
    return Fraction(agreement.kwh or 0)


def _reference(agreement: UsageAgreed, life: Life, month: Month) -> Span:
    if span := life.span(month):
        return span
    raise _unusable(
        agreement,
        say("no_days_to_rest_on", "rests on bill month {month}, in which the contract has no days", month=month),
    )


def _reference_kwh(agreement: UsageAgreed, span: Span, billed_kwh: Callable[[Span], int]) -> int:
    try:
        return billed_kwh(span)
    except Held:
        raise Held(
            "waiting_for_bill",
            say(
                "agreement_rests_on_bill",
                "The usage agreed from {start} rests on bill month {month}, whose usage is unknown or impossible.",
                start=agreement.start,
                month=span.bill_month,
            ),
            say(
                "release_or_other_method",
                "Release bill month {month}, or send the usage_agreed again with another `method`.",
                month=span.bill_month,
            ),
        ) from None


def _unusable(agreement: UsageAgreed, fault: str) -> Held:
    message = say("agreement_unusable", "The usage agreed from {start} {fault}.", start=agreement.start, fault=fault)
    return Held(
        "agreement_conflict", message, say("other_method", "Send that usage_agreed again with another `method`.")
    )


def _size_days(life: Life, book: PriceBook, start: date, end: date) -> Fraction:
    return sum((_size(life, book, day) for day in days_between(start, end)), Fraction())


def _size(life: Life, book: PriceBook, day: date) -> Fraction:
    if life.terms and life.terms.voltage == "low":
        day = life.calendar.open(life.calendar.month_holding(day))
    day = max(day, life.start)
    plan = life.on(day).plan
    # Only the unit of the size is wanted, so a period from before the plan's first price list can serve.
    priced_on = max([day, *(prices.effective for prices in book.price_lists(plan)[:1])])
    return Fraction(size_on(life.contract, day, book.tariff(plan, priced_on)) or 1)
