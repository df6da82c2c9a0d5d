"""The quick way through a long table, whose rows repeat the same few dates, times, owners and values.

It decides nothing. It remembers what each was found to mean in a row that was read the general way.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from producers.files.cell_values.cells import tidy
from producers.files.meter_tables.labelling import Labelling
from producers.files.meter_tables.meter_table import REACTIVE_UNITS, MeterTable
from producers.files.opening.sheets import RawRow, Row
from producers.files.sorter import Owner

_MOST_KNOWN = 1 << 15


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


class KnownRows:
    """A row is known by its cells in the columns `when` and `who`. `widths` are the numbers of cells it may have."""

    def __init__(self, table: MeterTable, labelling: Labelling, when: Sequence[int], who: Sequence[int], widths: range):
        self._table, self._labelling, self._widths = table, labelling, widths
        self._when: Callable[[Sequence[str]], object] = itemgetter(*when)
        self._who: Callable[[Sequence[str]], object] = itemgetter(*who) if who else lambda _: None
        self._whens: dict[object, When] = {}
        self._whos: dict[object, tuple[object, list[Any]]] = {}

    def learn(self, row: Row, when: When, as_written: object, targets: Iterable[Target]) -> None:
        if len(row.raw) < self._widths.start:
            return
        for known in (self._whens, self._whos):
            if len(known) >= _MOST_KNOWN:
                known.clear()
        self._whens[self._when(row.raw)] = when
        if (who := self._who(row.raw)) not in self._whos:
            values = self._table.energy.known
            self._whos[who] = as_written, [(*each, values[each.unit], each.unit in REACTIVE_UNITS) for each in targets]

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
            if not (fits and (when := whens(when_of(raw))) and (who := whos(who_of(raw)))):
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
