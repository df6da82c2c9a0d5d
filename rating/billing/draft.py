"""A bill in the making: what each voltage works out for itself, for the parts that both share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rating.billing.lines import Detail, Factor, Item
from rating.billing.totals import Volume
from rating.contracts.conditions import Conditions
from rating.contracts.periods import Span
from rating.exact import Exact
from rating.tariffs.price_book import MonthlyRates, PriceBook
from rating.tariffs.tariff import Tariff
from rating.tariffs.terms import Area
from rating.usage.band_shares import Energy

KwDays = tuple[Exact, int, Detail | None]
"""So many kW on so many days, and which days those are if they are not all of the bill's."""


@dataclass(slots=True, kw_only=True)
class Draft:
    """`tariff` and `conditions` are those of the first day, and `part` is the bill's days over the period's.

    `items` are all the lines so far, and `basic` and `energy_items` those of them that discounts are taken from.
    """

    book: PriceBook
    area: Area | None
    span: Span
    tariff: Tariff
    conditions: Conditions
    rates: MonthlyRates
    part: Factor | None
    energy: Energy
    volume: Volume
    kw_days: Callable[[], Iterable[KwDays]]
    power_factor: Factor | None = None
    basic: list[Item]
    energy_items: list[Item]
    items: list[Item]
