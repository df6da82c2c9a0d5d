"""A file's slot values in whatever order it gives them, sorted on disk and turned into runs of readings."""

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from producers.files.opening.sheets import place
from producers.files.opening.source import Mistake, Source
from rating.errors import KenshinError
from rating.events import Event, Quality
from rating.timeline import SLOTS_PER_DAY, slot_start

LONGEST_RUN = 31 * SLOTS_PER_DAY
_BATCH = 5000
_SORTED = """
    SELECT point, quality, slot, reactive, meter, value, sheet, line FROM entries
    ORDER BY point, quality, slot, reactive, meter, sheet, line
"""
_METERS = "SELECT meter, min(slot), max(slot) FROM entries WHERE point = ? AND quality = ? GROUP BY meter"


class Owner(NamedTuple):
    """Whose values these are."""

    supply_point: str
    quality: Quality
    meter: str = ""


class Slot(NamedTuple):
    number: int
    wh: int | None
    varh: int | None


Entry = tuple[Any, ...]
"""A row of `_SORTED`."""


class Sorter:
    """With `absent_meters_are_missing`, a meter must have a row in every slot between its first and its last."""

    def __init__(self, source: Source, absent_meters_are_missing: bool = False) -> None:
        self._source = source
        self._absent_meters_are_missing = absent_meters_are_missing
        self._has_meters = False
        self._pending: list[Entry] = []
        self.size = 0
        # A database with no name is a temporary file, which SQLite writes to only once its cache is full.
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE entries (point, quality, meter, slot, reactive, value, sheet, line)")

    def __enter__(self) -> "Sorter":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._database.close()
        if isinstance(error, sqlite3.OperationalError):
            raise KenshinError(f"{self._source.name}: cannot sort its values ({error}); set TMPDIR.") from None

    def add(self, owner: Owner, slot: int, value: int | None, sheet: int, line: int, reactive: bool = False) -> None:
        self._pending.append((*owner, slot, int(reactive), value, sheet, line))
        self._has_meters |= bool(owner.meter)
        self.size += 1
        if len(self._pending) >= _BATCH:
            self._flush()

    def _flush(self) -> None:
        self._database.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", self._pending)
        self._pending.clear()

    def extent(self, since: int) -> tuple[int, int, bool]:
        """Of all added since `size` was `since`: the first and last slot, and whether all are whole hours apart."""
        self._flush()
        query = "SELECT min(slot), max(slot), min(slot % 2) = max(slot % 2) FROM entries WHERE rowid > ?"
        first, last, hourly = self._database.execute(query, (since,)).fetchone()
        return first, last, bool(hourly)

    def move_back(self, since: int) -> None:
        """Those same entries were labelled by their ends."""
        self._flush()
        self._database.execute("UPDATE entries SET slot = slot - 1 WHERE rowid > ?", (since,))

    def readings(self, issued_at: str) -> Iterator[Event]:
        """Everything added, which is then forgotten."""
        self._flush()
        for point, of_point in groupby(self._database.execute(_SORTED), itemgetter(0)):
            self._source.summary.count_supply_point(point)
            for quality, entries in groupby(of_point, itemgetter(1)):
                shared = {"type": "readings", "issued_at": issued_at, "supply_point": point, "quality": quality}
                for run in _runs(self._counted(self._slots(entries, self._meters(point, quality)))):
                    yield self._source.event(shared | _values(run), _run_place(point, run))
        self._database.execute("DELETE FROM entries")
        self.size = 0

    def _meters(self, point: str, quality: str) -> list[tuple[str, int, int]]:
        if not (self._has_meters and self._absent_meters_are_missing):
            return []
        self._database.execute("CREATE INDEX IF NOT EXISTS by_point ON entries (point)")
        return self._database.execute(_METERS, (point, quality)).fetchall()

    def _slots(self, entries: Iterable[Entry], meters: list[tuple[str, int, int]]) -> Iterator[Slot]:
        for slot, group in groupby(entries, itemgetter(2)):
            rows = list(group)
            expected = {meter for meter, first, last in meters if first <= slot <= last} if len(meters) > 1 else set()
            if len(rows) == 1 and not rows[0][3] and not expected:
                yield Slot(slot, rows[0][5], None)
            else:
                wh, varh = (self._sum([row for row in rows if row[3] == kind], expected) for kind in (0, 1))
                yield Slot(slot, wh, varh)

    def _sum(self, rows: list[Entry], expected: set[str]) -> int | None:
        by_meter = {meter: self._agreed(list(repeats)) for meter, repeats in groupby(rows, itemgetter(4))}
        values = [value for value in by_meter.values() if value is not None]
        if len(by_meter) > 1:
            self._source.summary.note("Where a supply point has several meters in a slot, they were added up.")
        return sum(values) if values and len(values) == len(by_meter) and expected <= by_meter.keys() else None

    def _agreed(self, repeats: list[Entry]) -> int | None:
        first, *others = [row for row in repeats if row[5] is not None] or repeats
        if other := next((row for row in others if row[5] != first[5]), None):
            unit = "varh" if first[3] else "Wh"
            why = (
                f"the slot at {slot_start(first[2]):%Y-%m-%d %H:%M} has {other[5]:,} {unit} here "
                f"but {first[5]:,} {unit} at {place(*first[6:])}"
            )
            self._source.bad_value(Mistake(why), place(*other[6:]))
            return None
        self._source.summary.repeated += 0 if first[3] else len(repeats) - 1
        return None if first[5] is None else int(first[5])

    def _counted(self, slots: Iterable[Slot]) -> Iterator[Slot]:
        summary, first, present = self._source.summary, None, 0
        for slot in slots:
            first = slot.number if first is None else first
            if slot.wh is not None:
                present += 1
                summary.wh += slot.wh
                summary.zero += not slot.wh
            yield slot
        if first is not None:
            summary.slots += present
            summary.missing += slot.number + 1 - first - present
            summary.cover(slot_start(first), slot_start(slot.number + 1))


def _runs(slots: Iterable[Slot]) -> Iterator[list[Slot]]:
    """A run ends at a gap of more than a day, and at a midnight before it would pass `LONGEST_RUN`."""
    run: list[Slot] = []
    limit = 0
    for slot in slots:
        if slot.wh is None and slot.varh is None:
            continue
        if run and (slot.number >= limit or slot.number > run[-1].number + SLOTS_PER_DAY):
            yield run
            run = []
        if not run:
            limit = slot.number - slot.number % SLOTS_PER_DAY + LONGEST_RUN
        run.append(slot)
    if run:
        yield run


def _values(run: list[Slot]) -> dict[str, object]:
    first = run[0].number
    wh: list[int | None] = [None] * (run[-1].number + 1 - first)
    varh = wh.copy()
    for slot in run:
        wh[slot.number - first], varh[slot.number - first] = slot.wh, slot.varh
    reactive = {"varh": varh} if varh.count(None) < len(varh) else {}
    return {"start": slot_start(first).isoformat(), "wh": wh, **reactive}


def _run_place(point: str, run: list[Slot]) -> str:
    return f"supply point {point} from {slot_start(run[0].number):%Y-%m-%d %H:%M}"
