"""Values that are not half an hour apart, and what to call them."""

from collections.abc import Sequence

from producers.files.opening.source import Mistake
from rating.messages import say

DAILY = say("values_daily", "the values are daily, which is not 30-minute data; ask for the 30-minute values (30分値)")
HOURLY = say(
    "values_hourly",
    "the values are hourly or coarser, which is not 30-minute data; ask for the 30-minute values (30分値)",
)
FINER = say(
    "not_half_hourly",
    "many of its times are not half an hour apart, and only 30-minute values are read; ask for the "
    "30-minute values (30分値)",
)
MOST_STRAYS = 10
"""Rows between the half hours that may be left out. With more, those that stay hold only part of their half hours."""


class OffGrid(Mistake):
    """A time that is not on the half hour."""


class BeyondTheDay(Mistake):
    """A slot number above 48, as where quarter hours are numbered."""


def called(values_a_day: float) -> str | None:
    """With room for a row's number and a total."""
    if 24 <= values_a_day <= 26:
        return HOURLY
    return FINER if values_a_day >= 96 else DAILY if values_a_day < 20 else None


def are_hours_apart(slots: Sequence[int], values: Sequence[int | None]) -> bool:
    """As for an hourly meter among others, or in a form that has room for half hours."""
    halves = [slot % 2 for slot, value in zip(slots, values, strict=True) if value is not None]
    return len(halves) >= 24 and len(set(halves)) == 1
