"""Publishing events from a command, and waiting for what follows from them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from time import monotonic

from aiokafka.errors import KafkaError

from consumers.kafka import REQUEST_SECONDS
from kenshin import kafka
from kenshin.logs import quieten_libraries
from kenshin.output import note
from kenshin.settings import Settings
from kenshin.topic_setup import ensure_topics
from producers.sending import Encoded, Sender
from rating.errors import KenshinError
from rating.events import Event
from rating.results import DeadLetter
from schemas.codec import Codec, encode
from schemas.topics import INPUTS, key_of, topic_of
from store import database, dead_letters, marks, migrate, outbox, overview, positions, sweeps
from store.database import Db
from store.dead_letters import StoredLetter
from store.positions import Partition

CHUNK_BYTES = 1 << 20
NO_WORKER_SECONDS = 60


class Publisher:
    def __init__(self, settings: Settings, sender: Sender) -> None:
        self._settings = settings
        self._sender = sender
        self._sent: dict[Partition, range] = {}

    async def publish(self, events: Iterable[Event]) -> int:
        """Returns their number, once Kafka has acknowledged them all."""
        count = 0
        for chunk in _chunks((topic_of(event), key_of(event), encode(event)) for event in events):
            try:
                placed = await self._sender.send(chunk)
            except (KafkaError, OSError) as error:
                raise kafka.KafkaUnavailable(
                    f"Kafka stopped answering after {count:,} events ({type(error).__name__}). "
                    "Send them all again: repeats change nothing."
                ) from None
            for partition, span in placed.items():
                self._sent[partition] = range(self._sent.get(partition, span).start, span.stop)
            count += len(chunk)
        return count

    async def wait(self) -> list[DeadLetter]:
        """Until all that follows from what was sent is published. Returns the dead letters among it."""
        async with database.connect(self._settings.required("database_url")) as db:
            await settled(db, {partition: span.stop for partition, span in self._sent.items()})
            spans = self._sent.items()
            return [d for at, span in spans for d in await dead_letters.between(db, *at, span.start, span.stop)]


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
        yield Publisher(settings, await stack.enter_async_context(kafka.sender(settings, codec)))


@asynccontextmanager
async def replayer(settings: Settings) -> AsyncIterator[Callable[[StoredLetter], Awaitable[None]]]:
    """Gives a function that publishes a dead letter's record again, byte for byte."""

    async def send_again(stored: StoredLetter) -> None:
        letter, topic = stored.letter, settings.topic_prefix + stored.letter.topic
        key = b"" if letter.key is None and letter.value is None else letter.key  # aiokafka wants one of the two
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                await producer.send_and_wait(topic, letter.value, key, headers=list(stored.headers))
        except (KafkaError, OSError) as error:
            raise kafka.KafkaUnavailable(f"Kafka did not take dead letter {stored.id} ({error!r}).") from None

    quieten_libraries()
    async with kafka.producer(settings) as producer:
        yield send_again
