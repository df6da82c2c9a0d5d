"""From the cells of a row to the fields of its event."""

import re
from datetime import datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any

from producers.files.cell_values.cells import column_name, is_missing, number, required_supply_point, shown, unguarded
from producers.files.cell_values.dates import Dates, split_moment, year_month
from producers.files.cell_values.times import JAPAN, time_of_day
from producers.files.fact_tables.fact_columns import Column, Layout
from producers.files.opening.sheets import Row, Sheet, place
from producers.files.opening.source import Mistake, Source
from rating.messages import say
from rating.timeline import month_of

_YES = {"true", "yes", "y", "1", "はい", "あり", "有", "有り", "○", "〇", "◯", "要"}
_NO = {"false", "no", "n", "0", "いいえ", "なし", "無", "無し", "×", "不要"}
_ORNAMENT = re.compile(r"(?i)^[¥\\] ?|^毎月| ?(円|日|%|a|kva|kwh?|yen)$")
_HOURS = re.compile(" ?[-~] ?".join([r"(\d\d?)(?:[:時](\d\d)?分?)?"] * 2), re.ASCII)
_NUMBERED = {"bands": ("name", "yen"), "extras": ("code", "name", "per")}
"""Lists with columns for each item, and what an item must have."""
_EXCEL_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d\d")


class FactCells:
    def __init__(self, source: Source, sheet: Sheet) -> None:
        self._source, self._sheet = source, sheet
        self._dates = Dates(source.options.date_order, sheet.cells)

    def record(self, row: Row, layout: Layout) -> dict[str, Any]:
        where = place(self._sheet.number, row.number)
        if self._sheet.delimiter and any(row.cells[len(layout.header.cells) :]):
            why = row.too_wide(len(layout.header.cells))
            raise self._source.refusal(why, where)
        record: dict[str, Any] = {"type": layout.type}
        for index, column in layout.columns.items():
            try:
                # `none` is a price list's word for no fuel adjustment.
                if not is_missing(row.at(index)) or row.at(index).lower() in column.words.values():
                    _put(record, column.field, self._value(column, row.at(index), row.raw[index]))
            except Mistake as error:
                raise self._source.refusal(error, f"{where}, column {column_name(index)} ({column.english})") from None
        for name in record.keys() & _NUMBERED:
            record[name] = self._in_order(name, record[name], where)
        if "issued_at" not in record:
            record["issued_at"] = self._source.stamp().isoformat()
        return record

    def _in_order(self, name: str, parts: dict[int, dict[str, object]], where: str) -> list[dict[str, object]]:
        for at, part in parts.items():
            if absent := [field for field in _NUMBERED[name] if field not in part]:
                raise self._source.refusal(
                    say(
                        "numbered_column_missing", "{name}_{at}_{absent} is missing", name=name, at=at, absent=absent[0]
                    ),
                    where,
                )
        return [parts[at] for at in sorted(parts)]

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
            case "hours":
                return _hours(cell)
            case "days":
                return [_day_of_year(part) for part in re.split(r"[;、,\s]+", cell)]
            case "flag":
                return _word(
                    cell,
                    dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False),
                    say("yes_or_no", "yes or no (はい, いいえ)"),
                )
            case "word":
                words = {word.lower(): word for word in column.words.values()} | dict(column.words)
                return _word(cell, words, say("one_of_words", "one of {words}", words=", ".join(words)))

    def _number(self, cell: str) -> Decimal:
        bare, given = _ORNAMENT.sub("", cell), self._source.options.decimal
        point, comma = number(bare), number(bare, "comma")
        if not given and self._sheet.delimiter == ";" and point is not None and comma not in (None, point):
            raise Mistake(
                say(
                    "decimal_in_doubt",
                    "the decimal mark of {cell} is in doubt; pass --decimal point or comma",
                    cell=shown(cell),
                )
            )
        value = number(bare, given) if given else comma if point is None else point
        if value is None:
            raise Mistake(say("not_a_number", "{cell} is not a number", cell=shown(cell)))
        return value

    def _whole(self, cell: str) -> int:
        if (value := self._number(cell)) != int(value):
            raise Mistake(say("not_a_whole_number", "{cell} is not a whole number", cell=shown(cell)))
        return int(value)

    def _month(self, cell: str) -> str:
        """Excel turns a month into its first day."""
        if split_moment(cell) and (day := self._dates.of_cell(cell)).day == 1:
            return month_of(day)
        if month := year_month(cell):
            return month
        raise Mistake(say("not_a_month", "{cell} is not a month like 2026-02", cell=shown(cell)))

    def _instant(self, cell: str, needs_time: bool) -> str:
        moment = split_moment(cell)
        label = moment and time_of_day(moment.clock or ("" if needs_time else "0:00"))
        if not moment or not label or abs(label.offset or 0) >= 86400:
            raise Mistake(
                say("not_an_instant", "{cell} is not a date and time like 2026-01-20 09:00", cell=shown(cell))
            )
        zone = timezone(timedelta(seconds=JAPAN if label.offset is None else label.offset))
        midnight = datetime.combine(self._dates.read(moment.date), time(), zone)
        return (midnight + timedelta(seconds=round(label.seconds))).isoformat()


def _text(raw: str) -> str:
    """An id keeps its width and case, because it has to match the same id in other files."""
    if _EXCEL_NUMBER.fullmatch(text := unguarded(raw)):
        raise Mistake(
            say(
                "id_ruined",
                "Excel has ruined the id into `{text}`; get the file again and import that column as text",
                text=text,
            )
        )
    return text


def _hours(cell: str) -> list[str]:
    if not (found := _HOURS.fullmatch(cell)):
        raise Mistake(say("not_hours", "{cell} is not a range of hours like 08:00-22:00", cell=shown(cell)))
    return [f"{int(found[at]):02}:{found[at + 1] or '00'}" for at in (1, 3)]


def _day_of_year(cell: str) -> str:
    if not (found := re.fullmatch(r"(\d\d?)[-/月](\d\d?)日?", cell, re.ASCII)):
        raise Mistake(say("not_a_day_of_year", "{cell} is not a month and day like 12-30", cell=shown(cell)))
    return f"{int(found[1]):02}-{int(found[2]):02}"


def _word(cell: str, words: dict[str, Any], expected: str) -> object:
    if cell.lower() not in words:
        raise Mistake(say("not_a_choice", "{cell} is not {expected}", cell=shown(cell), expected=expected))
    return words[cell.lower()]


def _put(record: dict[str, Any], field: str, value: object) -> None:
    name, _, part = field.partition(".")
    if name == "standby":
        record.setdefault(name, []).append({"kind": part, "kw": value})
    elif name in _NUMBERED:
        at, _, part = part.partition(".")
        record.setdefault(name, {}).setdefault(int(at), {})[part] = value
    elif part:
        record.setdefault(name, {})[part] = value
    elif record.setdefault(name, value) != value:
        raise Mistake(say("columns_disagree", "another column of this row gives a different `{name}`", name=name))
