"""Reading a formula's steps into a tree. Its text comes from a user, so it is parsed and never executed."""

import ast
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from rating.errors import Refused
from rating.messages import said_by, say

_MAX_STEPS = 50
_MAX_CHARACTERS = 500
_MAX_DEPTH = 50
MAX_MONTHS = 36
MAX_PLACES = 12
MAX_DIGITS = 15
"""Before the decimal point, in a number that is written or worked out."""

_NUMBER = re.compile(r"(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9_]+)(?:[eE][+-]?[0-9]{1,2})?")
# Python's parser would warn of an odd escape or of `1if`, and pass over what follows a line break.
_STRAY = re.compile(r"[\\\x00-\x1f\ud800-\udfff]|(?<![\w.])[0-9.][0-9._]*(?![eE][+-]?[0-9])[^\W0-9_]")
_QUOTED = re.compile(r"""(?<!\w)(?:"[^"\\\x00-\x1f\ud800-\udfff]*"|'[^'\\\x00-\x1f\ud800-\udfff]*')""")
_OPERATORS: dict[type[ast.operator], str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_PARAMETERS = {
    **dict.fromkeys(["round", "cut", "up"], ("x", "places")),
    **dict.fromkeys(["min", "max"], ()),
    **dict.fromkeys(["crude", "lng", "coal"], ("n",)),
    "spot": ("a", "b", "day", "hours"),
    "figure": ("name",),
}
_OPTIONAL = ("day", "hours")


class Earlier(Struct, frozen=True):
    """The value of an earlier step."""

    name: str


class Operation(Struct, frozen=True):
    """One of the four operators, or a function of numbers alone."""

    name: str
    operands: tuple["Term", ...]


class FuelPrice(Struct, frozen=True):
    fuel: str
    months: int


class SpotMean(Struct, frozen=True):
    """`slots` are the half hours of each day that count."""

    first_month: int
    end_month: int
    day: int
    slots: range


class SpotNow(Struct, frozen=True):
    """The price of the half hour being billed."""


class OtherFigure(Struct, frozen=True):
    name: str


Input = FuelPrice | SpotMean | SpotNow | OtherFigure
Term = Fraction | Earlier | Operation | Input


class Step(NamedTuple):
    """`text` is what follows the equals sign, and `inputs` are what it reads from outside the formula."""

    name: str
    text: str
    term: Term
    inputs: tuple[Input, ...]


class _Mistake(Exception):
    """Completes a sentence whose subject is the step."""


@lru_cache(maxsize=1024)
def parse_steps(texts: tuple[str, ...]) -> tuple[Step, ...]:
    """Raises `Refused`, naming the step at fault."""
    if not 1 <= len(texts) <= _MAX_STEPS:
        raise Refused(
            "out_of_range",
            say(
                "step_count",
                "steps must be a list of 1 to {most}, not of {count:,}.",
                most=_MAX_STEPS,
                count=len(texts),
            ),
        )
    steps: list[Step] = []
    for at, text in enumerate(texts):
        try:
            steps.append(_Reader(text.strip(), [step.name for step in steps]).step())
        except _Mistake as mistake:
            shown = text if len(text) <= 80 else text[:80] + "…"
            message = say(
                "step_refused", "steps[{at}] ({shown!r}) {mistake}.", at=at, shown=shown, mistake=said_by(mistake)
            )
            raise Refused("invalid_value", message) from None
    return tuple(steps)


def parts_of(term: Term) -> Iterator[Term]:
    """The term itself, and all that it is made of."""
    yield term
    if isinstance(term, Operation):
        for operand in term.operands:
            yield from parts_of(operand)


class _Reader:
    def __init__(self, text: str, earlier: Sequence[str]) -> None:
        self._text = text
        self._earlier = earlier

    def step(self) -> Step:
        match self._statements():
            case [ast.Assign(targets=[ast.Name(id=name)], value=value)]:
                term = self._term(value, 0)
                # `x = min(x, 5)` is meant, but a name that is simply used again is more likely a slip.
                if name in self._earlier and Earlier(name) not in parts_of(term):
                    raise _Mistake(say("step_named_twice", "names {name}, as an earlier step does", name=name))
                inputs = dict.fromkeys(part for part in parts_of(term) if isinstance(part, Input))
                return Step(name, self._text.partition("=")[2].strip(), term, tuple(inputs))
        raise _Mistake(say("step_names_nothing", "must name one value, as in 'yen = round(average * 1.1, 2)'"))

    def _statements(self) -> list[ast.stmt]:
        if len(self._text) > _MAX_CHARACTERS:
            raise _Mistake(say("step_too_long", "is longer than {most} characters", most=_MAX_CHARACTERS))
        if stray := _STRAY.search(_QUOTED.sub("''", self._text)):
            raise _Mistake(say("step_stray", "cannot be read at {stray!r}", stray=stray[0]))
        try:
            return ast.parse(self._text).body
        except SyntaxError as error:
            raise _Mistake(say("step_syntax", "cannot be read ({error})", error=error.msg.rstrip("."))) from None
        except (RecursionError, MemoryError):
            raise _Mistake(say("step_too_deep", "nests more than {most} deep", most=_MAX_DEPTH)) from None

    def _source(self, node: ast.expr) -> str:
        return self._text.encode()[node.col_offset : node.end_col_offset].decode()

    def _term(self, node: ast.expr, depth: int) -> Term:
        if depth > _MAX_DEPTH:
            raise _Mistake(say("step_too_deep", "nests more than {most} deep", most=_MAX_DEPTH))
        match node:
            case ast.Constant():
                return self._number(node)
            case ast.Name(id=name):
                if name not in self._earlier:
                    raise _Mistake(say("step_unknown_name", "uses {name}, which no earlier step names", name=name))
                return Earlier(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._term(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                term = self._term(node.operand, depth + 1)
                return -term if isinstance(term, Fraction) else Operation("-", (Fraction(0), term))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                operands = self._term(node.left, depth + 1), self._term(node.right, depth + 1)
                return Operation(_OPERATORS[type(node.op)], operands)
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, node, depth + 1)
        raise _Mistake(
            say(
                "step_not_allowed",
                "has {text!r}, but only numbers, names, + - * / and functions are allowed",
                text=self._source(node)[:60],
            )
        )

    def _number(self, node: ast.expr) -> Fraction:
        """From the text, since the parser has made a float of it."""
        if not _NUMBER.fullmatch(text := self._source(node)):
            raise _Mistake(say("step_not_number", "has {text!r} where a number is expected", text=text[:60]))
        number = Fraction(text.replace("_", ""))
        if number >= 10**MAX_DIGITS or (number * 10**MAX_PLACES).denominator != 1:
            raise _Mistake(
                say(
                    "step_long_number",
                    "has a number with more than {digits} digits or {places} decimal places",
                    digits=MAX_DIGITS,
                    places=MAX_PLACES,
                )
            )
        return number

    def _call(self, name: str, call: ast.Call, depth: int) -> Term:
        if name not in _PARAMETERS:
            raise _Mistake(
                say(
                    "step_unknown_function",
                    "calls {name}, but the functions are {known}",
                    name=name,
                    known=", ".join(_PARAMETERS),
                )
            )
        if name in ("min", "max"):
            if len(call.args) < 2 or call.keywords:
                raise _Mistake(say("step_needs_two", "must give {name} two or more values", name=name))
            return Operation(name, tuple(self._term(one, depth) for one in call.args))
        if name == "spot" and not call.args and not call.keywords:
            return SpotNow()
        given = _arguments(name, call)
        if name == "spot":
            return self._spot_mean(given)
        if name == "figure":
            return _other_figure(given["name"])
        if "n" in given:
            return FuelPrice(name, self._whole(given, "n", -MAX_MONTHS, MAX_MONTHS))
        places = self._whole(given, "places", -MAX_PLACES, MAX_PLACES)
        return Operation(name, (self._term(given["x"], depth), Fraction(places)))

    def _whole(self, given: dict[str, ast.expr], name: str, low: int, high: int) -> int:
        """Written out, so that what a formula reads is known without working it out."""
        number = self._term(given[name], _MAX_DEPTH - 1) if _is_literal(given[name]) else None
        if not isinstance(number, Fraction) or number.denominator != 1 or not low <= number <= high:
            raise _Mistake(
                say(
                    "step_needs_whole",
                    "must give {name} as a whole number from {low} to {high}",
                    name=name,
                    low=low,
                    high=high,
                )
            )
        return int(number)

    def _spot_mean(self, given: dict[str, ast.expr]) -> SpotMean:
        first, end = (self._whole(given, name, -MAX_MONTHS, MAX_MONTHS) for name in "ab")
        if first >= end:
            raise _Mistake(
                say(
                    "step_months_reversed",
                    "must give spot an earlier month and then a later one, not {first} and {end}",
                    first=first,
                    end=end,
                )
            )
        day = self._whole(given, "day", 1, 28) if "day" in given else 1
        return SpotMean(first, end, day, self._slots(given["hours"]) if "hours" in given else range(48))

    def _slots(self, hours: ast.expr) -> range:
        match hours:
            case ast.Tuple(elts=[ast.Constant() as one, ast.Constant() as other]):
                first, end = 2 * self._number(one), 2 * self._number(other)
                if first < end <= 48 and first.denominator == end.denominator == 1:
                    return range(int(first), int(end))
        raise _Mistake(
            say("step_hours", "must give hours as two rising hours or half hours from 0 to 24, such as (8, 16.5)")
        )


def _is_literal(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def _arguments(function: str, call: ast.Call) -> dict[str, ast.expr]:
    names = _PARAMETERS[function]
    given = dict(zip(names, call.args, strict=False)) | {str(word.arg): word.value for word in call.keywords}
    needed = {name for name in names if name not in _OPTIONAL}
    if len(given) != len(call.args) + len(call.keywords) or not needed <= given.keys() <= set(names):
        raise _Mistake(
            say("step_call", "must call it as {function}({names})", function=function, names=", ".join(names))
        )
    return given


def _other_figure(node: ast.expr) -> OtherFigure:
    if not isinstance(node, ast.Constant) or not isinstance(node.value, str) or not node.value.strip():
        raise _Mistake(say("step_figure_name", 'must give figure a name in quotes, as in figure("capacity")'))
    return OtherFigure(node.value)
