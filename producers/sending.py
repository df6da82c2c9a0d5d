"""Hand encoded records to Kafka and wait until it has them."""

import asyncio
from collections.abc import Iterable

from aiokafka import AIOKafkaProducer
from aiokafka.structs import RecordMetadata

from schemas.codec import Codec
from store.positions import Partition

Encoded = tuple[str, bytes | None, bytes]
"""A topic without its prefix, a key, and a record in single-object encoding."""


class Sender:
    def __init__(self, producer: AIOKafkaProducer, codec: Codec, prefix: str, deadline_seconds: float) -> None:
        self._producer = producer
        self._codec = codec
        self._prefix = prefix
        self._deadline_seconds = deadline_seconds

    async def send(self, records: Iterable[Encoded]) -> dict[Partition, range]:
        """Returns the offsets that the records lie within. After any error this sender must not be used again."""
        spans: dict[Partition, range] = {}
        for sent in await self.deliver(records):
            partition = sent.topic.removeprefix(self._prefix), sent.partition
            span = spans.get(partition, range(sent.offset, sent.offset))
            spans[partition] = range(min(span.start, sent.offset), max(span.stop, sent.offset + 1))
        return spans

    async def deliver(self, records: Iterable[Encoded]) -> list[RecordMetadata]:
        """`send`, returning each record's own place."""
        # The idempotent producer would retry for ever.
        async with asyncio.timeout(self._deadline_seconds):
            return await asyncio.gather(*[await self._queue(*record) for record in records])

    async def _queue(self, topic: str, key: bytes | None, record: bytes) -> asyncio.Future[RecordMetadata]:
        name = self._prefix + topic
        queued: asyncio.Future[RecordMetadata] = await self._producer.send(
            name, await self._codec.frame(name, record), key
        )
        return queued
