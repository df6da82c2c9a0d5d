"""A table of any length, in constant memory."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice

from kenshin.output import print_table

PAGE = 200


def print_pages(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Returns the number of rows. With none, it prints nothing."""
    remaining, count = iter(rows), 0
    for first in remaining:
        page = list(chain([first], islice(remaining, PAGE - 1)))
        print_table(headings, page)
        count += len(page)
    return count
