"""Dates spread over columns headed year, month and day, and times over hour and minute, put into one cell each.

A date that stands alone above its day's times is put over the values, where a transposed table has it.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from producers.files.cell_values.dates import split_moment, year_month
from producers.files.meter_tables import headings
from producers.files.opening.sheets import Row, Sheet

_PARTS = {
    "year": r"年|西暦|year|yyyy",
    "year_month": r"年月|year[ _-]?month|yyyymm",
    "month": r"月|month",
    "day": r"日|day|dd",
    "hour": r"時|hour|hh",
    "minute": r"分|min(ute)?",
}
_HEADINGS = {part: re.compile(rf"(対象|使用|計測|計量)?({words})", re.IGNORECASE) for part, words in _PARTS.items()}
_AS_A_NUMBER = re.compile(r"[.,]0$|(?<=^2)[,. ](?=\d{3})")
"""What a spreadsheet adds, as in 2,026 and 10.0."""
_FORMS = (("year", "month", "day"), ("year_month", "day"), ("hour", "minute"))


class _Join(NamedTuple):
    parts: tuple[str, ...]
    columns: list[int]

    def cell(self, row: Row) -> str | None:
        cells = [row.at(column) for column in self.columns]
        if all(_HEADINGS[part].fullmatch(cell) for part, cell in zip(self.parts, cells, strict=True)):
            return "time" if "hour" in self.parts else "date"
        if "year_month" in self.parts:
            cells[:1] = (year_month(cells[0]) or "").split("-")
        numbers = [_AS_A_NUMBER.sub("", cell.rstrip("年月日時分")) for cell in cells]
        if not all(number[-1:].isdigit() for number in numbers):
            return None
        return f"{numbers[0]}:{numbers[1]:0>2}" if "hour" in self.parts else "-".join(numbers)


def with_whole_dates(sheet: Sheet) -> Sheet:
    """The sheet itself, unless it has such headings. Every other cell stays in its column."""
    joins = next(filter(None, map(_joins, sheet.head[:40])), None)
    if joins:
        return Sheet(lambda: _joined(sheet, joins), sheet.number, sheet.name, sheet.delimiter)
    if _is_a_block_a_day(sheet.head):
        return Sheet(lambda: map(_over_the_values, sheet.rows()), sheet.number, sheet.name, sheet.delimiter)
    return sheet


def _is_a_block_a_day(head: Sequence[Row]) -> bool:
    """A single date might be that of the download, so it takes two."""
    if any(any(row.cells[2:]) or (row.at(1) and split_moment(row.at(0))) or _is_a_day(row.at(1)) for row in head):
        return False
    return len({row.at(0) for row in head if _is_a_day(row.at(0))}) > 1


def _is_a_day(cell: str) -> bool:
    moment = split_moment(cell)
    return bool(moment and not moment.is_serial and not moment.clock.strip("0:. "))


def _over_the_values(row: Row) -> Row:
    cells = ["", row.at(0)]
    return Row(row.number, cells, cells) if _is_a_day(row.at(0)) and not any(row.cells[1:]) else row


def _joins(row: Row) -> list[_Join]:
    found = {
        part: at for at, cell in enumerate(row.cells) for part, words in _HEADINGS.items() if words.fullmatch(cell)
    }
    if any(map(headings.WHOLE_DATE.search, row.cells)):  # then the parts were worked out from it, to sort by
        found.pop("day", None)
    return [_Join(parts, [found[part] for part in parts]) for parts in _FORMS if found.keys() >= set(parts)]


def _joined(sheet: Sheet, joins: Sequence[_Join]) -> Iterator[Row]:
    for row in sheet.rows():
        cells = list(row.cells)
        for join in joins:
            if whole := join.cell(row):
                for column in join.columns:
                    cells[column] = whole if column == min(join.columns) else ""
        yield Row(row.number, cells, cells)
