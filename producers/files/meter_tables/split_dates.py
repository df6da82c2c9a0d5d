"""Dates spread over columns headed year, month and day, and times over hour and minute, put into one cell each."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from producers.files.cell_values.dates import year_month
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
    if not joins:
        return sheet
    return Sheet(lambda: _joined(sheet, joins), sheet.number, sheet.name, sheet.delimiter)


def _joins(row: Row) -> list[_Join]:
    found = {
        part: at for at, cell in enumerate(row.cells) for part, words in _HEADINGS.items() if words.fullmatch(cell)
    }
    return [_Join(parts, [found[part] for part in parts]) for parts in _FORMS if found.keys() >= set(parts)]


def _joined(sheet: Sheet, joins: Sequence[_Join]) -> Iterator[Row]:
    for row in sheet.rows():
        cells = list(row.cells)
        for join in joins:
            if whole := join.cell(row):
                for column in join.columns:
                    cells[column] = whole if column == min(join.columns) else ""
        yield Row(row.number, cells, cells)
