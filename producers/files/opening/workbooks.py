"""The sheets of an Excel workbook, with every cell turned into the text that a CSV file would hold."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any

import openpyxl

from producers.files.cell_values.cells import tidy
from producers.files.opening.sheets import Row, Sheet
from producers.files.opening.source import Source
from producers.files.tables import read_sheets
from rating.events import Event


def read_workbook(source: Source) -> Iterator[Event]:
    with source.open() as stream:
        with _guarded(source):
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(workbook):
            yield from read_sheets(source, _sheets(source, workbook.worksheets))


@contextmanager
def _guarded(source: Source) -> Iterator[None]:
    """openpyxl warns of styles that do not matter here, and its errors share no base class."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise source.refusal(f"the workbook is damaged ({type(error).__name__}); save it again") from None


def _sheets(source: Source, worksheets: list[Any]) -> Iterator[Sheet]:
    for number, worksheet in _chosen(source, list(enumerate(worksheets, 1))):
        # Some programs declare a smaller size than they write, and openpyxl would stop there.
        worksheet.reset_dimensions()
        yield Sheet(partial(_rows, source, worksheet), number, tidy(worksheet.title))


def _chosen(source: Source, numbered: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
    if wanted := tidy(source.options.sheet or ""):
        named = [(number, sheet) for number, sheet in numbered if tidy(sheet.title) == wanted]
        if chosen := named or [(number, sheet) for number, sheet in numbered if str(number) == wanted]:
            return chosen
        raise source.refusal(f"--sheet is neither a sheet's name nor a number from 1 to {len(numbered)}")
    for number, sheet in numbered:
        if sheet.sheet_state != "visible":
            source.summary.note(f"Sheet {number} is hidden and was not read; --sheet {number} reads it.")
    return [(number, sheet) for number, sheet in numbered if sheet.sheet_state == "visible"]


def _rows(source: Source, worksheet: Any) -> Iterator[Row]:
    numbered = enumerate(worksheet.iter_rows(values_only=True), 1)
    while True:
        with _guarded(source):
            batch = list(islice(numbered, 100))
        if not batch:
            return
        for number, values in batch:
            raw = [_text(value, "," if source.options.decimal == "comma" else ".") for value in values]
            if any(cells := [tidy(cell) for cell in raw]):
                yield Row(number, cells, raw)


def _text(value: object, decimal_mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Excel keeps 15 digits. A longer number has lost the rest, and is written so that it shows.
        return f"{value:.15g}".upper().replace(".", decimal_mark)
    if isinstance(value, datetime) and value.year < 1905:  # 24:00, which is day 1 to Excel
        value = timedelta(days=1, hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)
