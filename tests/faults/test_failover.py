"""A replica is promoted while it lags, and a relay of the old primary still sends the numbers that it was given."""

import asyncio
import gc
import signal
from contextlib import AsyncExitStack, ExitStack
from urllib.parse import urlsplit

import pytest
from msgspec import structs

from kenshin.local.postgres import PostgresServer
from schemas.topics import CHARGES
from tests.faults import launcher
from tests.faults.replica import SMALL, Replica
from tests.faults.trial import trial_on
from tests.faults.workers import PATIENCE
from tests.support.servers import Servers, eventually, isolated

# aiokafka leaves a socket open when a client is stopped in the middle of a request.
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::ResourceWarning")]

UNSENT = 40


@pytest.fixture
def primary(tmp_path_factory):
    with PostgresServer(tmp_path_factory.mktemp("primary"), options=SMALL) as started:
        yield started


@pytest.fixture
def settings(servers, primary):
    with isolated(Servers(servers.kafka, primary.url)) as private:
        yield private


async def revisions_pile_up(trial):
    query = "SELECT count(*) FROM outbox WHERE topic = $1 HAVING count(*) >= $2"
    [(before,)] = await trial.fetch(query, CHARGES, 0)
    await eventually(lambda: trial.fetch(query, CHARGES, before + UNSENT), PATIENCE)


async def frozen_with_revisions_in_hand(trial, replica, folder, is_published_lost):
    """Returns a worker that is about to send what the replica has never heard of."""
    if is_published_lost:
        await replica.catch_up()
        await replica.fall_behind()
        sent = len(trial.events)
        await eventually(lambda: len(trial.events) > sent + 30, PATIENCE)
        await trial.caught_up()
    async with trial.relay_held():
        if not is_published_lost:
            await replica.catch_up()
            await replica.fall_behind()
        await revisions_pile_up(trial)
        launcher.set_trap(folder, "relay-queued", "freeze")
    pid = await eventually(lambda: launcher.sprung_by(folder, "relay-queued"), PATIENCE)
    return next(process for process in trial.workers.running if process.pid == pid)


async def thaw(process):
    interruptions = len(process.logged("worker_interrupted"))
    process.send_signal(signal.SIGCONT)
    await eventually(lambda: len(process.logged("worker_interrupted")) > interruptions, PATIENCE)


async def fail_over(trial, replica, folder, first):
    """`first` is the primary whose records reach the topic first, under the numbers that both hand out."""
    async with trial.under_load(), AsyncExitStack() as held:
        frozen = await frozen_with_revisions_in_hand(trial, replica, folder, is_published_lost=first == "new")
        await replica.take_over()
        moved = urlsplit(replica.url)._replace(path=urlsplit(trial.settings.database_url).path).geturl()
        trial.settings = structs.replace(trial.settings, database_url=moved)
        if first == "old":
            await held.enter_async_context(trial.relay_held())
        trial.proxy.lead_to(moved)
        if first == "old":
            await revisions_pile_up(trial)
        else:
            await trial.caught_up()
        await thaw(frozen)
        await held.aclose()
        await trial.workers.ready()
    await trial.check()


async def fail_over_twice(settings, primary, folder):
    async with trial_on(settings, folder, flaws=[launcher.queue_the_whole_outbox]) as trial:
        trial.allows_rivals = True
        with ExitStack() as replicas:
            for first in ("old", "new"):
                replicas.callback((primary := Replica(folder / f"after-{first}", primary)).abort)
                await asyncio.to_thread(primary.start)
                before = trial.numbers_with_rivals()
                await fail_over(trial, primary, folder, first)
                rivals = trial.numbers_with_rivals() - before
                assert rivals, "the race did not happen"
                print(f"With the {first} primary's records first, {len(rivals)} numbers were given twice.")
            yen = await asyncio.to_thread(trial.check_with_commands, folder)
    mending = {r for r in trial.read[CHARGES] if any(cause.type == "revision_conflict" for cause in r.causes)}
    assert mending
    assert trial.workers.logged("database_behind_kafka")
    print(f"{len(mending)} revisions put the reader right, at {yen:,} yen.")


@pytest.mark.timeout(1200)
def test_a_lagging_replica_that_is_promoted_changes_no_yen(settings, primary, tmp_path):
    asyncio.run(fail_over_twice(settings, primary, tmp_path))
    gc.collect()  # here, where those sockets are excused, and with their loop gone
