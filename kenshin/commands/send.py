"""`kenshin send`: check files, then publish their events."""

import asyncio
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from kenshin.file_options import FILES_HELP, DryRunFlag, Progress, print_summaries, read_events, takes_read_options
from kenshin.output import JsonFlag, note, print_json_lines
from kenshin.settings import Settings
from producers.files.options import ReadOptions
from producers.files.spool import Spool, spooled
from producers.files.summary import Summary
from rating.errors import KenshinError
from rating.events import Event
from rating.results import DeadLetter
from schemas.reference import load_reference


@takes_read_options
def command(
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help=FILES_HELP, readable=False)] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Return once all that follows is published.")] = False,
    dry_run: DryRunFlag = False,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Check files and publish their events. If any file has a mistake, nothing is sent."""
    settings = Settings.from_environment()
    if not files:
        raise KenshinError("Name the files to send, or a folder with --watch.")
    summaries: list[Summary] = []
    with spooled(read_events(files, options, load_reference(settings.terms_path), summaries)) as events:
        if json:
            print_json_lines(summaries)
        else:
            print_summaries(summaries, print)
        if not dry_run:
            _report(asyncio.run(_send(settings, events, wait)), len(events), wait, json)


async def _send(settings: Settings, events: Spool, wait: bool) -> list[DeadLetter]:
    from kenshin.publishing import publisher

    async with publisher(settings) as sender:
        await sender.publish(_with_progress(events))
        return await sender.wait() if wait else []


def _with_progress(events: Spool) -> Iterator[Event]:
    progress = Progress()
    try:
        for done, event in enumerate(events):
            progress.show("Sending", done / len(events))
            yield event
    finally:
        progress.clear()


def _report(refused: list[DeadLetter], count: int, waited: bool, json: bool) -> None:
    for letter in refused:
        note(f"Refused by the service ({letter.reason}): {letter.message}")
    if refused:
        raise KenshinError(f"The service refused {len(refused):,} of {count:,} events; see `kenshin dead-letters`.")
    sentence = f"Sent {count:,} event{'s' * (count != 1)}{', and all that follows is published' * waited}."
    (note if json else print)(sentence)
