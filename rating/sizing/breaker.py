"""Contract size from a main breaker."""

from fractions import Fraction

from rating.events import Breaker, Wiring

_VOLTS: dict[Wiring, Fraction] = {
    "1p2w100": Fraction(100),
    "1p2w200": Fraction(200),
    "1p3w": Fraction(200),
    "3p3w": 200 * Fraction("1.732"),
}


def breaker_kva(breaker: Breaker) -> Fraction:
    """Unrounded. The terms take the power factor as 100%, so this is also the kW."""
    return Fraction(breaker.amperes) * _VOLTS[breaker.wiring] / 1000
