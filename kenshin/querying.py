"""How commands reach the database, and turn a server's failure into one sentence."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from itertools import chain
from typing import TypeVar

import asyncpg

from kenshin.settings import Settings
from rating.errors import KenshinError
from store import database, facts, migrate
from store.database import DatabaseUnavailable, Db

T = TypeVar("T")


@asynccontextmanager
async def connected(settings: Settings) -> AsyncIterator[Db]:
    try:
        async with database.connect(settings.required("database_url")) as db:
            await migrate.require_current(db)
            yield db
    except (asyncpg.PostgresError, asyncpg.InterfaceError) as error:
        raise _failure(error) from None


@asynccontextmanager
async def snapshot(settings: Settings) -> AsyncIterator[Db]:
    """A read-only view of one moment."""
    async with connected(settings) as db, db.transaction(isolation="repeatable_read", readonly=True):
        yield db


async def supply_point_of(db: Db, contract_id: str) -> str:
    if point := (await facts.supply_points_of(db, [contract_id])).get(contract_id):
        return point
    raise KenshinError(f"There is no contract {contract_id!r}.")


@contextmanager
def streamed(settings: Settings, query: Callable[[Db], AsyncIterator[T]]) -> Iterator[Iterator[T]]:
    """A query's results as a plain iterator, in constant memory. A failure to connect comes before any output."""

    async def take(values: AsyncIterator[T]) -> list[T]:
        taken = []
        async for value in values:
            taken.append(value)
            if len(taken) == 1000:
                break
        return taken

    with asyncio.Runner() as runner:
        stack = AsyncExitStack()
        try:
            values = query(runner.run(stack.enter_async_context(snapshot(settings))))
            yield chain.from_iterable(iter(lambda: runner.run(take(values)), []))
        except (asyncpg.PostgresError, asyncpg.InterfaceError) as error:
            raise _failure(error) from None
        finally:
            with suppress(Exception):
                runner.run(stack.aclose())


def _failure(error: Exception) -> KenshinError:
    return DatabaseUnavailable(f"PostgreSQL failed: {str(error).splitlines()[0]}.")
