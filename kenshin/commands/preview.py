"""`kenshin preview`: what files would do to the stored portfolio."""

import asyncio
from collections.abc import Iterable

from kenshin.clients.postgres import connected
from kenshin.settings import Settings
from kenshin.tasks.previewing import preview
from kenshin.tasks.reading import read_events
from kenshin.terminal.file_options import Files, takes_read_options
from kenshin.terminal.output import JsonFlag, print_json_lines
from kenshin.views.effects import followed, print_effects
from kenshin.views.summaries import print_summaries
from producers.files.options import ReadOptions
from producers.files.spool import spooled
from producers.files.summary import Summary
from rating.corrections.effects import Effects
from rating.events import Event
from schemas.reference import load_reference


@takes_read_options
def command(files: Files, json: JsonFlag = False, *, options: ReadOptions) -> None:
    """Show what sending files would do: bills revised, yen up and down, and new holds. Nothing is sent or stored."""
    settings = Settings.from_environment()
    settings.required("database_url")
    summaries: list[Summary] = []
    with spooled(read_events(files, options, load_reference(settings.terms_path), summaries)) as events:
        print_summaries(summaries)
        effects = effects_of(settings, events)
    print_json_lines([effects]) if json else print_effects(effects)


def effects_of(settings: Settings, events: Iterable[Event]) -> Effects:
    async def work() -> Effects:
        async with connected(settings) as db:
            return await followed(preview(db, load_reference(settings.terms_path), events))

    return asyncio.run(work())
