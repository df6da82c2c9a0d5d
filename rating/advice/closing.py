"""The agreements that would close a period, and the bill that would follow. Nothing is published here."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import Literal

from msgspec import Struct, structs

from rating.checks.scrutiny import Scrutiny
from rating.contracts.periods import ONE_DAY, Span, days_between
from rating.errors import KenshinError
from rating.events import UsageAgreed
from rating.hold_reasons import Held
from rating.messages import in_a_row, said_by, say
from rating.results import Charge
from rating.timeline import Month, japan_date, slot_date
from rating.usage.metered_site import Ledger
from rating.usage.metering import Metering
from rating.usage.value_origins import Source, in_kwh, sources_of

_GAPS = ("not_closed", "missing_values", "missing_demand")
_FAULTY_METER = ("impossible_usage", "read_mismatch", "unusual_usage")


class Request(Struct, frozen=True, kw_only=True):
    """`pattern` has the method, its figures and the present moment. With no `contract_id`, all contracts are meant."""

    bill_month: Month
    pattern: UsageAgreed
    contract_id: str | None = None
    start: date | None = None
    end: date | None = None


class Closing(Struct, frozen=True, kw_only=True):
    """A `ready` one has agreements and the charge that they give. A `left` one has the reason."""

    contract_id: str
    supply_point: str
    bill_month: Month
    state: Literal["ready", "left", "billed"]
    agreements: tuple[UsageAgreed, ...] = ()
    sources: tuple[Source, ...] = ()
    cautions: tuple[str, ...] = ()
    charge: Charge | None = None
    reason: str | None = None


class _Left(KenshinError):
    """No agreement should be made for this period."""


def closings(ledger: Ledger, request: Request) -> list[Closing]:
    """One for each contract meant that has days in the bill month."""
    return [
        _closing(ledger, ledger.meterings[life.contract_id], span, request)
        for life in ledger.lives
        if request.contract_id in (None, life.contract_id) and (span := life.span(request.bill_month))
    ]


def _closing(ledger: Ledger, metering: Metering, span: Span, request: Request) -> Closing:
    subject = Closing(
        contract_id=metering.life.contract_id,
        supply_point=ledger.site.supply_point,
        bill_month=span.bill_month,
        state="billed",
    )
    try:
        if _has_bill(ledger, metering, span, request):
            return subject
        cautions = tuple(_cautions(metering, span))
        if cautions and request.contract_id is None:
            raise _Left(
                say(
                    "close_by_name", "{caution} To close it all the same, name it with --contract.", caution=cautions[0]
                )
            )
        return _preview(ledger, span, structs.replace(subject, cautions=cautions), _agreements(metering, span, request))
    except Held as held:
        return structs.replace(subject, state="left", reason=in_a_row([held.message, held.remedy]))
    except _Left as left:
        return structs.replace(subject, state="left", reason=said_by(left))


def _has_bill(ledger: Ledger, metering: Metering, span: Span, request: Request) -> bool:
    """Raises unless the period has a bill, or is over and waits for usage."""
    if metering.life.held:
        raise metering.life.held
    try:
        Scrutiny(ledger).bill(metering.life, span)
    except Held as held:
        if span.end > japan_date(request.pattern.issued_at):
            raise _Left(
                say("period_not_over", "The period is not over: its last day is {last_day}.", last_day=span.last_day)
            ) from None
        replaces_values = request.contract_id is not None and request.pattern.method != "fill_gaps"
        if held.reason not in _GAPS and not (replaces_values and held.reason in _FAULTY_METER):
            raise
        return False
    return True


def _cautions(metering: Metering, span: Span) -> Iterator[str]:
    read = metering.own_read(span)
    if read and (read.kwh, read.register_end, read.max_demand_kw) != (None, None, None):
        yield say(
            "read_set_aside",
            "An agreement sets aside the total and maximum demand of the meter read of {date}.",
            date=read.date,
        )
    elif not metering.scan(span).slots:
        yield say("no_value_at_all", "The period has no value at all.")


def _agreements(metering: Metering, span: Span, request: Request) -> list[UsageAgreed]:
    start, end = request.start or span.start, request.end or span.end
    if not span.start <= start < end <= span.end:
        raise _Left(
            say(
                "days_outside_period",
                "The days to agree must lie within the period, from {start} until {end}.",
                start=span.start,
                end=span.end,
            )
        )
    others = metering.agreements(span)
    taken = [other for other in others if other.start < end and start < other.end]
    fills = request.pattern.method == "fill_gaps"
    runs = _runs_to_fill(metering, span, start, end) if fills else [] if taken else [(start, end)]
    if not runs and taken:
        raise _Left(
            say(
                "already_agreed",
                "Usage is already agreed from {start} until {end} ({method}). Correct or withdraw that "
                "usage_agreed, or choose other days with --from and --until.",
                start=taken[0].start,
                end=taken[0].end,
                method=taken[0].method,
            )
        )
    if not runs:
        raise _Left(say("nothing_missing", "No half hour from {start} until {end} is missing.", start=start, end=end))
    point = metering.site.supply_point
    return [structs.replace(request.pattern, supply_point=point, start=first, end=stop) for first, stop in runs]


def _runs_to_fill(metering: Metering, span: Span, start: date, end: date) -> list[tuple[date, date]]:
    """Whole stretches between other agreements, since an estimate draws on nothing after its agreement's end."""
    wanted = {slot_date(slot) for slot in metering.gaps(span)} | (
        set() if metering.is_closed(span) else {span.last_day}
    )
    others = metering.agreements(span)
    stretches = groupby(days_between(start, end), lambda day: any(one.start <= day < one.end for one in others))
    free = [list(days) for is_agreed, days in stretches if not is_agreed]
    return [(days[0], days[-1] + ONE_DAY) for days in free if wanted.intersection(days)]


def _preview(ledger: Ledger, span: Span, closing: Closing, agreements: Sequence[UsageAgreed]) -> Closing:
    after = Ledger(structs.replace(ledger.site, facts=[*ledger.site.facts, *agreements]), ledger.book)
    metering = after.meterings[closing.contract_id]
    try:
        charge = Scrutiny(after).bill(metering.life, span).charge
    except Held as held:
        raise _Left(
            say(
                "still_held",
                "It would still be held. {message} {remedy}",
                message=held.message,
                remedy=_remedy(held, agreements[0]),
            )
        ) from None
    sources = sources_of(metering, span, metering.usage(span))
    cautions = (*closing.cautions, *_replaced(ledger.meterings[closing.contract_id], metering, span))
    return structs.replace(
        closing, state="ready", agreements=tuple(agreements), sources=sources, cautions=cautions, charge=charge
    )


def _remedy(held: Held, agreement: UsageAgreed) -> str:
    """A hold's own remedy would speak of an agreement that was never sent."""
    if held.reason == "missing_demand" and agreement.method != "fill_gaps":
        return say("give_max_demand", "Give --max-demand-kw.")
    if held.reason in ("missing_values", "agreement_conflict", "waiting_for_bill"):
        return say("other_days_or_method", "Choose other days, or another --method.")
    return held.remedy


def _replaced(before: Metering, after: Metering, span: Span) -> Iterator[str]:
    days = set(before.metered_days(span)) - set(after.metered_days(span))
    if wh := sum(value or 0 for day in days for value in before.measured(day)):
        yield say("replaces_confirmed", "The agreement replaces {kwh:,} kWh of confirmed values.", kwh=in_kwh(wh))
