import asyncio

from aiokafka.errors import OutOfOrderSequenceNumber

from kenshin import wiring, worker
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
