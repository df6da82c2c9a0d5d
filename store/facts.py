"""The standing version of every event but readings, filed under the supply point it concerns."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, get_args

from msgspec import json

from rating.events import ContractFact, Fact, PriceFact, SiteFact
from store.database import Db, columns, named_queries

SQL = named_queries("facts")

NOWHERE = ""
"""Where prices are filed, and facts whose contract is not known."""

_PRICE_TYPES = [kind.__struct_config__.tag for kind in get_args(PriceFact)]
_encode = json.Encoder().encode
_decode = json.Decoder(Fact).decode
_decode_price = json.Decoder(PriceFact).decode
_decode_stray = json.Decoder(ContractFact).decode
_decode_site_facts = json.Decoder(list[SiteFact]).decode


class Filed(NamedTuple):
    supply_point: str
    fact: Fact


async def find(db: Db, keys: Collection[tuple[str, str]]) -> dict[tuple[str, str], Filed]:
    """The standing versions for pairs of type and identity, wherever they are filed."""
    rows = await db.fetch(SQL["find"], *columns(keys)) if keys else []
    return {(kind, identity): Filed(point, _decode(body)) for point, kind, identity, body in rows}


async def replace(db: Db, old: Sequence[Filed], new: Sequence[Filed]) -> None:
    if old:
        await db.execute(SQL["delete"], *columns((point, fact.type, fact.identity) for point, fact in old))
    if new:
        rows = ((*_row(point, fact), getattr(fact, "contract_id", None), fact.withdrawn) for point, fact in new)
        await db.execute(SQL["insert"], *columns(rows))


async def keep_superseded(db: Db, versions: Sequence[Filed]) -> None:
    if versions:
        await db.execute(SQL["keep_superseded"], *columns(_row(*version) for version in versions))


def _row(point: str, fact: Fact) -> tuple[str, str, str, str]:
    return point, fact.type, fact.identity, _encode(fact).decode()


async def refile(db: Db, homes: Collection[tuple[str, str]]) -> None:
    """File the facts that name only a contract under the supply point paired with it."""
    await db.execute(SQL["refile"], *columns(homes))


async def of_sites(db: Db, supply_points: Iterable[str]) -> dict[str, list[SiteFact]]:
    """The facts that count, by type and identity."""
    return {point: _decode_site_facts(bodies) for point, bodies in await db.fetch(SQL["of_sites"], list(supply_points))}


async def prices(db: Db) -> list[PriceFact]:
    return [_decode_price(row[0]) for row in await db.fetch(SQL["prices"], _PRICE_TYPES)]


async def strays(db: Db) -> list[ContractFact]:
    """Facts that wait for their contract."""
    return [_decode_stray(row[0]) for row in await db.fetch(SQL["strays"])]


async def supply_points_of(db: Db, contract_ids: Collection[str]) -> dict[str, str]:
    """By contract id, for those that are known, withdrawn or not."""
    return {row[0]: row[1] for row in await db.fetch(SQL["supply_points_of"], list(contract_ids))}
