"""What calamine does not tell of an .xlsx sheet, taken from its XML first: its true size, and its cells in error."""

import io
import posixpath
import re
import shutil
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from defusedxml import ElementTree  # type: ignore[import-untyped]

_STYLES = "xl/styles.xml"
_GENERAL_IN_JAPANESE = re.compile("G/(標準|&#27161;&#28310;)".encode())
_CHUNK = 1 << 20
_OVERLAP = 4096
_ADDRESS = rb"\sr=[\"']([A-Za-z]+)([0-9]+)[\"']"
_HAS_CONTENT = rb"[\"'][^>]*+(?<!/)>(?!</)"
_FILLED_ROWS = re.compile(rb"r=[\"'][A-Za-z]++([0-9]++)" + _HAS_CONTENT)
_FILLED_BEYOND_Z = re.compile(rb"r=[\"']([A-Za-z]{2,}+)[0-9]++" + _HAS_CONTENT)
_IN_ERROR = re.compile(
    rb"<(?:\w+:)?c(?=\s)(?=[^>]*\st=[\"']e[\"'])[^>]*?" + _ADDRESS + rb"[^>]*+(?<!/)>"
    rb"(?:\s*<(?:\w+:)?f\b[^>]*>(?:[^<]*</[^>]*>)?)?\s*<(?:\w+:)?v>(#[A-Z/0_]+[!?]?)"
)


class Survey(NamedTuple):
    """`area` is in cells from A1 on, to column Z at least. `errors` has such as `#REF!`, by row and column."""

    area: int
    errors: dict[int, dict[int, str]]


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member that holds each sheet, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(targets[value]).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def with_plain_formats(archive: zipfile.ZipFile) -> IO[bytes] | None:
    """A copy, if the workbook has the General format by its Japanese name, which calamine takes for a date's."""
    if _STYLES not in archive.namelist() or not _GENERAL_IN_JAPANESE.search(styles := archive.read(_STYLES)):
        return None
    with zipfile.ZipFile(copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        target.writestr(_STYLES, _GENERAL_IN_JAPANESE.sub(b"General", styles))
        for name in set(archive.namelist()) - {_STYLES}:
            with archive.open(name) as part, target.open(name, "w", force_zip64=True) as same:
                shutil.copyfileobj(part, same)
    copy.seek(0)
    return copy


def survey(stream: IO[bytes]) -> Survey:
    rows, columns = 0, 26
    errors: dict[int, dict[int, str]] = {}
    for chunk in _overlapping(stream):
        # Rows come in order, so the end of a chunk usually tells.
        rows = max([rows, *map(int, _FILLED_ROWS.findall(chunk[-_OVERLAP:]) or _FILLED_ROWS.findall(chunk))])
        columns = max([columns, *map(_column, set(_FILLED_BEYOND_Z.findall(chunk)))])
        if b'"e"' in chunk or b"'e'" in chunk:
            for column, row, error in _IN_ERROR.findall(chunk):
                errors.setdefault(int(row), {})[_column(column) - 1] = error.decode()
    return Survey(rows * columns, errors)


def _overlapping(stream: IO[bytes]) -> Iterator[bytes]:
    """So that each cell is whole in one of them."""
    chunk = b""
    while more := stream.read(_CHUNK):
        yield (chunk := chunk[-_OVERLAP:] + more)


def _column(letters: bytes) -> int:
    """Counted from 1."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper()[:9])))
