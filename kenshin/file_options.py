"""What every command that takes files shares: the reading options, the reading itself, and the summary."""

import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from kenshin.output import note
from producers.files import cells
from producers.files.options import DateOrder, DecimalMark, Labels, ReadOptions, Unit
from producers.files.read import read_file
from producers.files.summary import Summary
from producers.files.text import codec_named
from rating.errors import KenshinError, Refused
from rating.events import Event, Quality
from rating.prices import Reference
from rating.timeline import JST
from schemas.check import check_event

FILES_HELP = "JSON Lines, TOML, CSV, TSV, Excel or grid operators' XML, zipped or not; - for standard input."
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help=FILES_HELP, show_default=False, readable=False)]
DryRunFlag = Annotated[bool, typer.Option("--dry-run", help="Check the files and show the summary alone.")]


def _option(flag: str, sentence: str, **more: Any) -> Any:
    return typer.Option(flag, help=sentence, rich_help_panel="Where a file does not say", show_default=False, **more)


def _choice(flag: str, sentence: str) -> Any:
    return _option(flag, sentence, case_sensitive=False)


def _read_options(
    supply_point: Annotated[str | None, _option("--supply-point", "The 22 digits of the supply point.")] = None,
    unit: Annotated[Unit | None, _choice("--unit", "The values' unit; kw is the half hour's mean power.")] = None,
    column: Annotated[str | None, _option("--column", "The column of values: its heading, letter or number.")] = None,
    labels: Annotated[Labels | None, _choice("--labels", "Whether a time is its slot's start or end.")] = None,
    quality: Annotated[Quality | None, _choice("--quality", "Of a table's values; confirmed unless told.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "The only sheet to read: its name or number.")] = None,
    encoding: Annotated[str | None, _option("--encoding", "If not UTF-8, UTF-16 or CP932.")] = None,
    date_order: Annotated[DateOrder | None, _choice("--date-order", "How to read a date like 01/02/2026.")] = None,
    decimal: Annotated[DecimalMark | None, _choice("--decimal", "The decimal mark.")] = None,
    issued_at: Annotated[str | None, _option("--issued-at", "The stamp, in place of the file's time; or now.")] = None,
    revision: Annotated[int | None, _option("--revision", "Of a renamed grid message.", min=0, max=99)] = None,
    round_wh: Annotated[bool, _option("--round-wh", "Round values that are not whole Wh.")] = False,
    skip_bad_values: Annotated[bool, _option("--skip-bad-values", "Leave bad meter values out, as missing.")] = False,
) -> ReadOptions:
    return ReadOptions(
        supply_point=_supply_point(supply_point) if supply_point is not None else None,
        unit=unit,
        column=column,
        labels=labels,
        quality=quality,
        sheet=sheet,
        encoding=_encoding(encoding) if encoding else None,
        date_order=date_order,
        decimal=decimal,
        issued_at=_instant(issued_at) if issued_at else None,
        revision=revision,
        round_wh=round_wh,
        skip_bad_values=skip_bad_values,
    )


def _supply_point(text: str) -> str:
    try:
        return cells.required_supply_point(cells.tidy(text))
    except Refused as error:
        raise KenshinError(f"--supply-point: {error}.") from None


def _encoding(name: str) -> str:
    if codec := codec_named(name):
        return codec
    raise KenshinError(f"--encoding: `{name}` is not a known encoding; try cp932, euc-jp or utf-8.")


def _instant(text: str) -> datetime:
    try:
        instant = datetime.now(JST) if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise KenshinError(f"--issued-at: `{text}` is neither `now` nor a time like 2026-02-10T09:00+09:00.") from None
    return instant if instant.tzinfo else instant.replace(tzinfo=JST)


def takes_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the reading options, and hand them to its keyword parameter `options: ReadOptions`."""
    added = inspect.signature(_read_options).parameters
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "options"]
    parameters = own + [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in added.values()]

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        options = _read_options(**{name: given.pop(name) for name in added})
        command(**given, options=options)

    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


class Progress:
    """Silent for the first two seconds. Then one line on a terminal, or a line every ten seconds in a log."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._due = clock() + 2
        self._drawn = False

    def show(self, doing: str, share: float) -> None:
        if self._clock() < self._due:
            return
        self._drawn = sys.stderr.isatty()
        self._due = self._clock() + (0.2 if self._drawn else 10)
        line = f"{doing}: {share:.0%}"
        print(f"\r\x1b[K{line}" if self._drawn else f"{line}\n", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._drawn = False


def read_events(
    files: Sequence[Path], options: ReadOptions, reference: Reference, summaries: list[Summary]
) -> Iterator[Event]:
    """The checked events of all the files. Each file's summary is added to `summaries` once it has been read."""
    check = functools.partial(check_event, terms=reference.terms)
    progress = Progress()
    try:
        for number, path in enumerate(files, 1):
            summary = Summary(file="standard input" if str(path) == "-" else str(path))
            show = functools.partial(progress.show, f"Reading {path.name} ({number} of {len(files)})")
            yield from read_file(path, options, check, summary, show)
            summaries.append(summary)
    finally:
        progress.clear()


def print_summaries(summaries: Sequence[Summary], say: Callable[[str], None] = note) -> None:
    """Notes that hold for every table are said once, at the end."""
    noted = [summary.notes for summary in summaries if summary.notes]
    common = [sentence for sentence in noted[0] if all(sentence in notes for notes in noted)] if len(noted) > 1 else []
    for summary in summaries:
        for line in _described(summary):
            say(line)
        for sentence in summary.notes:
            if sentence not in common:
                say(f"  {sentence}")
    if len(metered := [summary for summary in summaries if summary.slots]) > 1:
        say(f"{len(metered)} files of meter values: {_amounts(metered)}")
    for sentence in common:
        say(f"  {sentence}")


def _described(summary: Summary) -> Iterator[str]:
    how = ", ".join(part for part in (summary.shape, summary.encoding, summary.unit and f"in {summary.unit}") if part)
    events = ", ".join(f"{count:,} {name}" for name, count in summary.events.items()) or "none"
    stamp = f", issued at {summary.issued_at.astimezone(JST):%Y-%m-%d %H:%M:%S}" if summary.issued_at else ""
    yield f"{summary.file}: {how}; events: {events}{stamp}"
    if summary.start and summary.end:
        yield f"  {_supply_points(summary)}, from {summary.start:%Y-%m-%d %H:%M} to {summary.end:%Y-%m-%d %H:%M}"
        yield f"  {_amounts([summary])}"


def _supply_points(summary: Summary) -> str:
    named = ", ".join(summary.first_supply_points)
    if summary.supply_points == 1:
        return f"supply point {named}"
    more = ", ..." if summary.supply_points > len(summary.first_supply_points) else ""
    return f"{summary.supply_points:,} supply points ({named}{more})"


def _amounts(summaries: Sequence[Summary]) -> str:
    def total(name: str) -> int:
        return sum(getattr(summary, name) for summary in summaries)

    names = ["missing", "repeated", "refused", *filter(total, ("rounded", "not_provided"))]
    counts = ", ".join(f"{total(name):,} {name.replace('_', ' ')}" for name in names)
    return f"{Decimal(total('wh')) / 1000:,f} kWh in {total('slots'):,} slots ({total('zero'):,} zero); {counts}"
