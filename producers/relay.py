"""The outbox relay: publish the oldest rows, and delete them once Kafka has acknowledged them."""

import asyncio

from producers.sending import Sender
from store import outbox, positions
from store.database import Db, Lock, try_lock
from store.polling import pause

BATCH = 2000
IDLE_SECONDS = 0.2


class Relay:
    def __init__(self, db: Db, sender: Sender) -> None:
        self.wake = asyncio.Event()
        self._db = db
        self._sender = sender

    async def run(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            self.wake.clear()
            if not await self.publish_oldest():
                await pause(IDLE_SECONDS, until=self.wake)

    async def publish_oldest(self) -> int:
        """One relay works at a time, which keeps a charge's revisions in order."""
        async with self._db.transaction():
            await positions.require_pinned(self._db)
            rows = await outbox.oldest(self._db, BATCH) if await try_lock(self._db, Lock.RELAY) else []
            if rows:
                placed = await self._sender.send([(row.topic, row.key, row.record) for row in rows])
                await outbox.delete(self._db, [row.id for row in rows])
                await positions.extend(self._db, placed)
        return len(rows)
