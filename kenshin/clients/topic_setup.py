"""Tell which topics the settings lead to, and make those that are missing."""

import asyncio
from collections.abc import Iterable

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from consumers.kafka import REQUEST_SECONDS
from kenshin.clients.kafka import KafkaUnavailable
from kenshin.clients.kafka_errors import explain
from kenshin.settings import Settings
from rating.errors import KenshinError
from schemas.topics import CHARGES, INPUTS, OUTPUTS
from store.binding import Binding

RETENTION_MS = 35 * 24 * 3600 * 1000
"""Longer than a billing cycle, so that a month-old backup can still catch up."""


async def binding_of(admin: AIOKafkaAdminClient, settings: Settings) -> Binding:
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            return Binding((await admin.describe_cluster()).get("cluster_id") or "", settings.topic_prefix)
    except OSError as error:
        raise KafkaUnavailable(f"Cannot ask Kafka for its cluster's id: {explain(error)}.") from None


async def ensure_topics(
    admin: AIOKafkaAdminClient, settings: Settings, topics: Iterable[str] = INPUTS + OUTPUTS
) -> None:
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            missing = await missing_topics(admin, settings, topics)
            if missing and not settings.create_topics:
                raise KenshinError(
                    "KENSHIN_CREATE_TOPICS is off, and these topics are missing or hidden from this account: "
                    f"{', '.join(missing)}."
                )
            if missing:
                await _create(admin, settings, missing)
                await _await_leaders(admin, missing)
    except OSError as error:
        raise KafkaUnavailable(f"Cannot list or create Kafka's topics: {explain(error)}.") from None


async def missing_topics(admin: AIOKafkaAdminClient, settings: Settings, topics: Iterable[str]) -> list[str]:
    """Full names. Asking for a topic by name would make a broker that creates topics on demand create it."""
    existing = set(await admin.list_topics())
    return [name for topic in topics if (name := settings.topic_prefix + topic) not in existing]


async def _create(admin: AIOKafkaAdminClient, settings: Settings, names: list[str]) -> None:
    replicas = settings.replication_factor or min(len((await admin.describe_cluster())["brokers"]), 3)
    wanted = [NewTopic(name, settings.partitions, replicas, topic_configs=_config(name, replicas)) for name in names]
    # The call itself does not raise when the broker refuses.
    for name, code, *details in sorted((await admin.create_topics(wanted)).topic_errors):
        if code not in (0, TopicAlreadyExistsError.errno):
            why = (details and details[0]) or for_code(code).__name__
            raise KenshinError(
                f"Kafka refused to create the topic {name} ({why.rstrip('.')}), and this account does not see it: "
                "mend that, or run `kenshin migrate` with an account that may create topics."
            )


def _config(name: str, replicas: int) -> dict[str, str]:
    retention = -1 if name.endswith(CHARGES) else RETENTION_MS
    return {"retention.ms": str(retention), "min.insync.replicas": str(max(replicas - 1, 1))}


async def _await_leaders(admin: AIOKafkaAdminClient, names: list[str]) -> None:
    while not set(names) <= set(await admin.list_topics()):  # noqa: ASYNC110 (only the broker knows)
        await asyncio.sleep(0.05)
