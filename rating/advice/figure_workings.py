"""How a figure was arrived at: each step's value, what the step read, and the events behind that."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from functools import partial

from msgspec import Struct

from rating.advice.evidence import EventUsed, described
from rating.contracts.periods import Span, days_between
from rating.events import FuelPrices, MarketArea, PriceFact, PriceList, SpotPrices
from rating.exact import to_places
from rating.hold_reasons import Held
from rating.tariffs.figures import MonthFigure, inputs_of, steps_of
from rating.tariffs.formula_arithmetic import Unworkable, step_values
from rating.tariffs.formula_syntax import MAX_PLACES, FuelPrice, Input, OtherFigure, SpotMean, SpotNow
from rating.tariffs.market import WHOLE_DAY, days_of
from rating.tariffs.price_book import PriceBook
from rating.timeline import SLOTS_PER_DAY, Month, add_months, first_slot, slot_date, slot_start, time_label


class InputValue(Struct, frozen=True, kw_only=True):
    """`function` is the formula's, and `of` the days and hours, the window or the name that it came to mean."""

    function: str
    of: str
    value: Decimal | None


class StepValue(Struct, frozen=True, kw_only=True):
    name: str
    text: str
    value: Decimal | None
    inputs: tuple[InputValue, ...]


class FigureWorkings(Struct, frozen=True, kw_only=True):
    """Values are shown to 12 places, and are None if unknown: then `message` and `remedy` are the hold's.

    A figure that was given has no `steps`. One that is `by_half_hour` is shown for the half hour that begins `at`.
    `events` include those of the figures that it `rests_on`.
    """

    name: str
    bill_month: Month
    area: MarketArea
    value: Decimal | None
    steps: tuple[StepValue, ...]
    by_half_hour: bool
    at: datetime | None
    message: str | None
    remedy: str | None
    rests_on: tuple["FigureWorkings", ...] = ()
    events: tuple[EventUsed, ...] = ()


def figure_workings(
    book: PriceBook, name: str, month: Month, area: MarketArea, slot: int | None = None, days: Sequence[date] = ()
) -> FigureWorkings:
    """For a figure by the half hour, `slot` is the one to show, and `days` are all whose prices were used."""
    figure = book.figures.of(name, month, area)
    others = tuple(_workings(book.figures.of(one, month, area), slot) for one in figure.sources if one != name)
    events = tuple(_events(book, figure, days or ([] if slot is None else [slot_date(slot)])))
    return _workings(figure, slot, others, events)


def figures_of_bill(book: PriceBook, prices: PriceList, area: MarketArea, span: Span) -> tuple[FigureWorkings, ...]:
    """A figure by the half hour is shown at its dearest in the bill."""
    days, found = list(days_between(span.start, span.end)), []
    by_half_hour = {extra.figure for extra in prices.extras if extra.per == "half_hour"}
    for name in dict.fromkeys(extra.figure for extra in prices.extras if extra.figure):
        slot = _slot_to_show(book.figures.of(name, span.bill_month, area), days) if name in by_half_hour else None
        found.append(figure_workings(book, name, span.bill_month, area, slot, days if name in by_half_hour else ()))
    return tuple(found)


def _slot_to_show(figure: MonthFigure, days: Sequence[date]) -> int:
    """The dearest, or else the first that has no value."""
    dearest = []
    for day in days:
        try:
            numerators, denominator = figure.on(day)
        except Held:
            slots = range(first_slot(day), first_slot(day) + SLOTS_PER_DAY)
            return next(slot for slot in slots if isinstance(_outcome(figure, slot), Held))
        dearest.append((-Fraction(max(numerators), denominator), first_slot(day) + numerators.index(max(numerators))))
    return min(dearest)[1]


def _outcome(figure: MonthFigure, slot: int | None) -> Fraction | Held:
    try:
        return figure.value(_spot(figure, slot))
    except Held as held:
        return held


def _spot(figure: MonthFigure, slot: int | None) -> int | None:
    if slot is None or not figure.is_half_hourly:
        return None
    return figure.spot_on(slot_date(slot), range(slot % SLOTS_PER_DAY, slot % SLOTS_PER_DAY + 1))[0]


