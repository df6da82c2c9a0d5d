import re
import tracemalloc
import warnings
from datetime import date
from decimal import ROUND_DOWN, ROUND_HALF_UP, ROUND_UP, Decimal
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rating.advice.figure_workings import figure_workings
from rating.errors import Refused
from rating.hold_reasons import Held
from rating.tariffs.figures import MAX_FIGURES
from rating.tariffs.formula_syntax import parse_steps
from rating.tariffs.price_book import PriceBook
from tests.support import builders as b

# The half hour's number in May, and 100 more in June.
SPOT = [
    *b.spot_prices("2026-05-01", "2026-06-01", [str(slot) for slot in range(48)]),
    *b.spot_prices("2026-06-01", "2026-07-01", [str(100 + slot) for slot in range(48)]),
]
JUNE = date(2026, 6, 3)
FUEL = b.event("fuel_prices", window_start="2026-01", crude="70000.5", lng="80000", coal="20000")


def book(*facts):
    return PriceBook(b.reference(), [*SPOT, FUEL, *facts])


def value(*steps, facts=()):
    return book(b.formula("p", *steps), *facts).figures.of("p", "2026-06", "tokyo").value()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1 + 0.2", "0.3"),
        ("1 / 3 * 3", "1"),
        ("2 - 3 * -(4 + +1) / 2", "9.5"),
        ("46_100 + .5 + 1e3", "47100.5"),
        ("123456789012345.123456789012", "123456789012345.123456789012"),
        ("round(-1.005, 2)", "-1.01"),
        ("round(46150, -2)", "46200"),
        ("cut(-1.009, places=2)", "-1.00"),
        ("up(-1.001, 2)", "-1.01"),
        ("up(1.01, 2)", "1.01"),
        ("min(3, 1, 2) + max(-1, -2)", "0"),
        ("crude(-5) + lng(-5) - coal(-5)", "130000.5"),
        ("spot(-1, 0)", "23.5"),
        ("spot(0, 1, hours=(8, 16))", "123.5"),
        ("spot(0, 1, hours=(23.5, 24))", "147"),
        ("(spot(-1, 0, day=21) - 23.5) * 31", "2000"),
        ("spot(-1, 0, 1, (0, 0.5))  # midnight", "0"),
    ],
)
def test_arithmetic_is_exact(text, expected):
    assert value(f"yen = {text}") == Fraction(expected)


def test_a_step_may_be_named_in_japanese_or_after_a_function():
    assert (
        value(
            "平均 = 1.5",
            "lng = lng(-5)",
            '単価 = 平均 * lng + figure("容量 2a")',
            facts=[b.figure("容量 2a", "2026-06", "1")],
        )
        == 120_001
    )


def test_a_step_may_carry_an_earlier_ones_value_on_under_its_name():
    workings = figure_workings(book(b.formula("p", "x = 7", "x = min(x, 5)", "x = x * 2")), "p", "2026-06", "tokyo")
    assert (workings.value, [step.value for step in workings.steps]) == (10, [7, 5, 10])


@given(st.decimals(-(10**9), 10**9, places=6), st.integers(-4, 6))
def test_rounding_agrees_with_the_decimal_module(number, places):
    for function, mode in {"round": ROUND_HALF_UP, "cut": ROUND_DOWN, "up": ROUND_UP}.items():
        assert value(f"x = {function}({number:f}, {places})") == number.quantize(Decimal(1).scaleb(-places), mode)


