"""A cluster as a platform team may have set it up: it compacts, creates topics on demand, and has quotas."""

import asyncio
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError
from msgspec import structs

from kenshin.clients import kafka
from kenshin.clients.topic_setup import ensure_topics
from kenshin.local.kafka import KafkaServer
from schemas.topics import CHARGES, DEAD_LETTERS, GRID, HOLDS, READINGS
from tests.faults.client import Client
from tests.support import builders as b
from tests.support.operating import JUNE_YEN, contract, june
from tests.support.servers import Servers, environment_of, eventually, isolated, machine_settings
from tests.support.service import running

DEFAULTS = {
    "auto.create.topics.enable": "true",
    "log.cleanup.policy": "compact",
    "log.retention.bytes": "1000000",
    "unclean.leader.election.enable": "true",
}
EXAMPLE = Path(__file__).parents[2] / "examples/invoicing_consumer.py"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with KafkaServer(tmp_path_factory.mktemp("kafka"), machine_settings(), properties=DEFAULTS) as started:
        yield started
        started.abort()


@pytest.fixture
def client(broker, servers):
    with isolated(Servers(broker.address, servers.database_url)) as private:
        yield Client(structs.replace(private, partitions=1))


async def topics_of(client):
    async with kafka.admin_client(client.settings) as admin:
        return {name for name in await admin.list_topics() if name.startswith(client.settings.topic_prefix)}


async def test_our_topics_inherit_nothing_that_we_rely_on(client):
    assert client.command("migrate").stderr == ""
    async with kafka.admin_client(client.settings) as admin:
        names = await topics_of(client)
        [answer] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in names])
    configs = [{name: value for name, value, *_ in entries} for *_, entries in answer.resources]
    chosen = [(c["cleanup.policy"], c["retention.bytes"], c["unclean.leader.election.enable"]) for c in configs]
    assert chosen == [("delete", "-1", "false")] * 8


async def test_neither_our_clients_nor_the_example_reader_make_the_broker_create_a_topic(client, tmp_path):
    settings = client.settings
    async with client.logs() as logs, kafka.producer(settings) as producer, kafka.consumer(settings) as consumer:
        with suppress(KafkaError):
            await logs.ends([READINGS])
        consumer.subscribe([client.tp(GRID).topic])
        await consumer._client.force_metadata_update()
        await producer.client.add_topic(client.tp(HOLDS).topic)
    command = [sys.executable, EXAMPLE, tmp_path / "ledger.db", "--once"]
    said = await asyncio.to_thread(
        subprocess.run, command, env=environment_of(settings), capture_output=True, text=True
    )
    # The controller makes topics in the order that it is asked.
    async with kafka.admin_client(settings) as admin:
        await ensure_topics(admin, settings, [DEAD_LETTERS])
    assert await topics_of(client) == {client.tp(DEAD_LETTERS).topic}
    assert "There is no topic" in said.stderr


@pytest.mark.long
@pytest.mark.timeout(600)
async def test_charges_get_out_behind_large_dead_letters_under_a_producer_quota(client, broker):
    def set_quota(*change):
        who = "--entity-type", "clients", "--entity-name", "kenshin"
        broker.run_tool("kafka.admin.ConfigCommand", "--bootstrap-server", broker.address, "--alter", *who, *change)

    client.command("migrate")
    await client.send_raw(READINGS, [b"x" + Random(number).randbytes(400_000) for number in range(16)])
    async with client.relay_held():
        await client.publish([b.low_prices(), contract(1)])
        with running(client.settings):
            await eventually(client.has_committed_all)
            await client.publish([june(1)])
            await eventually(lambda: client.fetch("SELECT 1 FROM outbox WHERE topic = $1", CHARGES))
    await asyncio.to_thread(set_quota, "--add-config", "producer_byte_rate=100000")
    try:
        with running(client.settings):
            await eventually(lambda: client.fetch("SELECT WHERE NOT EXISTS (SELECT FROM outbox)"), 150)
    finally:
        await asyncio.to_thread(set_quota, "--delete-config", "producer_byte_rate")
    assert [r.total_yen for r in await client.published(CHARGES)] == [JUNE_YEN]
    offsets = [letter.offset for letter in await client.published(DEAD_LETTERS)]
    print(f"{len(offsets) - 16} of 16 dead letters were repeated")
    assert set(offsets) == set(range(16))
    assert len(offsets) < 2 * 16
