"""Connect the parts of a worker, and run them until told to stop or until one of them fails."""

import asyncio
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta

import structlog

from consumers import recovery
from consumers.clock import Clock
from consumers.feed import Feed
from consumers.ingest import Ingest
from consumers.kafka import LogReader
from consumers.prices import Prices
from consumers.rater import Rater
from kenshin import kafka
from kenshin.health import Health
from kenshin.pulse import Pulse
from kenshin.settings import Settings
from kenshin.topic_setup import ensure_topics
from producers.relay import Relay
from rating.influence import EVERY_DAY
from rating.prices import Reference
from rating.results import Cause
from schemas.codec import Codec
from store import database, migrate, sweeps
from store.database import Db

log = structlog.get_logger()

RATERS = 2
"""One computes while the other waits for PostgreSQL."""


async def work(settings: Settings, reference: Reference, health: Health, stop: asyncio.Event) -> None:
    async with AsyncExitStack() as stack:
        opened = stack.enter_async_context

        async def connect(by_key: bool = True) -> Db:
            url, timeout = settings.required("database_url"), settings.database_timeout_seconds
            return await opened(database.connect(url, timeout, by_key=by_key))

        db, admin = await connect(by_key=False), await opened(kafka.admin_client(settings))
        codec = Codec(reference.terms, settings.schema_registry_url)
        stack.push_async_callback(codec.close)
        await ensure_topics(admin, settings)
        logs = await opened(kafka.log_reader(settings, admin))
        await _prepare(db, logs, codec, settings, reference)

        policy, prices = settings.alert_policy, Prices(reference)
        relay = Relay(await connect(), await opened(kafka.sender(settings, codec)))
        raters = [Rater(await connect(), prices, policy, relay.wake) for _ in range(RATERS)]
        feed = Feed(await opened(kafka.consumer(settings, settings.group_id)), await connect(), logs.prefix)
        ingest = Ingest(
            feed, codec, await connect(), settings.batch_size, wakes=[relay.wake, *(r.wake for r in raters)]
        )
        clock = Clock(db, policy, timedelta(seconds=settings.clock_check_seconds))
        log.info("worker_connected", group=settings.group_id)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(ingest.run(stop))
            tasks.create_task(relay.run(stop))
            tasks.create_task(Pulse(db, logs, feed, clock, health).run(stop))
            for rater in raters:
                tasks.create_task(rater.run(stop))


async def _prepare(db: Db, logs: LogReader, codec: Codec, settings: Settings, reference: Reference) -> None:
    if applied := await migrate.migrate(db):
        log.info("database_migrated", versions=applied)
    await recovery.catch_up_inputs(db, logs, settings.group_id)
    await recovery.adopt_outputs(db, logs, codec)
    cause = Cause("reference_data", reference.digest, datetime.now(UTC))
    if await sweeps.adopt_reference(db, reference.digest, (EVERY_DAY, cause)):
        log.info("reference_data_changed", digest=reference.digest)