@pytest.mark.parametrize(
    ("step", "said"),
    [
        ("1 + 2", "must name one value"),
        ("y = z = 1", "must name one value"),
        ("y = 1; z = 2", "must name one value"),
        ("x = 2", "names x, as an earlier step does"),
        ("y = (1", "cannot be read"),
        ("y = 1\nz = 2", "cannot be read"),
        ("y = 1if x else 2", "cannot be read"),
        ("y = 0x10", "cannot be read"),
        ("y = y + 1", "uses y, which no earlier step names"),
        ("y = 9 ** 9 ** 9", "only numbers, names"),
        ("y = x.real", "only numbers, names"),
        ("y = True", "where a number is expected"),
        ("y = 'a' * 9", "where a number is expected"),
        ("y = 1e999999", "where a number is expected"),
        ("y = 1e15", "more than 15 digits"),
        ("y = abs(x)", "calls abs"),
        ("y = round(x)", "round(x, places)"),
        ("y = round(x, x)", "places as a whole number"),
        ("y = round(x, 999999999)", "places as a whole number"),
        ("y = min(x)", "two or more"),
        ("y = crude(-5.5)", "n as a whole number"),
        ("y = spot(-2, -2)", "an earlier month"),
        ("y = spot(-2, -1, day=29)", "from 1 to 28"),
        ("y = spot(-2, -1, a=1)", "spot(a, b, day, hours)"),
        ("y = spot(-2, -1, hours=(22, 8))", "rising hours"),
        ("y = figure(x)", "a name in quotes"),
        ("y = " + "-" * 400 + "1", "nests more than 50"),
        ("y = " + "1 + " * 200 + "1", "longer than 500"),
    ],
)
def test_a_mistake_is_refused_with_its_step_named(step, said):
    with pytest.raises(Refused, match=rf"steps\[1\] .*{re.escape(said)}"):
        parse_steps(("x = 1", step))


def test_a_given_figure_beats_one_for_all_areas_and_that_beats_the_latest_formula():
    known = book(
        b.formula("p", "yen = 1", first_bill_month="2026-02"),
        b.formula("p", "yen = 2", first_bill_month="2026-04"),
        b.figure("p", "2026-05", "3"),
        b.figure("p", "2026-05", "4", area="kansai"),
        b.figure("tokyo/p", "2026-05", "5"),
    )
    asked = [("03", "tokyo"), ("04", "tokyo"), ("05", "tokyo"), ("05", "kansai"), ("06", "kansai")]
    assert [known.figures.of("p", f"2026-{month}", area).value() for month, area in asked] == [1, 2, 3, 4, 2]
    with pytest.raises(Held, match="neither a value nor a formula for 2026-01"):
        known.figures.of("p", "2026-01", "tokyo").value()


def chain(length):
    return [b.formula(f"f{n}", f'x = figure("f{n - 1}") + 1' if n else "x = 0") for n in range(length)]


