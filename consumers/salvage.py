"""Read round a record that aiokafka cannot.

One header key that is not UTF-8 makes it give up on the rest of the producer's batch too. It has no public way to
fetch raw batches, so this leans on its insides; tests/integration/test_gaps.py notices if they change.
"""

import asyncio
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import CorruptRecordException, for_code
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy, _DefaultRecordPy
from aiokafka.record.memory_records import _MemoryRecordsPy
from aiokafka.record.util import decode_varint

from consumers.kafka import REQUEST_SECONDS

_FETCH_BYTES = 1 << 20


class Salvage(NamedTuple):
    """Either the records up to the next that is unreadable, or the offsets up to the next that is readable."""

    records: list[ConsumerRecord]
    unreadable: range


async def salvage(consumer: AIOKafkaConsumer, tp: TopicPartition, offset: int, limit: int) -> Salvage:
    data, aborted = await _fetch(consumer, tp, offset)
    batches = _Batches(data)
    records: list[ConsumerRecord] = []
    lost: list[int] = []
    try:
        for record in PartitionRecords(tp, batches, aborted, offset, None, None, True, READ_COMMITTED):
            is_lost = record.timestamp is None
            if (records if is_lost else lost) or len(records) == limit:
                break
            if is_lost:
                lost.append(record.offset)
            else:
                records.append(record)
    except CorruptRecordException:
        if not records:
            lost += [max(offset, batches.last.base_offset), batches.last.next_offset - 1]
    return Salvage(records, range(min(lost), max(lost) + 1) if lost else range(0))


async def _fetch(consumer: AIOKafkaConsumer, tp: TopicPartition, offset: int) -> tuple[bytes, list[tuple[int, int]]]:
    client = consumer._client
    request = FetchRequest(0, 0, _FETCH_BYTES, READ_COMMITTED, [(tp.topic, [(tp.partition, offset, _FETCH_BYTES)])])
    async with asyncio.timeout(REQUEST_SECONDS):
        response = await client.send(client.cluster.leader_for_partition(tp), request)
    [(_, [(_, code, *fields)])] = response.topics
    if code:
        raise for_code(code)(tp)
    return fields[-1], fields[-3 if response.API_VERSION >= 11 else -2]


class _Batches(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> Any:
        self.last = _Batch(self._next_slice)
        self._cache_next()
        return self.last


class _Batch(_DefaultRecordBatchPy):  # type: ignore[misc]
    def _read_msg(self) -> Any:
        try:
            return super()._read_msg()
        except UnicodeDecodeError:
            length, at = decode_varint(self._buffer, self._pos)
            self._pos: int = at + length
            for _ in ("attributes", "timestamp", "offset"):
                delta, at = decode_varint(self._buffer, at)
            return _DefaultRecordPy(self.base_offset + delta, None, 0, None, None, [])  # only these lack a timestamp
