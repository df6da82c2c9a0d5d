"""One worker and one batch, stopped at the step that matters."""

from functools import partial

import pytest
from msgspec import structs

from schemas.topics import CHARGES
from tests.faults import launcher
from tests.faults.client import Client
from tests.faults.trial import BRISK, trial_on
from tests.faults.workers import PATIENCE, workers_for
from tests.support import builders as b
from tests.support.servers import eventually

NEXT_SLOT = b.readings("2026-06-10", [700])
USED = "SELECT wh, slots FROM rolling_usage WHERE slots > 0"  # later months are open too, with no value
# 372 kWh: 900 + 120 × 20 + 180 × 25 + 72 × 30 = 9,960, and a levy of 372 × 4.18 = 1,554.96.
JUNE_YEN = 9_960 + 1_554


@pytest.fixture
async def workers(settings, tmp_path):
    async with workers_for(structs.replace(settings, **BRISK | {"partitions": 1}), tmp_path) as started:
        started.start()
        await started.ready()
        yield started


@pytest.fixture
async def service(settings, workers):
    service = Client(settings)
    await service.send([b.low_prices(), b.low_contract()], [b.flat_readings("2026-05-10", "2026-06-10", 250)])
    return service


async def assert_counted_once(service):
    await service.settle()
    assert [tuple(row) for row in await service.fetch(USED)] == [(700, 1)]
    assert [(r.revision, r.total_yen) for r in await service.published(CHARGES)] == [(1, JUNE_YEN)]


async def test_a_reading_counts_once_after_three_kills_between_the_two_commits(service, workers):
    await workers.stop(workers.running[0])
    await service.publish([NEXT_SLOT])
    for _ in range(3):
        await workers.start_into_trap("ingest-committed", "kill")
    workers.start()
    await eventually(service.has_committed_all, PATIENCE)
    await assert_counted_once(service)


async def test_a_reading_whose_transaction_fails_after_it_is_written_still_counts(service, workers, tmp_path):
    launcher.set_trap(tmp_path, "ingest-written", "fail")
    await service.publish([NEXT_SLOT])
    await assert_counted_once(service)
    assert [entry["error"] for entry in workers.logged("worker_interrupted")] == [
        "DivisionByZeroError: division by zero"
    ]


async def test_sigterm_in_the_middle_of_a_batch_finishes_it(service, workers, tmp_path):
    launcher.set_trap(tmp_path, "ingest-written", "terminate")
    await service.publish([NEXT_SLOT])
    assert await workers.running[0].ended() == 0
    assert await service.has_committed_all()
    assert [tuple(row) for row in await service.fetch(USED)] == [(700, 1)]
    assert await service.fetch("SELECT * FROM workers") == []


@pytest.mark.parametrize(
    ("flaw", "step"),
    [(launcher.commit_offsets_first, "ingest-written"), (launcher.delete_before_sending, "relay-read")],
)
async def test_the_check_fails_when_the_commit_order_is_wrong(settings, tmp_path, flaw, step):
    async with trial_on(settings, tmp_path, worker_count=1, flaws=[flaw]) as trial:
        await trial.check()
        launcher.set_trap(tmp_path, step, "kill")
        trial.events.append(b.account_charge("pass_through", yen=500))
        await trial.publish(trial.events[-1:])
        await eventually(partial(launcher.sprung_by, tmp_path, step), PATIENCE)
        await trial.workers.replace(trial.workers.running[0])
        with pytest.raises(AssertionError, match="1 charges differ"):
            await trial.check()


async def test_the_check_fails_on_a_standstill_though_the_worker_has_ended_it(settings, tmp_path):
    async with trial_on(settings, tmp_path, worker_count=1, flaws=[launcher.stand_still_once]) as trial:
        with pytest.raises(AssertionError, match="had to end a standstill"):
            await trial.check()
