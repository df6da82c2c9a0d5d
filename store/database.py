"""Connections, named queries and advisory locks."""

import re
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from enum import IntEnum
from importlib import resources
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import asyncpg
from msgspec import json

from rating.errors import KenshinError

if TYPE_CHECKING:
    Db = asyncpg.Connection[asyncpg.Record] | asyncpg.pool.PoolConnectionProxy[asyncpg.Record]
else:
    Db = asyncpg.Connection

CONNECT_SECONDS = 10

# A worker only ever reaches rows by key. Left to its statistics, which lag behind a fast load, the planner would
# sometimes scan a whole table for each batch.
_BY_KEY = (
    "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_bitmapscan = off;"
    "SET plan_cache_mode = force_generic_plan;"
)


class DatabaseUnavailable(KenshinError):
    pass


class DatabaseUrlInvalid(KenshinError):
    pass


class Lock(IntEnum):
    MIGRATION = 1
    ROUTING = 2
    """Held to record prices, and facts whose identity does not name their supply point."""
    RELAY = 3
    GAPS = 4


_LOCK_SPACE = 0x6B656E73


def named_queries(name: str) -> dict[str, str]:
    """The statements of `queries/<name>.sql`, each under a `-- name:` line."""
    text = resources.files("store").joinpath("queries", f"{name}.sql").read_text(encoding="utf-8")
    parts = re.split(r"^-- name: (\w+)$", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def columns(rows: Iterable[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Rows as one array a column, for `unnest`."""
    return list(zip(*rows, strict=True))


def array_text(column: Sequence[Any]) -> str:
    """Numbers, booleans or strings of digits as an array's text. asyncpg would spend ten times as long on each."""
    return f"{{{json.encode(column)[1:-1].decode()}}}"


@asynccontextmanager
async def connect(url: str, timeout_seconds: float | None = None, *, by_key: bool = False) -> AsyncIterator[Db]:
    db = await _open(url, timeout_seconds)
    try:
        await db.execute(session_settings(timeout_seconds) + (_BY_KEY if by_key else ""), timeout=CONNECT_SECONDS)
        yield db
    finally:
        with suppress(Exception):
            await db.close(timeout=1)
        db.terminate()


def session_settings(timeout_seconds: float | None) -> str:
    """A frozen or vanished client loses its locks in half the time that others will wait for them."""
    milliseconds = round((timeout_seconds or 0) * 1000)
    return (
        f"SET statement_timeout = {milliseconds}; SET idle_in_transaction_session_timeout = {milliseconds // 2};"
        f"SET tcp_user_timeout = {milliseconds // 2}; SET jit = off;"
        "SET default_transaction_isolation = 'read committed';"
    )


async def _open(url: str, timeout_seconds: float | None) -> "asyncpg.Connection[asyncpg.Record]":
    try:
        _check(url)
        return await asyncpg.connect(
            url,
            timeout=CONNECT_SECONDS,
            command_timeout=timeout_seconds and timeout_seconds + 5,
            server_settings={"application_name": "kenshin"},
        )
    except FileNotFoundError as error:
        why = f"a certificate, key or socket that KENSHIN_DATABASE_URL names is missing ({error.strerror})"
        raise DatabaseUnavailable(f"Cannot connect to PostgreSQL: {why}.") from None
    except (ValueError, IndexError, OverflowError) as error:
        if isinstance(error, OSError):  # a certificate that does not verify is both
            raise DatabaseUnavailable(f"Cannot connect to PostgreSQL: {error}.") from None
        raise DatabaseUrlInvalid(f"KENSHIN_DATABASE_URL is not valid: {_url_advice(error)}.") from None
    except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
        raise DatabaseUnavailable(f"Cannot connect to PostgreSQL: {str(error) or 'no answer'}.") from None


def _check(url: str) -> None:
    """An unescaped @ / ? or # would make part of a password the host or the database, which errors quote."""
    parts = urlsplit(url)
    if "#" in url or not url.count("@") == parts.netloc.count("@") <= 1:
        raise ValueError
    if any(int(port) > 65535 for port in re.findall(r":([0-9]+)(?:,|$)", parts.netloc.rpartition("@")[2])):
        raise ValueError


def _url_advice(error: Exception) -> str:
    """Never the library's own message, which may quote part of the password."""
    if "root certificate" in str(error):
        return "its sslmode needs sslrootcert=FILE, the certificate of the server's authority"
    if "`sslmode`" in str(error):
        return "sslmode must be disable, allow, prefer, require, verify-ca or verify-full"
    return "write it as postgresql://user:password@host:port/database, with special characters percent-encoded"


async def lock(db: Db, which: Lock) -> None:
    """Hold `which` until the transaction ends."""
    await db.execute("SELECT pg_advisory_xact_lock($1, $2)", _LOCK_SPACE, which.value)


async def try_lock(db: Db, which: Lock) -> bool:
    return bool(await db.fetchval("SELECT pg_try_advisory_xact_lock($1, $2)", _LOCK_SPACE, which.value))
