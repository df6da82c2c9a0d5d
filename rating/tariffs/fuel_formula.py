"""The fuel cost adjustment formula."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from rating.events import FuelPrices
from rating.exact import rounded, to_places
from rating.tariffs.terms import FuelFormula, FuelPart

WINDOW_LAG_MONTHS = 5
_PRINTED_GROSS_RATE = Fraction(11, 10)


class FuelRate(NamedTuple):
    """Yen per kWh, and yen for a whole minimum block where that has an amount of its own."""

    yen_per_kwh: Decimal
    block_yen: Decimal | None = None


def by_formula(formula: FuelFormula, prices: FuelPrices, gross_rate: Fraction, cap: Decimal | None = None) -> FuelRate:
    """`gross_rate` is 1 plus the tax that the result should include."""
    parts = [(formula.mainland, cap), *([(formula.island, None)] if formula.island else [])]
    gaps = [(part, _average(part, prices, limit) - Fraction(part.base_price)) for part, limit in parts]
    unit = sum(_amount(gap, part.base_unit, gross_rate) for part, gap in gaps)
    if formula.mainland.block_base_unit is None:
        return FuelRate(to_places(unit, 2))
    block = sum(_amount(gap, part.block_base_unit, gross_rate) for part, gap in gaps if part.block_base_unit)
    return FuelRate(to_places(unit, 2), to_places(block, 2))


def _average(part: FuelPart, prices: FuelPrices, cap: Decimal | None) -> Fraction:
    pairs = (prices.crude, part.crude), (prices.lng, part.lng), (prices.coal, part.coal)
    average = 100 * rounded(sum((rounded(price) * Fraction(weight) for price, weight in pairs), Fraction()) / 100)
    return Fraction(average if cap is None else min(cap, Decimal(average)))


def _amount(gap: Fraction, base_unit: Decimal, gross_rate: Fraction) -> Fraction:
    unit = to_places(Fraction(base_unit) * gross_rate / _PRINTED_GROSS_RATE, 3)
    return Fraction(to_places(gap * Fraction(unit) / 1000, 2))