def _workings(
    figure: MonthFigure,
    slot: int | None,
    rests_on: tuple[FigureWorkings, ...] = (),
    events: tuple[EventUsed, ...] = (),
) -> FigureWorkings:
    outcome = _outcome(figure, slot)
    return FigureWorkings(
        name=figure.name,
        bill_month=figure.month,
        area=figure.area,
        value=None if isinstance(outcome, Held) else _shown(outcome),
        steps=tuple(_steps(figure, slot)),
        by_half_hour=figure.is_half_hourly,
        at=slot_start(slot) if slot is not None and figure.is_half_hourly else None,
        message=outcome.message if isinstance(outcome, Held) else None,
        remedy=outcome.remedy if isinstance(outcome, Held) else None,
        rests_on=rests_on,
        events=events,
    )


def _steps(figure: MonthFigure, slot: int | None) -> Iterator[StepValue]:
    steps, spot = steps_of(figure.sources[figure.name]), None
    with suppress(Held):
        spot = _spot(figure, slot)
    values: list[Decimal] = []
    with suppress(Held, Unworkable):
        for value in step_values(steps, partial(figure.read, spot=spot)):
            values.append(_shown(value))
    for at, step in enumerate(steps):
        inputs = tuple(_input(figure, one, slot, spot) for one in step.inputs)
        yield StepValue(name=step.name, text=step.text, value=values[at] if at < len(values) else None, inputs=inputs)


def _input(figure: MonthFigure, one: Input, slot: int | None, spot: int | None) -> InputValue:
    value = None
    with suppress(Held):
        value = _shown(figure.read(one, spot))
    match one:
        case OtherFigure():
            return InputValue(function="figure", of=one.name, value=value)
        case FuelPrice():
            first, last = (add_months(figure.month, one.months + n) for n in (0, 2))
            return InputValue(function=one.fuel, of=f"{first}..{last}", value=value)
        case SpotNow():
            return InputValue(
                function="spot", of="" if slot is None else f"{slot_start(slot):%Y-%m-%d %H:%M}", value=value
            )
        case SpotMean():
            first_day, *_, last_day = days_of(one, figure.month)
            hours = "" if one.slots == WHOLE_DAY else f" {time_label(one.slots.start)}-{time_label(one.slots.stop)}"
            return InputValue(function="spot", of=f"{first_day}..{last_day}{hours}", value=value)


def _shown(value: Fraction) -> Decimal:
    return Decimal(f"{to_places(value, MAX_PLACES):f}".rstrip("0").rstrip("."))


def _events(book: PriceBook, figure: MonthFigure, billed_days: Sequence[date]) -> Iterator[EventUsed]:
    inputs = [one for source in figure.sources.values() for one in inputs_of(source)]
    windows = sorted({add_months(figure.month, one.months) for one in inputs if isinstance(one, FuelPrice)})
    facts: list[PriceFact | None] = [*figure.sources.values(), *(book.find(FuelPrices, one) for one in windows)]
    for fact in filter(None, facts):
        yield described(fact, shipped=any(fact is one for one in book.reference.facts))
    days = {day for one in set(inputs) if isinstance(one, SpotMean) for day in days_of(one, figure.month)}
    yield from _spot_events(book, figure.area, sorted(days.union(billed_days) if figure.is_half_hourly else days))


def _spot_events(book: PriceBook, area: MarketArea, days: Sequence[date]) -> Iterator[EventUsed]:
    """One for each run of days, with its latest stamp."""
    runs: list[list[SpotPrices]] = []
    for event in filter(None, (book.figures.market.spot_event(area, day) for day in days)):
        if not runs or (event.date - runs[-1][-1].date).days > 1:
            runs.append([])
        runs[-1].append(event)
    for run in runs:
        identity = f"{run[0].date}..{run[-1].date}/{area}" if len(run) > 1 else run[0].identity
        yield EventUsed(type="spot_prices", identity=identity, issued_at=max(event.issued_at for event in run))