@pytest.mark.parametrize(
    ("steps", "facts", "said"),
    [
        (["x = 0", "y = 1 / x"], [], "its step y divides by zero"),
        (['x = figure("q")'], [b.formula("q", 'x = figure("p")')], "(p → q → p)"),
        (['x = figure("p")'], [], "(p → p)"),
        (['x = figure("q")'], [], "Figure q has neither"),
        (["x = crude(-4)"], [], "three months from 2026-02"),
        (["x = spot(0, 1, day=2)"], [], "2026-07-01 in tokyo"),
        (["x = spot(0, 1)"], b.spot_prices("2026-06-30", "2026-07-01", ["1"] * 47 + [None]), "2026-06-30 23:30"),
        (["x = spot()"], [], "has no one value"),
        (["x = 99999999", "y = x * x"], [], "more than 15 digits"),
        (["x0 = 1 / 7", *(f"x{n + 1} = x{n} * x{n}" for n in range(40))], [], "more than 100 digits"),
        (['x = figure("f2999")'], chain(3000), f"more than {MAX_FIGURES} figures"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_worked_out_holds_and_says_why(steps, facts, said):
    with pytest.raises(Held, match=re.escape(said)) as caught:
        value(*steps, facts=facts)
    assert caught.value.reason == "missing_price"


def test_the_longest_chain_of_the_deepest_steps_needs_no_deep_recursion():
    deep = [
        b.formula(f"f{n}", "x = " + "-" * 48 + (f'figure("f{n - 1}")' if n else "7")) for n in range(MAX_FIGURES - 1)
    ]
    assert value(f'x = figure("f{MAX_FIGURES - 2}")', facts=deep) == 7


def test_only_what_differs_by_the_half_hour_is_limited_in_its_whole_length():
    def day(first):
        long = b.formula("long", f"x0 = {first}", *(f"x{n + 1} = x{n}" + " + 1" * 40 for n in range(7)))
        return book(b.formula("p", 'x = spot() + figure("long")'), long).figures.of("p", "2026-06", "tokyo").on(JUNE)

    assert day("1").numerators[0] == 381
    with pytest.raises(Held, match="at most 500 numbers, names and operations"):
        day("spot()")


def test_a_blank_price_outside_a_means_hours_does_not_hold_it():
    blank = b.spot_prices("2026-06-30", "2026-07-01", ["100"] + [None] * 47)
    assert value("x = spot(0, 1, hours=(0, 0.5))", facts=blank) == 100


def test_a_figure_by_the_half_hour_may_rest_on_others_of_both_kinds():
    facts = (
        b.formula("p", 'x = figure("now") - figure("mean")'),
        b.formula("now", "x = spot() / 2"),
        b.formula("mean", "x = spot(-1, 0)"),
    )
    numerators, denominator = book(*facts).figures.of("p", "2026-06", "tokyo").on(JUNE)
    assert [Fraction(one, denominator) for one in numerators[:2]] == [Fraction("26.5"), 27]


def test_the_workings_go_as_far_as_the_inputs_do():
    known = book(b.formula("p", "a = spot(-1, 0) + crude(-5)", 'b = figure("q")', "c = a + b"))
    workings = figure_workings(known, "p", "2026-06", "tokyo")
    assert [step.value for step in workings.steps] == [Decimal("70024"), None, None]
    assert [one.of for one in workings.steps[0].inputs] == ["2026-05-01..2026-05-31", "2026-01..2026-03"]
    assert [event.identity for event in workings.events] == ["2020-01/p", "2026-01", "2026-05-01..2026-05-31/tokyo"]
    assert (workings.value, [one.name for one in workings.rests_on]) == (None, ["q"])


_ATOMS = [
    "0",
    "1",
    "-7",
    "0.000000000007",
    "999999999999999",
    "spot(-1, 0)",
    "crude(-5)",
    'figure("p")',
    "spot()",
    "x0",
]
_TERMS = st.recursive(
    st.sampled_from(_ATOMS[:7] * 5 + _ATOMS + ["last"] * 25),
    lambda terms: (
        st.builds("({} {} {})".format, terms, st.sampled_from("+-**//"), terms)
        | st.builds("{}({}, {})".format, st.sampled_from(["round", "cut", "up"]), terms, st.integers(-12, 12))
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), terms, terms)
    ),
    max_leaves=8,
)
_SCRAPS = [
    *_ATOMS,
    *"()[]{},.:;=*/-+@~%'\"\\#\n\0 ef_あ１",
    "**",
    "<<",
    " if ",
    " else ",
    "lambda",
    "for ",
    "min(",
    "9" * 400,
]
_NOISE = st.lists(st.sampled_from(_SCRAPS), max_size=12).map("".join) | st.text(max_size=20)


@pytest.mark.timeout(120)
@settings(max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(_TERMS, max_size=12), st.none() | _NOISE)
def test_any_text_is_refused_held_or_worked_out_in_little_memory(terms, noise):
    texts = ["1 / 3", *terms, *([] if noise is None else [noise])]
    steps = tuple(f"x{n} = {text.replace('last', f'x{n - 1}')}" for n, text in enumerate(texts))
    known = book(b.formula("p", *steps))
    tracemalloc.start()
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            parse_steps(steps)
        result = figure_workings(known, "p", "2026-06", "tokyo")
        is_sound = abs(result.value) < 10**15 if result.message is None else result.value is None
    except Refused as refusal:
        is_sound = refusal.message.startswith("steps[")
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert (is_sound, warned, peak < 5 * 2**20) == (True, [], True)
