import asyncio
import sys
from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import Annotated

import typer
from msgspec import structs

from kenshin.output import JsonFlag, print_json_lines, print_table
from kenshin.querying import connected, streamed
from kenshin.settings import Settings
from rating.errors import KenshinError
from rating.timeline import JST
from store import dead_letters
from store.database import Db
from store.dead_letters import State, StoredLetter

app = typer.Typer(no_args_is_help=True)

PAGE = 100

Ids = Annotated[list[int] | None, typer.Argument(help="Ids from `kenshin dead-letters list`.", show_default=False)]
Reason = Annotated[str | None, typer.Option(help="Only those with this reason code.", show_default=False)]
Every = Annotated[bool, typer.Option("--all", help="Every open dead letter.")]


@app.command("list")
def list_letters(
    reason: Reason = None,
    closed: Annotated[bool, typer.Option("--closed", help="Include those replayed or dismissed.")] = False,
    json: JsonFlag = False,
) -> None:
    """List the records that were refused, oldest first."""
    query = partial(_each, state=None if closed else "open", reason=reason)
    with streamed(Settings.from_environment(), query) as letters:
        if json:
            print_json_lines(map(_summary, letters))
        elif rows := [_row(letter) for letter in letters]:
            print_table(["Id>", "Refused at", "Record", "State", "Reason", "Why"], rows)
        else:
            print("No dead letters.")


@app.command()
def show(
    letter_id: Annotated[int, typer.Argument(metavar="ID")],
    raw: Annotated[bool, typer.Option("--raw", help="Write the record's bytes, and nothing else.")] = False,
    json: JsonFlag = False,
) -> None:
    """Show one dead letter with its bytes."""
    stored = asyncio.run(_one(Settings.from_environment(), letter_id))
    value = stored.letter.value or b""
    if raw:
        sys.stdout.buffer.write(value)
    elif json:
        print_json_lines([_summary(stored) | {"key": stored.letter.key, "value": stored.letter.value}])
    else:
        for name, shown in (_summary(stored) | {"key": stored.letter.key, "headers": stored.headers}).items():
            print(f"{name:11}{shown}")
        for start in range(0, min(len(value), 2048), 16):
            part = value[start : start + 16]
            print(f"{start:08x}   {part.hex(' '):48}  {''.join(chr(b) if 32 <= b < 127 else '.' for b in part)}")


@app.command()
def replay(ids: Ids = None, reason: Reason = None, every: Every = False) -> None:
    """Publish records to their topic again, once what refused them is mended. One refused again is a new letter."""
    count = asyncio.run(_replay(Settings.from_environment(), ids, reason, every))
    print(f"Replayed {count:,}.")


@app.command()
def dismiss(ids: Ids = None, reason: Reason = None, every: Every = False) -> None:
    """Close dead letters without replaying them. Their bytes are kept."""
    count = asyncio.run(_dismiss(Settings.from_environment(), ids, reason, every))
    print(f"Dismissed {count:,}.")


def _summary(stored: StoredLetter) -> dict[str, object]:
    letter = {name: value for name, value in structs.asdict(stored.letter).items() if name not in ("key", "value")}
    return {"id": stored.id, "state": stored.state, "refused_at": stored.refused_at.astimezone(JST), **letter}


def _row(stored: StoredLetter) -> list[object]:
    letter, at = stored.letter, f"{stored.refused_at.astimezone(JST):%Y-%m-%d %H:%M}"
    place = f"{letter.topic}/{letter.partition}@{letter.offset}"
    return [str(stored.id), at, place, stored.state, letter.reason, letter.message]


async def _each(db: Db, state: State | None, reason: str | None) -> AsyncIterator[StoredLetter]:
    """Only those there at the start, so that a replay never meets its own refusals."""
    after, last = 0, await dead_letters.last_id(db)
    while page := await dead_letters.page(db, state=state, reason=reason, after=after, limit=PAGE):
        for stored in page:
            if stored.id > last:
                return
            yield stored
        after = page[-1].id


async def _named(db: Db, ids: Sequence[int]) -> list[StoredLetter]:
    found = await dead_letters.find(db, [number for number in ids if 0 < number < 2**63])
    if unknown := sorted(set(ids) - {stored.id for stored in found}):
        raise KenshinError(f"There is no dead letter {unknown[0]}.")
    return found


async def _one(settings: Settings, letter_id: int) -> StoredLetter:
    async with connected(settings) as db:
        return (await _named(db, [letter_id]))[0]


async def _chosen(db: Db, ids: list[int] | None, reason: str | None, every: bool) -> AsyncIterator[StoredLetter]:
    if bool(ids) == bool(reason or every):
        raise KenshinError("Name the dead letters either by their ids, or with --reason or --all.")
    for stored in await _named(db, ids or []):
        yield stored
    if not ids:
        async for stored in _each(db, "open", reason):
            yield stored


async def _dismiss(settings: Settings, ids: list[int] | None, reason: str | None, every: bool) -> int:
    async with connected(settings) as db:
        chosen = [stored.id async for stored in _chosen(db, ids, reason, every)]
        await dead_letters.set_state(db, chosen, "dismissed")
    return len(chosen)


async def _replay(settings: Settings, ids: list[int] | None, reason: str | None, every: bool) -> int:
    from kenshin.publishing import replayer  # aiokafka is slow to import

    count = 0
    async with connected(settings) as db, replayer(settings) as send_again:
        async for stored in _chosen(db, ids, reason, every):
            await send_again(stored)
            await dead_letters.set_state(db, [stored.id], "replayed")
            count += 1
    return count
