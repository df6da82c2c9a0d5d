"""CSV that Japanese Excel opens as it was meant."""

import codecs
import csv
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal

# Text that Excel would turn into a number or a date: a supply point, 0012, 2026-02, 1E5, MAR-1.
_LOOKS_LIKE_A_VALUE = re.compile(r"(?i)[\d.,:/ -]+(e[+-]?\d+)?|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?\d+")


def print_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Japanese Excel takes a file for CP932 unless it begins with UTF-8's byte-order mark."""
    sys.stdout.flush()
    writer = csv.writer(codecs.getwriter("utf-8-sig")(sys.stdout.buffer))
    writer.writerow(headings)
    writer.writerows([_for_excel(value) for value in row] for row in rows)
    sys.stdout.buffer.flush()


def _for_excel(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value.startswith(("\t", "\r", "\n")):
        return f"'{value}"
    return f'="{value}"' if _LOOKS_LIKE_A_VALUE.fullmatch(value) else value
