"""Working out a formula's steps, exactly."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial

from rating.exact import divide_cut, divide_rounded
from rating.messages import said_by, say
from rating.tariffs.formula_syntax import MAX_DIGITS, Earlier, Input, Operation, Step, Term

_MAX_DENOMINATOR_DIGITS = 100

_TOO_LARGE = 10**MAX_DIGITS
_TOO_FINE = 10**_MAX_DENOMINATOR_DIGITS


class Unworkable(ArithmeticError):
    """`fault` completes a sentence whose subject is the step."""

    def __init__(self, step: Step, fault: str) -> None:
        super().__init__(fault)
        self.step, self.fault = step, fault


def _divide_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator) if numerator >= 0 else numerator // denominator


def _to_places(divide: Callable[[int, int], int], value: Fraction, places: Fraction) -> Fraction:
    scale: int = 10 ** abs(places.numerator)
    if places.numerator < 0:
        return Fraction(divide(value.numerator, value.denominator * scale) * scale)
    return Fraction(divide(value.numerator * scale, value.denominator), scale)


_OPERATIONS: dict[str, Callable[..., Fraction]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "min": min,
    "max": max,
    "round": partial(_to_places, divide_rounded),
    "cut": partial(_to_places, divide_cut),
    "up": partial(_to_places, _divide_up),
}


def step_values(steps: Sequence[Step], read: Callable[[Input], Fraction]) -> Iterator[Fraction]:
    """Each step's value in turn. Raises `Unworkable`, and whatever `read` does."""
    earlier: dict[str, Fraction] = {}
    for step in steps:
        try:
            earlier[step.name] = _value(step.term, earlier, read)
        except ZeroDivisionError:
            raise Unworkable(step, say("divides_by_zero", "divides by zero")) from None
        except OverflowError as error:
            raise Unworkable(step, said_by(error)) from None
        yield earlier[step.name]


def _value(term: Term, earlier: Mapping[str, Fraction], read: Callable[[Input], Fraction]) -> Fraction:
    if isinstance(term, Operation):
        return _bounded(_OPERATIONS[term.name](*[_value(one, earlier, read) for one in term.operands]))
    if isinstance(term, Earlier):
        return earlier[term.name]
    return term if isinstance(term, Fraction) else read(term)


def _bounded(value: Fraction) -> Fraction:
    """Else a few steps that each square the last would fill the memory."""
    if abs(value.numerator) >= _TOO_LARGE * value.denominator:
        raise OverflowError(say("number_too_large", "gives a number of more than {most} digits", most=MAX_DIGITS))
    if value.denominator >= _TOO_FINE:
        raise OverflowError(
            say(
                "fraction_too_fine",
                "gives a fraction of more than {most} digits, so round something sooner",
                most=_MAX_DENOMINATOR_DIGITS,
            )
        )
    return value
