"""Where a period's half hours got their values."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from typing import Literal, get_args

from msgspec import Struct

from rating.contracts.periods import Span
from rating.exact import to_places
from rating.timeline import SLOTS_PER_DAY
from rating.usage import billable_values
from rating.usage.metering import Metering, Usage

Origin = Literal["confirmed", "no_supply", "provisional", "interpolated", "like_days", "agreed", "missing"]


class Source(Struct, frozen=True):
    """`kwh` is None where it is not known."""

    origin: Origin
    slots: int
    kwh: Decimal | None


def in_kwh(wh: int | Fraction) -> Decimal:
    return to_places(Fraction(wh) / 1000, 3)


def sources_of(metering: Metering, span: Span, usage: Usage | None) -> tuple[Source, ...]:
    """Each slot of the period is in exactly one. `usage` is None while it is held."""
    slots: Counter[Origin] = Counter()
    wh: Counter[Origin] = Counter()
    for number in metering.metered_days(span):
        confirmed = [value for value in billable_values.confirmed(metering.site, number) if value is not None]
        slots["confirmed"] += len(confirmed)
        wh["confirmed"] += sum(confirmed)
        slots["no_supply"] += SLOTS_PER_DAY - len(confirmed) - metering.measured(number).count(None)
    for estimate in metering.estimates(span).values():
        slots[estimate.method] += 1
        wh[estimate.method] += estimate.wh
    slots["missing"] = len(metering.gaps(span))
    slots["agreed"] = span.days * SLOTS_PER_DAY - slots.total()
    unmetered: dict[Origin, Decimal | None] = {"missing": None, "agreed": usage and in_kwh(usage.wh - wh.total())}
    found = (origin for origin in get_args(Origin) if slots[origin])
    return tuple(Source(origin, slots[origin], unmetered.get(origin, in_kwh(wh[origin]))) for origin in found)
