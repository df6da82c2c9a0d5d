"""The most that one more kWh can add to a bill, which says how far off a limit in yen must still be."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from rating.contracts.contract_life import Life
from rating.contracts.periods import Span, days_between
from rating.tariffs.price_book import MonthlyRates, PriceBook
from rating.tariffs.tariff import Tariff, gross_rate
from rating.tariffs.terms import Area, area_of
from rating.usage.demand import rules_of


def dearest_kwh_yen(book: PriceBook, life: Life, span: Span, first: Tariff, lists: Iterable[Tariff]) -> Fraction:
    """`lists` are all of the period's, and `first` is its first day's."""
    area = area_of(life.contract.supply_point)
    rates = book.monthly_rates(first, area, span.bill_month)
    uplift = rules_of(first).temporary_multiplier if life.contract.temporary else Decimal(1)
    extras = sum(price for price in _extras(book, first, area, span) if price > 0)
    return max(_dearest(tariff, rates, uplift, extras) for tariff in lists)


def _extras(book: PriceBook, tariff: Tariff, area: Area | None, span: Span) -> Iterator[Fraction]:
    for extra in tariff.prices.extras:
        if extra.per == "kWh":
            yield Fraction(book.extra_price(extra, area, span.bill_month))
        elif extra.per == "half_hour":
            days = map(book.extra_by_day(extra, area, span.bill_month), days_between(span.start, span.end))
            yield max(Fraction(max(numerators), denominator) for numerators, denominator in days)


@lru_cache(maxsize=1024)
def _dearest(tariff: Tariff, rates: MonthlyRates, uplift: Decimal, extras: Fraction | int) -> Fraction:
    prices = tariff.prices
    listed = [tier.yen for tier in prices.tiers] + [band.yen for band in prices.bands]
    listed += [tier.yen for band in prices.bands for tier in band.above]
    fuel = max(Fraction(rates.fuel.yen_per_kwh if rates.fuel else 0), Fraction())
    taxed = Fraction(max(listed)) * Fraction(uplift) + fuel + extras
    return taxed * (1 if prices.tax_included else gross_rate(tariff.tax_percent)) + Fraction(rates.levy)
