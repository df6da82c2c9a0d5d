"""Read the files that a command was given."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

from kenshin.views.progress import ProgressLine
from kenshin.views.summaries import print_summaries
from producers.files.options import ReadOptions
from producers.files.read import read_file
from producers.files.summary import Summary
from rating.events import Event
from rating.tariffs.price_book import Reference
from rating.usage.site_history import Portfolio, gather
from schemas.check import check_event


def read_events(
    files: Sequence[Path], options: ReadOptions, reference: Reference, summaries: list[Summary]
) -> Iterator[Event]:
    """The checked events of all the files. Each file's summary is added to `summaries` once it has been read."""
    check = functools.partial(check_event, terms=reference.terms)
    progress = ProgressLine()
    try:
        for number, path in enumerate(files, 1):
            summary = Summary(file="standard input" if str(path) == "-" else str(path))
            show = functools.partial(progress.show, f"Reading {path.name} ({number} of {len(files)})")
            yield from read_file(path, options, check, summary, show)
            summaries.append(summary)
    finally:
        progress.clear()


def read_portfolio(files: Sequence[Path], options: ReadOptions, reference: Reference) -> Portfolio:
    summaries: list[Summary] = []
    portfolio = gather(read_events(files, options, reference, summaries))
    print_summaries(summaries)
    return portfolio
