import asyncio

import pytest
from aiokafka.errors import KafkaConnectionError, OutOfOrderSequenceNumber

from kenshin.service import wiring, worker
from kenshin.settings import Settings


def test_a_producer_that_has_failed_for_good_is_replaced_with_all_the_other_clients(monkeypatch):
    loops = []

    async def work(settings, reference, health, stop):
        loops.append(asyncio.get_running_loop())
        if len(loops) == 1:
            raise ExceptionGroup("the relay", [OutOfOrderSequenceNumber()])
        service.stopping.set()

    monkeypatch.setattr(wiring, "work", work)
    monkeypatch.setattr(worker, "LONGEST_DELAY_SECONDS", 0)
    service = worker.Worker(Settings(kafka="127.0.0.1:9092", database_url="postgresql://127.0.0.1/unused"))
    service.run()
    first, second = loops
    assert first is not second


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (KafkaConnectionError("Connection at 127.0.0.1:9092 closed"), "Kafka failed: it closed the connection."),
        (TimeoutError(), "A server gave no answer in time."),
    ],
)
def test_readiness_says_in_words_what_interrupted_the_worker(monkeypatch, error, said):
    async def work(settings, reference, health, stop):
        raise ExceptionGroup("the pulse", [error])

    monkeypatch.setattr(wiring, "work", work)
    service = worker.Worker(Settings(kafka="127.0.0.1:9092", database_url="postgresql://127.0.0.1/unused"))
    monkeypatch.setattr(service.stopping, "wait", lambda delay: service.stopping.set())
    service.run()
    assert service.health.problem == said
