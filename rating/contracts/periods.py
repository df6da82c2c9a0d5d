"""Bill months and the days that each covers."""

from calendar import monthrange
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from functools import lru_cache

from msgspec import Struct

from rating.events import Contract, MeterRead
from rating.timeline import Month, add_months, month_of

ONE_DAY = timedelta(days=1)

months_on = lru_cache(maxsize=8192)(add_months)


@lru_cache(maxsize=8192)
def day_in_month(month: Month, day: int) -> date:
    """That day of the month, or the last of a shorter one."""
    year, number = int(month[:4]), int(month[5:])
    return date(year, number, min(day, monthrange(year, number)[1]))


def months_after(day: date, count: int) -> date:
    return day_in_month(add_months(month_of(day), count), day.day)


def days_between(start: date, end: date) -> Iterator[date]:
    return map(date.fromordinal, range(start.toordinal(), end.toordinal()))


class Span(Struct, frozen=True):
    """A contract's days, `start` to `end`, within the metering period `opens` to `closes`."""

    bill_month: Month
    start: date
    end: date
    opens: date
    closes: date

    @property
    def days(self) -> int:
        return (self.end - self.start).days

    @property
    def metering_days(self) -> int:
        return (self.closes - self.opens).days

    @property
    def last_day(self) -> date:
        return self.end - ONE_DAY


class Calendar:
    """When each bill month closes for one contract. `misdated` reads are out of order, and move nothing."""

    def __init__(self, contract: Contract, reads: Mapping[Month, MeterRead], high_voltage: bool) -> None:
        changes = tuple([(change.date, change.reading_day) for change in contract.changes if change.reading_day])
        read_on = tuple([(month, read.date) for month, read in reads.items()])
        self._route = _route(contract.reading_day, changes, high_voltage, read_on)
        self.misdated = {month: reads[month] for month in self._route.misdated}

    def close(self, month: Month) -> date:
        """The first day after a month's metering period."""
        return _bounds(self._route, month)[1]

    def open(self, month: Month) -> date:
        return _bounds(self._route, month)[0]

    def span(self, month: Month, start: date, end: date | None) -> Span | None:
        """Those of these days that are in a month, if any are."""
        return _span(self._route, month, start, end)

    def nominal_close(self, month: Month) -> date:
        return self._route.nominal_close(month)

    def month_holding(self, day: date) -> Month:
        return _month_holding(self._route, day)


class _Route:
    """The dates of a calendar. Meters that are read on the same days share one, and what is worked out from it."""

    def __init__(
        self,
        reading_day: int,
        changes: Iterable[tuple[date, int]],
        high_voltage: bool,
        read_on: Iterable[tuple[Month, date]],
    ) -> None:
        self._reading_day, self._changes, self._high_voltage = reading_day, sorted(changes), high_voltage
        self._read_on = dict(read_on)
        self.misdated: list[Month] = []
        while out_of_order := [month for month in self._read_on if not self._in_order(month)]:
            self.misdated += out_of_order
            for month in out_of_order:
                del self._read_on[month]

    def close(self, month: Month) -> date:
        return self._read_on.get(month) or self.nominal_close(month)

    def bounds(self, month: Month) -> tuple[date, date]:
        return self.close(months_on(month, -1)), self.close(month)

    def span(self, month: Month, start: date, end: date | None) -> Span | None:
        opens, closes = _bounds(self, month)
        if start >= closes or (end is not None and end <= max(start, opens)):
            return None
        return Span(month, max(opens, start), min(closes, end or closes), opens, closes)

    def nominal_close(self, month: Month) -> date:
        close = self._reading_date(month, self._reading_day)
        for changed_on, reading_day in self._changes:
            # A change moves no close that has passed, and moves none into the past.
            if changed_on < close and changed_on <= (moved := self._reading_date(month, reading_day)):
                close = moved
        return close

    def month_holding(self, day: date) -> Month:
        month = month_of(day)
        while self.close(month) <= day:
            month = months_on(month, 1)
        while self.close(months_on(month, -1)) > day:
            month = months_on(month, -1)
        return month

    def _reading_date(self, month: Month, reading_day: int) -> date:
        return day_in_month(months_on(month, 1) if self._high_voltage and reading_day == 1 else month, reading_day)

    def _in_order(self, month: Month) -> bool:
        return self.close(months_on(month, -1)) < self._read_on[month] < self.close(months_on(month, 1))


_route = lru_cache(maxsize=512)(_Route)
_bounds = lru_cache(maxsize=4096)(_Route.bounds)
_span = lru_cache(maxsize=4096)(_Route.span)
_month_holding = lru_cache(maxsize=4096)(_Route.month_holding)
