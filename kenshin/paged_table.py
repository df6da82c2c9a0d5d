"""A table of any length, in constant memory."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from kenshin.output import print_table

T = TypeVar("T")

PAGE = 200


def pages(values: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(values)
    while page := list(islice(remaining, PAGE)):
        yield page


def print_pages(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Returns the number of rows. With none, it prints nothing."""
    count = 0
    for page in pages(rows):
        print_table(headings, page)
        count += len(page)
    return count
