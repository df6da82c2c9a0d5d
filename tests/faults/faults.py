"""The faults. Each returns only once it has seen that it really happened."""

import asyncio
import signal
from contextlib import suppress
from functools import partial

import psutil
from aiokafka.errors import CommitFailedError

from kenshin.clients import kafka
from schemas.topics import INPUTS
from tests.faults.trial import BRISK
from tests.faults.workers import PATIENCE
from tests.support.servers import eventually

STEPS = {
    "ingest": ["fetched", "written", "committed", "offsets-committed"],
    "rater": ["locked", "written", "committed"],
    "relay": ["read", "acknowledged", "deleted", "committed"],
}
LAST_BEFORE_COMMIT = ["ingest-written", "rater-written", "relay-deleted"]
HOLDING_LOCKS = ["ingest-written", "rater-written", "relay-read"]


class Faults:
    def __init__(self, trial, stack, random):
        self._trial = trial
        self._workers = trial.workers
        self._stack = stack
        self._random = random

    def by_name(self):
        steps = [f"{part}-{step}" for part, names in STEPS.items() for step in names]
        return {
            **{f"kill at {step}": partial(self.kill_at, step) for step in steps},
            **{
                f"{cut} commit at {step}": partial(self.cut, step, cut)
                for cut in ("cut-before", "cut-after")
                for step in LAST_BEFORE_COMMIT
            },
            **{f"freeze at {step}": partial(self.freeze_at, step) for step in HOLDING_LOCKS},
            **{
                f"freeze mid-statement at {step}": partial(self.freeze_at, step, "freeze-mid-statement")
                for step in LAST_BEFORE_COMMIT
            },
            "kill in recovery": partial(self.in_recovery, partial(self.kill_at, "recovery-adopted")),
            "freeze in recovery": partial(
                self.in_recovery, partial(self.freeze_at, "recovery-adopted", "freeze-mid-statement")
            ),
            "kill at random": self.kill_at_random,
            "freeze at random": self.freeze_at_random,
            "join and leave": self.join_and_leave,
            "kill Kafka": partial(self.restart, self._stack.kafka),
            "kill PostgreSQL": partial(self.restart, self._stack.postgres),
            "reset offsets": self.reset_offsets,
        }

    async def kill_at(self, step):
        await self._workers.replace(await self._workers.trap(step, "kill"))

    async def kill_at_random(self):
        process = await self._victim()
        process.send_signal(signal.SIGKILL)
        await self._workers.replace(process)

    async def cut(self, step, cut):
        outcomes = self._trial.proxy.outcomes[f"{cut} commit at {step}"]
        while True:  # another fault may end the connection first
            await self._workers.trap(step, cut)
            await _soon(lambda: outcomes)
            if outcomes and outcomes.pop():
                return

    async def freeze_at(self, step, action="freeze"):
        await self._thaw_once_replaced(await self._workers.trap(step, action))

    async def in_recovery(self, fault):
        """A relay that dies with its records sent but not noted leaves them for another worker to adopt."""
        await asyncio.gather(fault(), self.kill_at("relay-acknowledged"))

    async def freeze_at_random(self):
        process = await self._victim()
        process.send_signal(signal.SIGSTOP)
        await self._thaw_once_replaced(process)

    async def _thaw_once_replaced(self, process):
        await eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
        assignments = len(process.logged("partitions_assigned"))
        await asyncio.sleep(BRISK["session_timeout_seconds"])
        await self._trial.caught_up()  # so the others have taken its partitions and its locks
        process.send_signal(signal.SIGCONT)
        await eventually(lambda: len(process.logged("partitions_assigned")) > assignments, PATIENCE)

    async def join_and_leave(self):
        leaving, joining = await self._victim(), self._workers.start()
        await eventually(joining.is_ready, PATIENCE)
        await self._workers.stop(leaving)

    async def restart(self, server):
        await self._victim()
        await asyncio.to_thread(server.kill)
        for process in self._workers.running:
            await eventually(partial(_is_stalled_but_alive, process), PATIENCE)
        await asyncio.to_thread(server.start)

    async def reset_offsets(self):
        """Kafka takes this only from outside a group that has no members."""
        settings, stopped = self._trial.settings, list(self._workers.running)
        await asyncio.gather(*map(self._workers.stop, stopped))
        async with kafka.admin_client(settings) as admin, kafka.log_reader(settings, admin) as logs:
            committed = partial(logs.committed, settings.group_id, INPUTS)
            before = await committed()
            await eventually(partial(_commit_from_outside, settings, dict.fromkeys(before, 0)), PATIENCE)
            assert set((await committed()).values()) == {0}
            for _ in stopped:
                self._workers.start()

            async def has_read_it_all_again():
                return all(offset >= before[tp] for tp, offset in (await committed()).items())

            await eventually(has_read_it_all_again, PATIENCE)

    async def _victim(self):
        await asyncio.sleep(self._random.uniform(0.2, 0.8))
        return self._random.choice(self._workers.running)


async def _is_stalled_but_alive(process):
    return (await process.probe("/readyz"))[0] == 503 and (await process.probe("/livez"))[0] == 200


async def _commit_from_outside(settings, offsets):
    async with kafka.consumer(settings, settings.group_id) as consumer:
        consumer.assign(list(offsets))
        try:
            await consumer.commit(offsets)
        except CommitFailedError:
            return False
    return True


async def _soon(condition):
    """A trap on a worker that dies in the same instant may come to nothing."""
    with suppress(AssertionError):
        await eventually(condition, 10)
