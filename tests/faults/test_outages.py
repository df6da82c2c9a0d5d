"""A server that is away stalls the service, and a contract that cannot be rated does not."""

import asyncio
import signal
from contextlib import contextmanager, suppress

import psutil
import pytest
from msgspec import structs

from schemas.topics import CHARGES, DEAD_LETTERS, HOLDS
from tests.faults import launcher
from tests.faults.client import Client
from tests.faults.workers import PATIENCE, workers_for
from tests.support import builders as b
from tests.support.servers import eventually
from tests.support.service import rated_offline, standing_of

OTHER_POINT = "0300000000000000000002"
EVENTS = [
    b.low_prices(),
    b.low_contract(),
    b.low_contract(contract_id="C2", supply_point=OTHER_POINT),
    b.meter_read("2026-06", "2026-06-10", kwh="372"),
    b.meter_read("2026-06", "2026-06-10", kwh="100", supply_point=OTHER_POINT),
]


@pytest.fixture
def settings(settings):
    return structs.replace(settings, partitions=1)


@contextmanager
def frozen(server):
    parent = psutil.Process(server.pid)
    parent.suspend()
    family = [parent, *parent.children()]
    try:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.resume()


async def says(process, words):
    async def is_stalled():
        status, text = await process.probe("/readyz")
        return status == 503 and words in text

    await eventually(is_stalled, PATIENCE)
    assert await process.probe("/livez") == (200, "ok")


async def test_a_worker_started_before_its_servers_backs_off_says_why_and_then_works(settings, own_stack, tmp_path):
    client = Client(settings)
    await client.publish(EVENTS)
    own_stack.kafka.kill()
    own_stack.postgres.kill()
    async with workers_for(settings, tmp_path) as workers:
        staying, leaving = workers.start(), workers.start()
        await says(staying, "Cannot connect to PostgreSQL")
        await workers.stop(leaving)
        await asyncio.to_thread(own_stack.postgres.start)
        await says(staying, "Cannot connect to Kafka")
        await asyncio.to_thread(own_stack.kafka.start)
        await workers.ready()
        await client.settle()
    assert [entry["retry_within_seconds"] for entry in staying.logged("worker_interrupted")[:2]] == [0.5, 1]
    assert standing_of(await client.published(CHARGES)) == rated_offline(EVENTS)
    assert await client.published(DEAD_LETTERS) == []


@pytest.mark.parametrize(("server", "step"), [("postgres", "ingest-written"), ("kafka", "relay-read")])
async def test_sigterm_ends_a_worker_in_time_while_it_waits_for_a_frozen_server(
    settings, own_stack, tmp_path, server, step
):
    client = Client(structs.replace(settings, shutdown_seconds=4, session_timeout_seconds=2))
    async with workers_for(client.settings, tmp_path) as workers:
        process = workers.start()
        await workers.ready()
        launcher.set_trap(tmp_path, step, "freeze")
        await client.publish(EVENTS)
        await eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, PATIENCE)
        with frozen(getattr(own_stack, server)):
            process.send_signal(signal.SIGCONT)
            await workers.stop(process)  # at its deadline it would exit with 1
        assert process.logged("work_cut_short")
        workers.start()
        await client.settle()
    assert standing_of(await client.published(CHARGES)) == rated_offline(EVENTS)


async def test_a_contract_whose_rating_raises_is_held_alone_and_released_later(settings, tmp_path):
    client = Client(settings)
    (bug := tmp_path / "rating-fails").touch()
    async with workers_for(settings, tmp_path, [launcher.fail_to_rate_c2_while_told_to]) as workers:
        workers.start()
        await client.send(EVENTS[:1], EVENTS)
        assert [revision.contract_id for revision in await client.published(CHARGES)] == ["C1"]
        [hold] = await client.published(HOLDS)
        assert (hold.contract_id, hold.reason, hold.state) == ("C2", "rating_error", "held")
        assert "ZeroDivisionError('a bug')" in hold.message
        await workers.ready()
        bug.unlink()
        client.command("rerate", "--contract", "C2")
        await client.settle()
        assert workers.logged("worker_interrupted") == []
    assert [hold.state for hold in await client.published(HOLDS)] == ["held", "released"]
    assert standing_of(await client.published(CHARGES)) == rated_offline(EVENTS)
