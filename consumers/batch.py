"""Records, decoded and sorted by what is to be done with them."""

from collections import defaultdict

from aiokafka import ConsumerRecord, TopicPartition

from consumers.feed import Chunk
from consumers.kafka import Prefix
from rating.errors import Refused
from rating.events import Fact
from rating.results import DeadLetter
from rating.slots import Run
from schemas.codec import Codec, SchemaNeeded
from store.dead_letters import Headers

MAX_BYTES = 1_500_000
"""With the number of records, this bounds a worker's memory whatever the backlog."""


class Batch:
    def __init__(self, codec: Codec, prefix: Prefix) -> None:
        self.runs: defaultdict[str, list[Run]] = defaultdict(list)
        self.facts: list[Fact] = []
        self.refused: list[tuple[DeadLetter, Headers]] = []
        self.offsets: dict[TopicPartition, int] = {}
        self.count = 0
        self._bytes = 0
        self._codec = codec
        self._prefix = prefix

    def is_full(self, max_records: int) -> bool:
        return self.count >= max_records or self._bytes >= MAX_BYTES

    async def add(self, chunk: Chunk) -> None:
        decode, runs = self._codec.decode, self.runs
        for tp, records in chunk.items():
            for record in records:
                self._bytes += record.serialized_value_size
                try:
                    event = decode(record.value, record.headers)
                except (Refused, SchemaNeeded):
                    if (retried := await self._decode_or_refuse(tp, record)) is None:
                        continue
                    event = retried
                if isinstance(event, Run):
                    runs[event[0]].append(event)
                else:
                    self.facts.append(event)
            self.count += len(records)
            self.offsets[tp] = records[-1].offset + 1

    async def _decode_or_refuse(self, tp: TopicPartition, record: ConsumerRecord) -> Run | Fact | None:
        """A registry that cannot answer raises from here, which stalls the consumer and condemns no record."""
        while True:
            try:
                return self._codec.decode(record.value, record.headers)
            except SchemaNeeded as needed:
                await self._codec.learn(needed)
            except Refused as refusal:
                self.refused.append((self._dead_letter(tp, record, refusal), record.headers))
                self._bytes += len(record.key or b"") + sum(len(value or b"") for _, value in record.headers)
                return None

    def _dead_letter(self, tp: TopicPartition, record: ConsumerRecord, refusal: Refused) -> DeadLetter:
        topic, partition = self._prefix.partition(tp)
        return DeadLetter(
            topic=topic,
            partition=partition,
            offset=record.offset,
            key=record.key,
            value=record.value,
            size=len(record.value or b""),
            reason=refusal.reason,
            # It may quote the record, and PostgreSQL takes neither a NUL nor a lone surrogate as text.
            message=refusal.message.replace("\0", "\\0").encode(errors="backslashreplace").decode(),
        )
