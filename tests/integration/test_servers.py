"""The fixtures that every other integration test stands on."""

import asyncpg
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from msgspec.structs import replace

from kenshin.settings import Settings
from tests.support.servers import environment_of, eventually, isolated


@pytest.fixture
async def admin(servers):
    client = AIOKafkaAdminClient(bootstrap_servers=servers.kafka)
    await client.start()
    yield client
    await client.close()


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
async def test_a_group_reads_only_what_a_transaction_committed(settings, admin, codec):
    topic = f"{settings.topic_prefix}trial"
    await admin.create_topics([NewTopic(topic, 1, 1)])
    producer = AIOKafkaProducer(bootstrap_servers=settings.kafka, transactional_id=topic, compression_type=codec)
    async with producer:
        await producer.begin_transaction()
        await producer.send_and_wait(topic, b"withdrawn")
        await producer.abort_transaction()
        async with producer.transaction():
            await producer.send_and_wait(topic, b"kept" * 100)
    options = {"group_id": topic, "auto_offset_reset": "earliest", "isolation_level": "read_committed"}
    async with AIOKafkaConsumer(topic, bootstrap_servers=settings.kafka, fetch_max_wait_ms=50, **options) as consumer:
        assert (await consumer.getone(TopicPartition(topic, 0))).value == b"kept" * 100


async def test_a_share_of_the_servers_is_cleared_away_and_its_neighbour_is_not(servers, settings, admin):
    with isolated(servers) as other:
        mine, theirs = f"{settings.topic_prefix}trial", f"{other.topic_prefix}trial"
        await admin.create_topics([NewTopic(mine, 1, 1), NewTopic(theirs, 1, 1)])

        async def listed():
            return {mine, theirs} & set(await admin.list_topics())

        async def both_listed():
            return await listed() == {mine, theirs}

        await eventually(both_listed)

    async def only_mine_listed():
        return await listed() == {mine}

    await eventually(only_mine_listed)
    await (await asyncpg.connect(settings.database_url)).close()
    with pytest.raises(asyncpg.InvalidCatalogNameError):
        await asyncpg.connect(other.database_url)


def test_a_subprocess_gets_the_settings_and_none_of_the_shells(settings, monkeypatch):
    monkeypatch.setenv("KENSHIN_GROUP", "production")
    wanted = replace(settings, create_topics=False, health_port=0, shutdown_seconds=1.5, cache_dir="/c")
    wanted = replace(wanted, maven_mirror="http://127.0.0.1/maven")
    assert Settings.from_environment(environment_of(wanted)) == wanted


async def test_a_condition_that_never_holds_fails_the_test():
    with pytest.raises(AssertionError, match=r"still gave \[\]"):
        await eventually(list, timeout=0.1)
