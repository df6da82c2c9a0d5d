"""Hand encoded records to Kafka and wait until it has them."""

import asyncio
from collections.abc import Iterable
from time import monotonic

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
        """Returns the offsets of each partition's first records, up to any that someone else put between them.

        After any error this sender must not be used again.
        """
        spans: dict[Partition, range] = {}
        for sent in await self.deliver(records):
            partition = sent.topic.removeprefix(self._prefix), sent.partition
            span = spans.get(partition, range(sent.offset, sent.offset))
            spans[partition] = range(span.start, span.stop + (sent.offset == span.stop))
        return spans

    async def deliver(self, records: Iterable[Encoded]) -> list[RecordMetadata]:
        """`send`, returning each record's own place."""
        queued: list[asyncio.Future[RecordMetadata]] = []

        async def send_all() -> list[RecordMetadata]:
            for record in records:
                queued.append(await self._queue(*record))
            return await asyncio.gather(*queued)

        sending, acknowledged, heard_at = asyncio.create_task(send_all()), 0, monotonic()
        try:
            # The idempotent producer would retry for ever. A broker that is only slow, as under a quota, is waited for.
            while not (await asyncio.wait([sending], timeout=self._deadline_seconds / 20))[0]:
                if (count := sum(one.done() for one in queued)) > acknowledged:
                    acknowledged, heard_at = count, monotonic()
                elif monotonic() - heard_at >= self._deadline_seconds:
                    raise TimeoutError
            return sending.result()
        finally:
            sending.cancel()

    async def _queue(self, topic: str, key: bytes | None, record: bytes) -> asyncio.Future[RecordMetadata]:
        name = self._prefix + topic
        queued: asyncio.Future[RecordMetadata] = await self._producer.send(
            name, await self._codec.frame(name, record), key
        )
        return queued
