"""Numbered migrations. Any number of workers may run them at once."""

from importlib import resources

from rating.errors import KenshinError
from store.database import Db, Lock, lock, named_queries

SQL = named_queries("migrate")

LONGEST_SECONDS = 24 * 3600
"""In place of a worker's own limit on a statement, under which a large table could never be migrated."""


class DatabaseTooNew(KenshinError):
    pass


def migrations() -> dict[int, str]:
    files = resources.files("store").joinpath("migrations").iterdir()
    return dict(sorted((int(f.name[:4]), f.read_text(encoding="utf-8")) for f in files if f.name.endswith(".sql")))


async def version(db: Db) -> int:
    """The last migration applied, 0 for none. A database that a later release has migrated is refused."""
    found: int = await db.fetchval(SQL["version"]) if await db.fetchval(SQL["is_prepared"]) else 0
    if found > (known := max(migrations())):
        raise DatabaseTooNew(
            f"The database is at version {found}, but this release knows only up to {known}: upgrade Kenshin."
        )
    return found


async def require_current(db: Db) -> None:
    if await version(db) < max(migrations()):
        raise KenshinError("The database is not set up for this release: run `kenshin migrate`, or start a worker.")


async def migrate(db: Db) -> list[int]:
    """Apply what is missing in one transaction, and return its numbers."""
    if await version(db) == max(migrations()):
        return []  # without DDL, so that a worker's role needs no right to it
    async with db.transaction():
        await db.execute(SQL["no_timeout"])
        await lock(db, Lock.MIGRATION)
        await db.execute(SQL["prepare"])
        done = await version(db)
        missing = {number: script for number, script in migrations().items() if number > done}
        for number, script in missing.items():
            await db.execute(script, timeout=LONGEST_SECONDS)
            await db.execute(SQL["record"], number)
    return list(missing)
