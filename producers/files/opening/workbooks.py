"""The sheets of an Excel workbook, with every cell turned into the text that a CSV file would hold."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, timedelta
from functools import lru_cache, partial
from typing import Any

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetMetadata,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from producers.files.cell_values.cells import tidy
from producers.files.opening.sheets import RawRow, Sheet
from producers.files.opening.source import Source
from producers.files.opening.workbook_parts import Survey, sheet_parts, survey, with_plain_formats
from producers.files.tables import read_sheets
from rating.events import Event
from rating.messages import say

_LARGEST_AREA = 30_000_000
"""calamine holds every cell between a sheet's corners, empty or not, at 32 bytes each. No .xls sheet has as many."""

_Numbered = list[tuple[int, SheetMetadata]]


def read_workbook(source: Source) -> Iterator[Event]:
    """An .xlsx or an .xls."""
    with ExitStack() as stack:
        with _guarded(source), source.open() as stream:
            is_zipped = stream.read(2) == b"PK"
            stream.seek(0)
            archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(source.open()))) if is_zipped else None
            mended = with_plain_formats(archive) if archive else None
            workbook = stack.enter_context(CalamineWorkbook.from_filelike(mended or stream))
        yield from read_sheets(source, _sheets(source, workbook, archive))


@contextmanager
def _guarded(source: Source) -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise source.refusal(
            say("workbook_locked", "the workbook needs a password; save it as .xlsx or CSV without one")
        ) from None
    except BaseException as error:
        # A panic in calamine is no `Exception`, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        why = say(
            "workbook_damaged",
            "the workbook is damaged ({error}); save it again as .xlsx or CSV",
            error=type(error).__name__,
        )
        raise source.refusal(why) from None


def _sheets(source: Source, workbook: CalamineWorkbook, archive: zipfile.ZipFile | None) -> Iterator[Sheet]:
    worksheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    with _guarded(source):
        parts = sheet_parts(archive) if archive else {}
    for number, sheet in _chosen(source, list(enumerate(worksheets, 1))):
        found = Survey(0, {})
        if archive:
            with _guarded(source), archive.open(parts[sheet.name]) as stream:
                found = survey(stream)
        if found.area > _LARGEST_AREA:
            why = say(
                "sheet_too_wide",
                "its cells spread over more than {most:,} places; save its table as CSV",
                most=_LARGEST_AREA,
            )
            raise source.refusal(why, f"sheet {number}")
        with _guarded(source):
            cells = workbook.get_sheet_by_name(sheet.name)
        yield Sheet.of(partial(_rows, source, cells, found.errors), number, tidy(sheet.name))


def _chosen(source: Source, numbered: _Numbered) -> _Numbered:
    if wanted := tidy(source.options.sheet or ""):
        named = [(number, sheet) for number, sheet in numbered if tidy(sheet.name) == wanted]
        if chosen := named or [(number, sheet) for number, sheet in numbered if str(number) == wanted]:
            return chosen
        raise source.refusal(
            say(
                "no_such_sheet", "--sheet is neither a sheet's name nor a number from 1 to {count}", count=len(numbered)
            )
        )
    for number, sheet in numbered:
        if sheet.visible != SheetVisibleEnum.Visible:
            source.summary.note(
                say(
                    "sheet_hidden",
                    "Sheet {number} is hidden and was not read; --sheet {number} reads it.",
                    number=number,
                )
            )
    return [(number, sheet) for number, sheet in numbered if sheet.visible == SheetVisibleEnum.Visible]


def _rows(source: Source, sheet: CalamineSheet, errors: dict[int, dict[int, str]]) -> Iterator[RawRow]:
    """calamine gives the empty rows above the first cell, but not the empty columns before it."""
    margin = [""] * (sheet.start[1] if sheet.start else 0)
    text = lru_cache(4096, typed=True)(partial(_text, "," if source.options.decimal == "comma" else "."))
    for number, values in enumerate(sheet.iter_rows(), 1):
        raw = [*margin, *map(text, values)]
        if number in errors:
            for column, error in errors[number].items():
                raw[column : column + 1] = [error]
        yield number, raw


def _text(decimal_mark: str, value: Any) -> str:
    if type(value) is datetime and value.year >= 1905:
        return value.isoformat(" ")
    if type(value) in (float, int):
        # Excel keeps 15 digits. A longer number has lost the rest, and is written so that it shows.
        return f"{value:.15g}".upper().replace(".", decimal_mark)
    if type(value) is date:
        value = datetime.combine(value, datetime.min.time())
    if isinstance(value, datetime) and value.year < 1905:  # 24:00, which is day 1 to Excel
        value = timedelta(days=1, hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)
