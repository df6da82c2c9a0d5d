"""How commands print: readable tables for people, JSON Lines for programs."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Annotated, TypeVar

import msgspec
import typer

from rating.errors import KenshinError

T = TypeVar("T")

PAGE = 200

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
CsvFlag = Annotated[bool, typer.Option("--csv", help="Print CSV that opens in Japanese Excel.")]


def print_json_lines(values: Iterable[object]) -> None:
    encoder = msgspec.json.Encoder()
    sys.stdout.flush()
    for value in values:
        sys.stdout.buffer.write(encoder.encode(value) + b"\n")
    sys.stdout.buffer.flush()


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns whose heading ends in `>` are aligned to the right. Text is never read as markup, nor cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        table.add_column(heading.rstrip(">"), justify="right" if heading.endswith(">") else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else 240).print(table)


def pages(values: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(values)
    while page := list(islice(remaining, PAGE)):
        yield page


def print_pages(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """A table of any length, in constant memory. Returns the number of rows, and with none prints nothing."""
    count = 0
    for page in pages(rows):
        print_table(headings, page)
        count += len(page)
    return count


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:,}" if type(value) is int else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def note(message: str) -> None:
    """Say something beside the result, on standard error."""
    print(message, file=sys.stderr)


def one_format(*, json: bool, csv: bool) -> None:
    if json and csv:
        raise KenshinError("Choose either --json or --csv.")
