import pytest

from store import database
from store.database import Lock
from tests.servers import eventually


async def test_a_worker_frozen_between_preparing_and_running_a_statement_loses_its_locks(settings):
    url = settings.database_url
    async with database.connect(url) as other, database.connect(url, 1, by_key=True) as frozen:
        if other.get_server_version().major < 17:
            pytest.skip("transaction_timeout came with PostgreSQL 17")
        await frozen.execute("BEGIN")
        await database.lock(frozen, Lock.RELAY)
        await frozen.prepare("SELECT 1")
        await eventually(lambda: database.try_lock(other, Lock.RELAY), 10)
