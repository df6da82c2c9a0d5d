import asyncio
from collections.abc import Iterator
from typing import Literal

import typer
from aiokafka.errors import KafkaError
from msgspec import Struct

from kenshin import kafka
from kenshin.logs import quieten_libraries
from kenshin.output import JsonFlag, print_json_lines, print_table
from kenshin.querying import connected
from kenshin.settings import Settings
from rating.errors import KenshinError
from schemas.topics import INPUTS
from store import overview, positions
from store.overview import Backlog
from store.positions import Offsets

LATE_SECONDS = 300
LARGE_LAG = 1_000_000


class Check(Struct, frozen=True):
    """`attention` is work for a billing operator, and `failing` a fault in the service."""

    name: str
    state: Literal["ok", "attention", "failing"]
    finding: str
    advice: str = ""


def command(json: JsonFlag = False) -> None:
    """Say whether all is well, and what to do if not. Exits 1 if any check is failing."""
    quieten_libraries()
    settings = Settings.from_environment()
    settings.required("database_url")
    checks = asyncio.run(_check(settings))
    states = {check.state for check in checks}
    if json:
        print_json_lines(checks)
    else:
        verdict = "The service is running, and some work waits for you." if "attention" in states else "All is well."
        print("Something is failing." if "failing" in states else verdict, flush=True)
        print_table(
            ["Check", "State", "Finding", "What to do"], ((c.name, c.state, c.finding, c.advice) for c in checks)
        )
    raise typer.Exit(1 if "failing" in states else 0)


async def _check(settings: Settings) -> list[Check]:
    broker, ends = await _check_kafka(settings)
    try:
        async with connected(settings) as db:
            workers, backlog = await overview.workers(db), await overview.backlog(db)
            recorded = await positions.load(db)
    except KenshinError as error:
        return [broker, Check("database", "failing", str(error), "Check the server and KENSHIN_DATABASE_URL.")]
    lag = sum(max(end - recorded.get(partition, 0), 0) for partition, end in ends.items())
    return [
        broker,
        Check("database", "ok", "Connected."),
        _judge("workers", not workers, "failing", f"{len(workers)} running.", "Run `kenshin run`, or read its log."),
        *([_judge_lag(lag)] if ends else []),
        *_judge_backlog(backlog),
    ]


async def _check_kafka(settings: Settings) -> tuple[Check, Offsets]:
    try:
        async with kafka.admin_client(settings) as admin, kafka.log_reader(settings, admin) as logs:
            return Check("kafka", "ok", "Connected."), logs.prefix.offsets(await logs.ends(INPUTS))
    except KenshinError as error:
        return Check("kafka", "failing", str(error), "Check the brokers and KENSHIN_KAFKA."), {}
    except (KafkaError, OSError) as error:
        return Check("kafka", "failing", f"{error!r}", "Check that the topics exist: `kenshin migrate`."), {}


def _judge(name: str, is_bad: bool, state: Literal["attention", "failing"], finding: str, advice: str) -> Check:
    return Check(name, state, finding, advice) if is_bad else Check(name, "ok", finding)


def _judge_lag(lag: int) -> Check:
    return _judge("lag", lag > LARGE_LAG, "attention", f"{lag:,} records unread.", "If it keeps growing, add workers.")


def _judge_backlog(backlog: Backlog) -> Iterator[Check]:
    yield _judge("gaps", backlog.gaps > 0, "failing", f"{backlog.gaps} open.", "See `kenshin offsets list`.")
    waiting = _waiting(backlog.marks, "supply points", backlog.oldest_mark_seconds)
    if backlog.catching_up:
        yield Check("rating", "attention", waiting, "Nothing: it waits until the restored database has caught up.")
    else:
        sweeping = f" {backlog.sweeps} price changes are under way." if backlog.sweeps else ""
        yield _judge(
            "rating", backlog.oldest_mark_seconds > LATE_SECONDS, "attention", waiting + sweeping, "Add workers."
        )
    is_stuck = backlog.oldest_outbox_seconds > LATE_SECONDS
    waiting = _waiting(backlog.outbox, "records", backlog.oldest_outbox_seconds)
    yield _judge("outbox", is_stuck, "failing", waiting, "Check that the workers may write to the output topics.")
    yield _judge("holds", backlog.holds > 0, "attention", f"{backlog.holds:,} held.", "See `kenshin holds`.")
    letters = backlog.dead_letters
    yield _judge("dead_letters", letters > 0, "attention", f"{letters:,} open.", "See `kenshin dead-letters list`.")


def _waiting(count: int, what: str, seconds: float) -> str:
    return f"{count:,} {what} waiting, the oldest for {seconds:,.0f} s." if count else "Nothing waiting."
