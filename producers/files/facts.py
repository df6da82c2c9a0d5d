"""Tables of contracts, payments and outages, a row an event."""

import difflib
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any, NamedTuple

from msgspec import json

from producers.files import headings
from producers.files.cells import column_name, is_missing, number, required_supply_point, shown, tidy, unguarded
from producers.files.clock import JAPAN, time_of_day
from producers.files.dates import Dates, split_moment, year_month
from producers.files.fact_columns import COLUMNS, Column
from producers.files.sheets import Row, Sheet, place
from producers.files.source import Mistake, Source
from rating.events import BaseFact, Event
from rating.timeline import month_of

_YES = {"true", "yes", "y", "1", "はい", "あり", "有", "有り", "○", "〇", "◯", "要"}
_NO = {"false", "no", "n", "0", "いいえ", "なし", "無", "無し", "×", "不要"}
_ORNAMENT = re.compile(r"(?i)^[¥\\] ?|^毎月| ?(円|日|%|a|kva|kwh?|yen)$")
_UNIT = re.compile(r"(?i)[(\[]?(円|yen|jpy|kwh?|kva|a|%|日|yyyy\S*|-)[)\]]?")
_EXCEL_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d\d")


class Layout(NamedTuple):
    type: str
    header: Row
    columns: dict[int, Column]


def _key(heading: str) -> str:
    return re.sub(r"\(.*\)|[\s_.*※-]", "", tidy(heading).lower())


def _known(type_: str) -> dict[str, Column]:
    return {_key(name): column for column in COLUMNS[type_] for name in (column.field, *column.japanese, *column.also)}


_KNOWN = {type_: _known(type_) for type_ in COLUMNS}


def find_facts(head: Sequence[Row]) -> Layout | None:
    """A header with three known headings, or all but one of those required. A row a slot never is one."""
    for row in head[:40]:
        keys = [_key(cell) for cell in row.cells]
        layouts = [
            Layout(type_, row, {index: known[key] for index, key in enumerate(keys) if key in known})
            for type_, known in _KNOWN.items()
        ]
        best = min(layouts, key=lambda layout: (len(_lacking(layout)), -len(layout.columns)))
        if not _lacking(best) or (len(_lacking(best)) == 1 and not _has_slots(row, best)):
            return best
    return None


def _lacking(layout: Layout) -> list[Column]:
    return [column for column in COLUMNS[layout.type] if column.required and column not in layout.columns.values()]


def _has_slots(row: Row, layout: Layout) -> bool:
    others = [cell for index, cell in enumerate(row.cells) if index not in layout.columns]
    return any(headings.TIME.search(cell) or cell[:1].isdigit() for cell in others)


def read_facts(source: Source, sheet: Sheet, layout: Layout) -> Iterator[Event]:
    source.summary.found(f"table of {layout.type}s")
    _check_header(source, sheet, layout)
    reader = _Cells(source, sheet)
    with closing(_Repeats(source)) as repeats:
        for row in sheet.rows():
            if row.number > layout.header.number and _is_data(source, row, layout):
                where = place(sheet.number, row.number)
                event = source.event(reader.record(row, layout), where)
                if isinstance(event, BaseFact) and repeats.is_new(event, where):
                    yield event


def _check_header(source: Source, sheet: Sheet, layout: Layout) -> None:
    where, fields = place(sheet.number, layout.header.number), [column.field for column in layout.columns.values()]
    for column in _lacking(layout):
        why = f"a table of {layout.type}s needs a column headed {column.english} or {column.japanese[0]}"
        raise source.refusal(why, where)
    for field in fields:
        if fields.count(field) > 1 and field != "size":
            raise source.refusal(f"two columns give `{field}`", where)
    unknown = [index for index, cell in enumerate(layout.header.cells) if cell and index not in layout.columns]
    absent = {key: column for key, column in _KNOWN[layout.type].items() if column.field not in fields}
    for index in unknown:
        # Passing over a misspelt column would bill on the field's default.
        for close in difflib.get_close_matches(_key(layout.header.cells[index]), absent, 1, 0.85):
            names = f"{absent[close].english} or {absent[close].japanese[0]}"
            raise source.refusal(f"column {column_name(index)} is headed nearly, but not quite, {names}", where)
    if unknown:
        source.summary.note(f"Columns with other headings were not read: {', '.join(map(column_name, unknown))}.")


def _is_data(source: Source, row: Row, layout: Layout) -> bool:
    first = next(filter(None, row.cells))
    required = [row.at(index) for index, column in layout.columns.items() if column.required]
    if sum(map(bool, required)) <= 2 and headings.TOTAL.search(first):
        source.summary.note("Rows of totals were passed over.")
        return False
    is_remark = headings.REMARK.search(first) and sum(map(bool, row.cells)) <= 2
    is_units = all(_UNIT.fullmatch(cell) for cell in row.cells if cell)
    return not is_remark and not is_units and row.cells != layout.header.cells


