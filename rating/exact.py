"""Exact numbers: the only ways they are rounded, and the only way they are shown."""

from decimal import Decimal
from fractions import Fraction

Exact = int | Decimal | Fraction

# A Decimal with more places than this prints with an exponent when it is small.
_PLACES_SHOWN = 6


def divide_rounded(numerator: int, denominator: int) -> int:
    """Half up, away from zero. The denominator is positive."""
    whole = (2 * abs(numerator) + denominator) // (2 * denominator)
    return whole if numerator >= 0 else -whole


def divide_cut(numerator: int, denominator: int) -> int:
    """Toward zero. The denominator is positive."""
    return numerator // denominator if numerator >= 0 else -(-numerator // denominator)


def rounded(value: Exact) -> int:
    return divide_rounded(*value.as_integer_ratio())


def cut(value: Exact) -> int:
    return divide_cut(*value.as_integer_ratio())


def fixed(units: int, places: int) -> Decimal:
    """`units` of 10^-`places`. Built from text, so that no decimal context can round it."""
    return Decimal(f"{units}e-{places}")


def to_places(value: Exact, places: int) -> Decimal:
    numerator, denominator = value.as_integer_ratio()
    return fixed(divide_rounded(numerator * 10**places, denominator), places)


def text(value: Exact, places: int = _PLACES_SHOWN) -> str:
    """The same text for equal numbers: no trailing zeros and no exponent."""
    numerator, denominator = value.as_integer_ratio()
    if denominator == 1:
        return str(numerator)
    return str(to_places(value, places)).rstrip("0").rstrip(".")


def plain(value: Exact) -> Decimal:
    return Decimal(text(value))
