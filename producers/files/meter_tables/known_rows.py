"""The quick way through a long table, whose rows repeat the same few dates, times, owners and values.

It decides nothing. It remembers what each was found to mean in a row that was read the general way.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from producers.files.cell_values.cells import tidy
from producers.files.meter_tables.labelling import Labelling
from producers.files.meter_tables.meter_table import REACTIVE_UNITS, MeterTable
from producers.files.opening.sheets import RawRow, Row
from producers.files.sorter import Owner

_MOST_KNOWN = 1 << 15
_TIMESTAMP = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?[ T]\d\d?:\d\d.*", re.ASCII)


class When(NamedTuple):
    """Unless `is_settled`, the rows above have a say in the `half_hours` after `midnight`."""

    day: object
    midnight: int
    half_hours: int
    is_settled: bool


class Target(NamedTuple):
    """Where the value in a column goes."""

    column: int
    owner: Owner
    unit: str | None


def _halves(cell: str) -> tuple[str, str, str]:
    return cell.partition("T" if "T" in cell[:11] else " ")


class KnownRows:
    """A row is known by its cells in the columns `when` (date, time) and `who`. It has one of these `widths`."""

    def __init__(
        self, table: MeterTable, labelling: Labelling, when: tuple[int, int], who: Sequence[int], widths: range
    ):
        self._table, self._labelling, self._widths = table, labelling, widths
        self._when: Callable[[Sequence[str]], object] = itemgetter(*when)
        self._who: Callable[[Sequence[str]], object] = itemgetter(*who) if who else lambda _: None
        self._date, self._time = when
        self._days: dict[object, When] = {}
        self._clocks: dict[object, When] = {}
        self._whens: dict[object, When] = {}
        self._whos: dict[object, tuple[object, list[Any]]] = {}

    def learn(self, row: Row, when: When, as_written: object, targets: Iterable[Target]) -> None:
        if len(row.raw) < self._widths.start:
            return
        for known in (self._whens, self._days, self._clocks, self._whos):
            if len(known) >= _MOST_KNOWN:
                known.clear()
        self._whens[self._when(row.raw)] = when
        if _TIMESTAMP.fullmatch(cell := row.raw[self._date]) or (self._time != self._date and cell == _halves(cell)[0]):
            day, clock = self._parts(row.raw)
            self._days[day] = self._clocks[clock] = when
        if (who := self._who(row.raw)) not in self._whos:
            values = self._table.energy.known
            self._whos[who] = as_written, [(*each, values[each.unit], each.unit in REACTIVE_UNITS) for each in targets]

    def _parts(self, raw: Sequence[str]) -> tuple[object, object]:
        date, mark, clock = _halves(raw[self._date])
        return (date, mark), (clock, self._time != self._date and raw[self._time])

    def _put_together(self, raw: Sequence[str]) -> When | None:
        """A new timestamp, from a date and a time of day that are each known."""
        day, clock = self._parts(raw)
        if day not in self._days or clock not in self._clocks:
            return None
        when = When._make(self._days[day][:2] + self._clocks[clock][2:])
        if len(self._whens) < _MOST_KNOWN:
            self._whens[self._when(raw)] = when
        return when

    def forget_owners(self) -> None:
        """After a row that may be a title."""
        self._whos.clear()

    def others(self, rows: Iterable[RawRow], block: Callable[[], int]) -> Iterator[tuple[RawRow, RawRow | None]]:
        """Reads the known rows, and gives each other one, with the row before it if that was known."""
        table, sheet, add, in_its_day = (
            self._table,
            self._table.sheet.number,
            self._table.sorter.add,
            self._labelling.in_its_day,
        )
        when_of, who_of, whens, whos = self._when, self._who, self._whens.get, self._whos.get
        fewest, most = self._widths.start, self._widths.stop - 1
        before, number = None, block()
        for row in rows:
            line, raw = row
            fits = len(raw) >= fewest and (len(raw) <= most or not any(raw[most:]))
            if not (fits and (when := whens(when_of(raw)) or self._put_together(raw)) and (who := whos(who_of(raw)))):
                yield row, before
                before, number = None, block()
                continue
            day, midnight, count, is_settled = when
            slot = midnight + (count if is_settled else in_its_day(count, (day, number), who[0]))
            for column, owner, unit, values, reactive in who[1]:
                if (cell := raw[column]) in values or (cell := tidy(cell)) in values:
                    add(owner, slot, values[cell], sheet, line, reactive)
                else:
                    table.record(owner, slot, Row.of(line, raw), column, unit)
            before = row
