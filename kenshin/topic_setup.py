"""Make the topics that are missing."""

import asyncio
from collections.abc import Iterable

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from consumers.kafka import REQUEST_SECONDS
from kenshin.settings import Settings
from rating.errors import KenshinError
from schemas.topics import CHARGES, INPUTS, OUTPUTS

RETENTION_MS = 35 * 24 * 3600 * 1000
"""Longer than a billing cycle, so that a month-old backup can still catch up."""


async def ensure_topics(
    admin: AIOKafkaAdminClient, settings: Settings, topics: Iterable[str] = INPUTS + OUTPUTS
) -> None:
    async with asyncio.timeout(REQUEST_SECONDS):
        existing = set(await admin.list_topics())
        missing = [name for topic in topics if (name := settings.topic_prefix + topic) not in existing]
        if missing and not settings.create_topics:
            raise KenshinError(
                f"These topics are missing or not ours to see, and KENSHIN_CREATE_TOPICS is off: {', '.join(missing)}."
            )
        if missing:
            await _create(admin, settings, missing)
            await _await_leaders(admin, missing)


async def _create(admin: AIOKafkaAdminClient, settings: Settings, names: list[str]) -> None:
    replicas = settings.replication_factor or min(len((await admin.describe_cluster())["brokers"]), 3)
    wanted = [NewTopic(name, settings.partitions, replicas, topic_configs=_config(name, replicas)) for name in names]
    # The call itself does not raise when the broker refuses.
    for name, code, *details in (await admin.create_topics(wanted)).topic_errors:
        if code not in (0, TopicAlreadyExistsError.errno):
            why = (details and details[0]) or for_code(code).__name__
            raise KenshinError(f"Kafka refused to create the topic {name}: {why.rstrip('.')}. Create it yourself.")


def _config(name: str, replicas: int) -> dict[str, str]:
    retention = -1 if name.endswith(CHARGES) else RETENTION_MS
    return {"retention.ms": str(retention), "min.insync.replicas": str(max(replicas - 1, 1))}


async def _await_leaders(admin: AIOKafkaAdminClient, names: list[str]) -> None:
    while not set(names) <= set(await admin.list_topics()):  # noqa: ASYNC110 (only the broker knows)
        await asyncio.sleep(0.05)