class _Cells:
    def __init__(self, source: Source, sheet: Sheet) -> None:
        self._source, self._sheet = source, sheet
        self._dates = Dates(source.options.date_order, sheet.cells)

    def record(self, row: Row, layout: Layout) -> dict[str, Any]:
        where = place(self._sheet.number, row.number)
        if self._sheet.delimiter and any(row.cells[len(layout.header.cells) :]):
            why = f"the row has {len(row.cells)} cells where the table has {len(layout.header.cells)} columns"
            raise self._source.refusal(why, where)
        record: dict[str, Any] = {"type": layout.type}
        for index, column in layout.columns.items():
            try:
                if not is_missing(row.at(index)):
                    _put(record, column.field, self._value(column, row.at(index), row.raw[index]))
            except Mistake as error:
                raise self._source.refusal(error, f"{where}, column {column_name(index)} ({column.english})") from None
        if "issued_at" not in record:
            record["issued_at"] = self._source.stamp().isoformat()
        return record

    def _value(self, column: Column, cell: str, raw: str) -> object:
        match column.kind:
            case "text":
                return _text(raw)
            case "point":
                return required_supply_point(cell)
            case "date":
                return self._dates.of_cell(cell).isoformat()
            case "month":
                return self._month(cell)
            case "months":
                return [self._month(part) for part in re.split(r"[;、,\s]+", cell)]
            case "instant":
                return self._instant(cell, needs_time=column.field != "issued_at")
            case "number":
                return f"{self._number(cell):f}"
            case "numbers":
                return [f"{self._number(part):f}" for part in re.split(r"[;、\s]+", cell)]
            case "whole":
                return self._whole(cell)
            case "flag":
                return _word(cell, dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False), "yes or no (はい, いいえ)")
            case "word":
                words = {word: word for word in column.words.values()} | dict(column.words)
                return _word(cell, words, "one of " + ", ".join(words))

    def _number(self, cell: str) -> Decimal:
        bare, given = _ORNAMENT.sub("", cell), self._source.options.decimal
        point, comma = number(bare), number(bare, "comma")
        if not given and self._sheet.delimiter == ";" and point is not None and comma not in (None, point):
            raise Mistake(f"the decimal mark of {shown(cell)} is in doubt; pass --decimal point or comma")
        value = number(bare, given) if given else comma if point is None else point
        if value is None:
            raise Mistake(f"{shown(cell)} is not a number")
        return value

    def _whole(self, cell: str) -> int:
        if (value := self._number(cell)) != int(value):
            raise Mistake(f"{shown(cell)} is not a whole number")
        return int(value)

    def _month(self, cell: str) -> str:
        """Excel turns a month into its first day."""
        if split_moment(cell) and (day := self._dates.of_cell(cell)).day == 1:
            return month_of(day)
        if month := year_month(cell):
            return month
        raise Mistake(f"{shown(cell)} is not a month like 2026-02")

    def _instant(self, cell: str, needs_time: bool) -> str:
        moment = split_moment(cell)
        label = moment and time_of_day(moment.clock or ("" if needs_time else "0:00"))
        if not moment or not label or abs(label.offset or 0) >= 86400:
            raise Mistake(f"{shown(cell)} is not a date and time like 2026-01-20 09:00")
        zone = timezone(timedelta(seconds=JAPAN if label.offset is None else label.offset))
        midnight = datetime.combine(self._dates.read(moment.date), time(), zone)
        return (midnight + timedelta(seconds=round(label.seconds))).isoformat()


def _text(raw: str) -> str:
    """An id keeps its width and case, because it has to match the same id in other files."""
    if _EXCEL_NUMBER.fullmatch(text := unguarded(raw)):
        raise Mistake(f"Excel has ruined the id into `{text}`; get the file again and import that column as text")
    return text


def _word(cell: str, words: dict[str, Any], expected: str) -> object:
    if cell.lower() not in words:
        raise Mistake(f"{shown(cell)} is not {expected}")
    return words[cell.lower()]


def _put(record: dict[str, Any], field: str, value: object) -> None:
    name, _, part = field.partition(".")
    if name == "standby":
        record.setdefault(name, []).append({"kind": part, "kw": value})
    elif part:
        record.setdefault(name, {})[part] = value
    elif record.setdefault(name, value) != value:
        raise Mistake(f"another column of this row gives a different `{name}`")


class _Repeats:
    """Rows with one identity and one stamp must agree: otherwise only their content would decide which stands."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE seen (identity PRIMARY KEY, content, place)")

    def is_new(self, fact: BaseFact, where: str) -> bool:
        key, content = f"{fact.issued_at.timestamp()} {fact.identity}", json.encode(fact)
        earlier = self._database.execute("SELECT content, place FROM seen WHERE identity = ?", (key,)).fetchone()
        if earlier is None:
            self._database.execute("INSERT INTO seen VALUES (?, ?, ?)", (key, content, where))
        elif earlier[0] != content:
            raise self._source.refusal(f"{fact.type} {fact.identity} is given differently at {earlier[1]}", where)
        else:
            self._source.summary.repeated += 1
            self._source.summary.note("Repeated rows that agree were read once.")
        return earlier is None

    def close(self) -> None:
        self._database.close()
