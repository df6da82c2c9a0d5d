"""Estimates for the slots that a `fill_gaps` agreement covers and the meter never confirmed.

Nothing after the agreement's last day is used, so that a bill closed this way is not revised by next month's values.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Literal, NamedTuple

from rating.exact import divide_rounded
from rating.tariffs.days_off import banks_open
from rating.timeline import SLOTS_PER_DAY, day_date
from rating.usage.billable_values import DayValues
from rating.usage.meter_days import NO_VALUES
from rating.usage.site_history import Site

LONGEST_INTERPOLATION_SLOTS = 4
LOOK_BACK_DAYS = 28
LIKE_DAYS = 6

Method = Literal["provisional", "interpolated", "like_days"]


class Estimate(NamedTuple):
    wh: int
    method: Method


class GapFiller:
    """For the agreed day numbers `days`. `measured` gives a day's values that need no estimate."""

    def __init__(self, site: Site, days: range, measured: Callable[[int], DayValues]) -> None:
        self._site = site
        self._source = range(days.start - LOOK_BACK_DAYS, days.stop)
        self._measured = cache(measured)
        self._estimated: dict[int, dict[int, Estimate]] = {}
        self._drawn_on: defaultdict[int, set[int]] = defaultdict(set)

    def estimates(self, number: int) -> dict[int, Estimate]:
        """By slot, for one day. A gap with nothing to go by is left out."""
        if number not in self._estimated:
            self._estimated[number] = self._estimate_day(number)
        return self._estimated[number]

    def drawn_on(self, number: int) -> set[int]:
        """The day numbers whose values went into one day's estimates."""
        self.estimates(number)
        return self._drawn_on[number]

    def _estimate_day(self, number: int) -> dict[int, Estimate]:
        first = number * SLOTS_PER_DAY
        gaps = [slot for slot, value in enumerate(self._measured(number), first) if value is None]
        if not gaps:
            return {}
        self._site.need(self._source.start)
        like = self._like_days(number)
        return {slot: estimate for slot in gaps if (estimate := self._estimate(slot, like))}

    def _estimate(self, slot: int, like: list[list[int]]) -> Estimate | None:
        if (value := self._known(slot)) is not None:
            return Estimate(value, "provisional")
        return self._interpolated(slot) or self._from_like_days(slot, like)

    def _known(self, slot: int) -> int | None:
        number, index = divmod(slot, SLOTS_PER_DAY)
        if number not in self._source:
            return None
        value = self._measured(number)[index]
        return self._site.days.get(number, NO_VALUES).wh.values[index] if value is None else value

    def _neighbour(self, slot: int, step: int) -> tuple[int, int] | None:
        for distance in range(1, LONGEST_INTERPOLATION_SLOTS + 1):
            if (value := self._known(slot + step * distance)) is not None:
                return distance, value
        return None

    def _interpolated(self, slot: int) -> Estimate | None:
        before, after = self._neighbour(slot, -1), self._neighbour(slot, 1)
        if not before or not after or before[0] + after[0] - 1 > LONGEST_INTERPOLATION_SLOTS:
            return None
        ends = slot - before[0], slot + after[0]
        self._drawn_on[slot // SLOTS_PER_DAY].update(end // SLOTS_PER_DAY for end in ends)
        return Estimate(
            divide_rounded(before[1] * after[0] + after[1] * before[0], before[0] + after[0]), "interpolated"
        )

    def _like_days(self, number: int) -> list[list[int]]:
        """Days with values, the nearest first: those of the same kind (business day or not), then the others."""
        others = sorted((n for n in self._site.days if n in self._source), key=lambda n: (abs(n - number), n))
        kind = banks_open(day_date(number))
        return [[n for n in others if banks_open(day_date(n)) == wanted] for wanted in (kind, not kind)]

    def _from_like_days(self, slot: int, like: list[list[int]]) -> Estimate | None:
        number, index = divmod(slot, SLOTS_PER_DAY)
        for days in like:
            known = ((n, value) for n in days if (value := self._site.days[n].wh.values[index]) is not None)
            if values := dict(islice(known, LIKE_DAYS)):
                self._drawn_on[number].update(values)
                return Estimate(divide_rounded(sum(values.values()), len(values)), "like_days")
        return None
