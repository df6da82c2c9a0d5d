"""With one of three brokers away, billing goes on, and a change of leader is never taken for lost records."""

import asyncio
import gc
import os
import signal

import pytest

from kenshin.clients import kafka
from tests.faults.client import Client
from tests.faults.cluster import NODES, cluster_in
from tests.faults.trial import trial_on
from tests.faults.workers import PATIENCE
from tests.support.servers import Servers, eventually, isolated

# aiokafka leaves a socket open when a client, here the load's, is stopped while a broker is away.
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::ResourceWarning")]

AWAY_AND_BACK = {
    "killed": (lambda broker: broker.kill(), lambda broker: broker.start()),
    "stopped": (lambda broker: broker.stop(), lambda broker: broker.start()),
    "frozen": (lambda broker: os.kill(broker.pid, signal.SIGSTOP), lambda broker: os.kill(broker.pid, signal.SIGCONT)),
}


@pytest.fixture
def brokers(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def settings(brokers, own_stack):
    with isolated(Servers(",".join(broker.address for broker in brokers), own_stack.postgres.url)) as private:
        yield private


async def is_whole(settings):
    """Every partition is on all three brokers, and each broker leads some."""
    async with kafka.admin_client(settings) as admin:
        partitions = [partition for topic in await admin.describe_topics() for partition in topic["partitions"]]
    return all(len(p["isr"]) == len(NODES) for p in partitions) and {p["leader"] for p in partitions} == set(NODES)


async def more_is_sent_and_billed(trial):
    sent = len(trial.events)
    await eventually(lambda: len(trial.events) > sent + 30, PATIENCE)
    await trial.caught_up()


async def with_each_away(settings, brokers, folder, take_away, bring_back):
    async with trial_on(settings, folder) as trial:
        for broker in brokers:
            await eventually(lambda: is_whole(settings), PATIENCE)
            async with trial.under_load():
                await more_is_sent_and_billed(trial)
                await asyncio.to_thread(take_away, broker)
                await more_is_sent_and_billed(trial)
                await eventually(trial.workers.start().is_ready, PATIENCE)
                await trial.workers.stop(trial.workers.running[0])
                await more_is_sent_and_billed(trial)
                await asyncio.to_thread(bring_back, broker)
                await eventually(lambda: is_whole(settings), PATIENCE)
                await trial.workers.ready()
            await trial.check()
        await asyncio.to_thread(trial.check_with_commands, folder)
        assert trial.workers.logged("revision_conflict") == trial.workers.logged("database_behind_kafka") == []


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("how", AWAY_AND_BACK)
def test_billing_goes_on_while_each_broker_in_turn_is_away(settings, brokers, tmp_path, how):
    asyncio.run(with_each_away(settings, brokers, tmp_path, *AWAY_AND_BACK[how]))
    gc.collect()  # here, where those sockets are excused, and with their loop gone


async def test_topics_made_while_a_broker_is_away_still_have_three_replicas(settings, brokers):
    async def is_missed():
        async with kafka.admin_client(settings) as admin:
            return len((await admin.describe_cluster())["brokers"]) == len(NODES) - 1

    await asyncio.to_thread(brokers[-1].stop)
    await eventually(is_missed, PATIENCE)
    await asyncio.to_thread(Client(settings).command, "migrate")
    async with kafka.admin_client(settings) as admin:
        assert {len(p["replicas"]) for topic in await admin.describe_topics() for p in topic["partitions"]} == {3}
