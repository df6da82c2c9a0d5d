"""Publishing events from a command, and waiting for what follows from them."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from time import monotonic

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError
from aiokafka.structs import RecordMetadata

from consumers.kafka import REQUEST_SECONDS
from kenshin import kafka
from kenshin.kafka_errors import explain
from kenshin.logs import quieten_libraries
from kenshin.output import note
from kenshin.querying import reached
from kenshin.settings import Settings
from kenshin.topic_setup import ensure_topics
from producers.sending import Encoded, Sender
from rating.errors import KenshinError
from rating.events import Event
from rating.results import DeadLetter
from schemas.codec import Codec, encode
from schemas.topics import INPUTS, key_of, topic_of
from store import dead_letters, marks, migrate, outbox, overview, positions, sweeps
from store.database import Db
from store.dead_letters import StoredLetter
from store.positions import Partition

CHUNK_BYTES = 1 << 20
NO_WORKER_SECONDS = 60
LONG_WAIT_SECONDS = 30


class Publisher:
    def __init__(self, settings: Settings, producer: AIOKafkaProducer, codec: Codec) -> None:
        self._settings = settings
        self._producer = producer
        self._sender = Sender(producer, codec, settings.topic_prefix, REQUEST_SECONDS)
        self._sent: defaultdict[Partition, list[range]] = defaultdict(list)
        """The offsets of our own records. Other senders' may lie between them."""

    async def publish(self, events: Iterable[Event]) -> int:
        """Returns their number, once Kafka has acknowledged them all."""
        count = 0
        for chunk in _chunks((topic_of(event), key_of(event), encode(event)) for event in events):
            try:
                self._note(await self._sender.deliver(chunk))
            except (KafkaError, OSError) as error:
                raise kafka.KafkaUnavailable(
                    f"Kafka failed after {count:,} events: {explain(error)}. "
                    "Send them all again: repeats change nothing."
                ) from None
            count += len(chunk)
        return count

    async def replay(self, letters: Sequence[StoredLetter]) -> list[StoredLetter]:
        """Publish dead letters' records again, byte for byte. Returns those that Kafka took: not the too large."""
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                queued = [(stored, sent) for stored in letters if (sent := await self._queue_again(stored))]
                self._note(await asyncio.gather(*(sent for _, sent in queued)))
        except (KafkaError, OSError) as error:
            raise kafka.KafkaUnavailable(
                f"Kafka failed at dead letter {letters[0].id}, which stays as it was: {explain(error)}."
            ) from None
        return [stored for stored, _ in queued]

    async def _queue_again(self, stored: StoredLetter) -> asyncio.Future[RecordMetadata] | None:
        letter, topic = stored.letter, self._settings.topic_prefix + stored.letter.topic
        key = b"" if letter.key is None and letter.value is None else letter.key  # aiokafka wants one of the two
        try:
            sent: asyncio.Future[RecordMetadata] = await self._producer.send(
                topic, letter.value, key, headers=list(stored.headers)
            )
        except MessageSizeTooLargeError:
            return None
        return sent

    def _note(self, placed: Iterable[RecordMetadata]) -> None:
        for record in placed:
            spans = self._sent[record.topic.removeprefix(self._settings.topic_prefix), record.partition]
            first = spans.pop().start if spans and spans[-1].stop == record.offset else record.offset
            spans.append(range(first, record.offset + 1))

    async def wait(self) -> list[DeadLetter]:
        """Until all that follows from what was sent is published. Returns the dead letters among it."""
        async with reached(self._settings) as db:
            await settled(db, {partition: spans[-1].stop for partition, spans in self._sent.items()})
            return [d for at, spans in self._sent.items() for d in await dead_letters.within(db, *at, spans)]


async def settled(db: Db, offsets: positions.Offsets) -> None:
    """Follow these offsets through each stage in turn. Work that comes later does not keep it waiting."""
    until = _Waiter(db).until
    await until(lambda: positions.reached(db, offsets))
    version = await sweeps.prices_version(db)
    await until(lambda: _none(sweeps.under_way(db, version)))
    marked_by = await overview.clock(db)
    await until(lambda: _none(marks.any_before(db, marked_by)))
    last = await outbox.last_id(db)
    await until(lambda: _none(outbox.any_up_to(db, last)))


async def _none(found: Awaitable[object]) -> bool:
    return not await found


class _Waiter:
    def __init__(self, db: Db) -> None:
        self._db = db
        self._worker_seen_at = monotonic()
        self._has_said = False
        self._started_at = monotonic()

    async def until(self, condition: Callable[[], Awaitable[bool]]) -> None:
        while not ((is_prepared := await migrate.version(self._db)) and await condition()):
            if is_prepared and await positions.open_gaps(self._db):
                raise KenshinError("The events are sent, but a partition waits for you: see `kenshin offsets list`.")
            if is_prepared and await overview.workers(self._db):
                self._worker_seen_at = monotonic()
            self._mind_the_workers()
            await asyncio.sleep(0.05)

    def _mind_the_workers(self) -> None:
        alone_for = monotonic() - self._worker_seen_at
        if alone_for > NO_WORKER_SECONDS:
            raise KenshinError("The events are sent, but no worker is running: start one with `kenshin run`.")
        if alone_for > 5 and not self._has_said:
            self._has_said = True
            note("The events are sent. Waiting for a worker to start.")
        elif monotonic() - self._started_at > LONG_WAIT_SECONDS and not self._has_said:
            self._has_said = True
            note("The events are sent, and the workers are not done with them yet. `kenshin status` says why.")


def _chunks(records: Iterable[Encoded]) -> Iterator[list[Encoded]]:
    chunk: list[Encoded] = []
    size = 0
    for record in records:
        chunk.append(record)
        size += len(record[2]) + 100
        if size >= CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


@asynccontextmanager
async def publisher(settings: Settings) -> AsyncIterator[Publisher]:
    quieten_libraries()
    async with AsyncExitStack() as stack:
        async with kafka.admin_client(settings) as admin:
            await ensure_topics(admin, settings, INPUTS)
        codec = Codec({}, settings.schema_registry_url)
        stack.push_async_callback(codec.close)
        yield Publisher(settings, await stack.enter_async_context(kafka.producer(settings)), codec)
