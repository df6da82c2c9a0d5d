"""How a bill's days, usage and demand were arrived at: what its lines take as given."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from rating.billing.bills import tariff_of, tariffs_of
from rating.contracts.contract_life import EndReason, Life
from rating.contracts.periods import Span, months_on
from rating.exact import rounded
from rating.hold_reasons import Held
from rating.timeline import Month
from rating.usage.demand import demand_of, earlier_peak_kw, max_demand_kw, peak_so_far_kw, ratchet_months
from rating.usage.metered_site import Ledger
from rating.usage.metering import Metering
from rating.usage.value_origins import Source, in_kwh, sources_of

Boundary = Literal["meter_read", "reading_day"]
Start = Literal["contract_start", "application_deadline", "switch_in"]


class Days(Struct, frozen=True, kw_only=True):
    """The contract's days, `start` to `end`, within the metering period `opens` to `closes`."""

    start: date
    end: date
    opens: date
    closes: date
    opened_by: Boundary
    closed_by: Boundary
    started_by: Start | None
    ended_by: EndReason | None


class UsageWorkings(Struct, frozen=True, kw_only=True):
    """The totals are None while the usage is unknown."""

    total_from: Literal["meter_read", "slots"]
    unrounded_kwh: Decimal | None
    kwh: int | None
    read_passed_over: bool
    sources: tuple[Source, ...]
    read_taken_as_final: bool = False


class DemandWorkings(Struct, frozen=True, kw_only=True):
    """`ratchet_month` is the bill month whose maximum demand is the contract kW. Low voltage has no power factor.

    Where the size crosses the ratchet's limit, `sides_kw` has the maximum demand of the days under it and the others.
    """

    max_demand_kw: int
    power_factor: int | None
    ratchet_kw: int | None
    ratchet_month: Month | None
    sides_kw: tuple[int, int] | None = None


def days_of(metering: Metering, span: Span) -> Days:
    life = metering.life

    def boundary(month: Month) -> Boundary:
        return "meter_read" if month in metering.facts.reads and month not in life.calendar.misdated else "reading_day"

    return Days(
        start=span.start,
        end=span.end,
        opens=span.opens,
        closes=span.closes,
        opened_by=boundary(months_on(span.bill_month, -1)),
        closed_by=boundary(span.bill_month),
        started_by=_start(metering) if span.start == life.start else None,
        ended_by=life.end_reason if span.end == life.end else None,
    )


def _start(metering: Metering) -> Start:
    results = ((one.direction, one.result, one.date) for one in metering.facts.switches)
    if ("in", "accepted", metering.life.start) in results:
        return "switch_in"
    return "contract_start" if metering.life.contract.start else "application_deadline"


def usage_workings(metering: Metering, span: Span) -> UsageWorkings:
    usage = None
    with suppress(Held):
        usage = metering.usage(span)
    read = metering.read(span)
    has_total = read is not None and (read.kwh is not None or read.register_end is not None)
    passed_over = has_total and metering.own_read(span) is None
    return UsageWorkings(
        total_from="meter_read" if has_total and not passed_over else "slots",
        unrounded_kwh=in_kwh(usage.wh) if usage else None,
        kwh=usage.kwh if usage else None,
        read_passed_over=passed_over,
        sources=sources_of(metering, span, usage),
        read_taken_as_final=bool(read and not read.contract_id and span.bill_month not in metering.facts.reads),
    )


def demand_workings(ledger: Ledger, life: Life, span: Span) -> DemandWorkings | None:
    """None if the bill does not rest on demand, and while a figure is unknown."""
    with suppress(Held):
        tariff, metering = tariff_of(ledger.book, life, span.start), ledger.meterings[life.contract_id]
        usage, factor, sides = metering.usage(span), None, None
        if tariff.terms.voltage == "high":
            demand = demand_of(ledger.meterings, life, span, tariff, usage)
            peak, own, ratchet, factor = demand.max_kw, demand.small_days_kw, demand.ratchet_kw, demand.power_factor
            sides = demand.sides_kw
        elif any(one.is_by_demand for one in tariffs_of(ledger.book, life, span).values()):
            peak = own = max_demand_kw(metering, span)
            ratchet = max(peak, earlier_peak_kw(ledger.meterings, life, span, tariff)) or None
        else:
            return None
        earlier = _peaks(ledger, life, months_on(span.bill_month, 1 - ratchet_months(tariff)), span)
        month = max((month for month, kw in [*earlier, (span.bill_month, own)] if kw == ratchet), default=None)
        return DemandWorkings(
            max_demand_kw=peak, power_factor=factor, ratchet_kw=ratchet, ratchet_month=month, sides_kw=sides
        )
    return None


def _peaks(ledger: Ledger, life: Life, first: Month, span: Span) -> Iterator[tuple[Month, int]]:
    chain = [ledger.meterings[life.contract_id]]
    while (earlier := ledger.meterings.get(chain[-1].life.contract.continues or "")) and earlier not in chain:
        chain.append(earlier)
    for metering in chain:
        history = metering.life.contract.demand_history or {}
        yield from ((month, rounded(kw)) for month, kw in history.items() if first <= month <= span.bill_month)
        for one in metering.life.spans(first, span.bill_month):
            yield one.bill_month, peak_so_far_kw(metering, one) or 0
