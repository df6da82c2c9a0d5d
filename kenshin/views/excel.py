"""CSV and workbooks that Japanese Excel opens as they were meant."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain
from typing import BinaryIO
from unicodedata import normalize

BYTE_ORDER_MARK = codecs.BOM_UTF8
"""Japanese Excel takes a file for CP932 unless it begins with this."""

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
# Text that Excel would take for a value. It reads full-width characters as plain ones, so match after NFKC.
_LOOKS_LIKE_A_VALUE = re.compile(
    rf"""
    true | false | \#[a-z0-9/_]+[!?]?                           # TRUE, #N/A
    | [mtshr]\.?\ ?\d+[./年-]\d+[./月-]\d+日?                    # R8.2.1
    | (?=.*\d) (明治|大正|昭和|平成|令和)?元?
      ([\d.,:/\ ()%¥$€£\\年月日時分秒-] | {_MONTH})+            # 0012, 2026-02, 1-Mar, (5), 5%, 2月1日
      (e[+-]?\d+ | (?<=\ )[ap]m? | \+)?                          # 1E5, 9 AM
    """,
    re.IGNORECASE | re.VERBOSE,
)


def print_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(BYTE_ORDER_MARK)
    _write(sys.stdout.buffer, chain([headings], rows))
    sys.stdout.buffer.flush()


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    _write(lines := io.BytesIO(), rows)
    return lines.getvalue()


def _write(stream: BinaryIO, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(codecs.getwriter("utf-8")(stream)).writerows([_for_excel(value) for value in row] for row in rows)


def _for_excel(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value.startswith(("\t", "\r", "\n")):
        return f"'{value}"
    return f'="{value}"' if _LOOKS_LIKE_A_VALUE.fullmatch(normalize("NFKC", value).strip()) else value


def workbook(rows: list[list[str]]) -> bytes:
    """Every column is formatted as text, so that Excel keeps long numbers and leading zeros as they are typed."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.freeze_panes = "A2"
    for column, texts in enumerate(zip(*rows, strict=True), 1):
        dimension = sheet.column_dimensions[get_column_letter(column)]
        dimension.number_format = "@"
        dimension.width = max(len(text.encode("cp932")) for text in texts) + 3
        for row, text in enumerate(texts, 1):
            sheet.cell(row, column, text or None).number_format = "@"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
