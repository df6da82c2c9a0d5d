"""Time the console's pages and routes on a large portfolio: `python -m benchmarks.console`.

It makes a scratch database on the server that KENSHIN_DATABASE_URL names, fills it by SQL, and drops it afterwards.
Every stored charge and alert is a copy of one real record, since only their number and size matter here.
"""

import argparse
import asyncio
import hashlib
import secrets
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from urllib.parse import urlsplit

import httpx
from msgspec import structs

from kenshin.console.paging import Paging
from kenshin.console.server import in_background
from kenshin.settings import Settings
from rating.corrections.revisions import revise
from rating.results import Alert
from rating.timeline import day_number
from rating.usage.meter_days import CONFIRMED, MeterDay, Series
from schemas.codec import encode
from store import database, days, facts, migrate
from store.database import Db
from tests.support import builders

OLD = "0399999999999999999999"
"""Under the ratchet, with five years of values."""

FILL = """
CREATE TEMP TABLE c AS
    SELECT n, '03' || lpad(n::text, 20, '0') AS point, 'C' || lpad(n::text, 6, '0') AS id
    FROM generate_series(1, {contracts}) n;
CREATE TEMP TABLE m AS
    SELECT back, day::date AS start, (day + interval '1 month')::date AS "end", to_char(day, 'YYYY-MM') AS month
    FROM generate_series({months}, 0, -1) back,
        LATERAL (SELECT date '2026-07-01' - back * interval '1 month' AS day) d;
INSERT INTO meters (supply_point) SELECT point FROM c;
INSERT INTO facts (supply_point, type, identity, contract_id, withdrawn, body)
    SELECT point, 'contract', id, id, false, json_build_object('type', 'contract', 'contract_id', id,
        'supply_point', point, 'plan', 'low', 'start', '2025-01-01', 'reading_day', 1, 'size', '30',
        'issued_at', '2025-01-01T00:00:00+09:00') FROM c;
INSERT INTO periods (supply_point, contract_id, bill_month, start, "end", state, wh, peak_wh, slots, total_yen)
    SELECT point, id, month, start, "end",
        CASE WHEN back = 0 THEN 'running' WHEN back = 1 AND n % 20 = 0 THEN 'held' ELSE 'billed' END,
        300000, 900, 1440, 9000 FROM m, c;
INSERT INTO charges (supply_point, scope, charge_id, revision, contract_id, kind, bill_month, total_yen, delta_yen,
        record)
    SELECT supply_point, bill_month, md5(contract_id || bill_month), 1, contract_id, 'bill', bill_month, 9000, 9000,
        '\\x{charge}' FROM periods WHERE state = 'billed';
INSERT INTO holds (supply_point, hold_id, contract_id, kind, bill_month, reason, message, remedy)
    SELECT supply_point, md5(contract_id), contract_id, 'bill', bill_month, 'missing_values', repeat('Why. ', 25),
        repeat('How. ', 20) FROM periods WHERE state = 'held';
INSERT INTO alerts (supply_point, alert_id, contract_id, bill_month, kind, record)
    SELECT point, month, id, month, 'usage_limit', '\\x{alert}' FROM m, c WHERE n % 4 = 0;
INSERT INTO dead_letters (topic, partition, "offset", digest, value, headers, reason, message)
    SELECT 'meter.readings', 0, n, '', '\\x{charge}', '\\x90', 'malformed', 'Why.' FROM c WHERE n % 20 = 0;
INSERT INTO meters (supply_point, contract_id, bill_month, first_slot, end_slot, first_day, last_slot, slots)
    VALUES ('{old}', 'OLD', '2026-07', 48 * {july}, 48 * ({july} + 31), {first_day}, 48 * ({july} + 20) - 1, 960);
"""


async def fill(db: Db, contracts: int, months: int) -> None:
    await migrate.migrate(db)
    events = [builders.low_prices(), builders.low_contract(), builders.flat_readings("2026-05-10", "2026-06-10", 250)]
    charge = encode(revise(builders.rate(events).charge(), 0, 0, []))
    july, first_day = day_number(date(2026, 7, 1)), day_number(date(2021, 7, 1))
    records = {"charge": charge.hex(), "alert": encode(_alert()).hex()}
    await db.execute(
        FILL.format(contracts=contracts, months=months, old=OLD, july=july, first_day=first_day, **records)
    )
    old = builders.high_contract(contract_id="OLD", supply_point=OLD, start="2021-07-01", size="200")
    prices = [events[0], builders.high_prices(effective="2021-04-01")]
    await facts.replace(db, [], [facts.Filed(OLD, old), *(facts.Filed(facts.NOWHERE, one) for one in prices)])
    day = MeterDay(Series([50_000 + 100 * slot for slot in range(48)], [CONFIRMED + 1] * 48))
    await days.save(db, [(OLD, number, day) for number in range(first_day, july + 20)])
    await db.execute("VACUUM ANALYZE")


def _alert() -> Alert:
    words = {"message_ja": "使用量が上限を超えました。" * 3, "message_en": "Use is over the limit. " * 3}
    figures = {"value": Decimal(301), "limit": Decimal(300)}
    at = builders.low_prices().issued_at
    return Alert(alert_id="a", kind="usage_limit", supply_point=OLD, at=at, unit="kWh", **figures, **words)


def paths(contracts: int) -> list[str]:
    point, contract = f"03{contracts - 100:020}", f"C{contracts - 100:06}"
    late = Paging(limit=1).plain_page([(point, "", "")] * 2, lambda key: key).next
    charge = hashlib.md5(f"{contract}2026-05".encode()).hexdigest()
    shared = [
        *(f"/supply-points/{one}" for one in (point, OLD)),
        *(f"/charges{query}" for query in ("", f"?after={late}", f"?contract_id={contract}", f"/{charge}")),
        *(f"/charges?bill_month={month}" for month in ("2026-05", "2026-07")),
        *(f"/holds{query}" for query in ("", "?bill_month=2026-06", "?reason=unmatched")),
        *(f"/alerts{query}" for query in ("", f"?supply_point={point}", f"?contract_id={contract}", "?kind=new_peak")),
        *("/dead-letters", "/dead-letters/1", "/waiting-events"),
    ]
    pages = ["/", "/search?q=C05", "/search?q=03-0000", f"/supply-points/{OLD}?first=2022-01-01&last=2022-03-03"]
    routes = [
        *("/status", "/months", "/contracts?prefix=C05", f"/contracts/{contract}", "/supply-points?prefix=03"),
        *(f"/supply-points/{OLD}/{part}" for part in ("load-curve", "periods", "events")),
        *("/charges?limit=500", "/charges?limit=500&bill_month=2026-05", f"/charges/{charge}/revisions"),
    ]
    return [*pages, *shared, *(f"/api/v1{path}" for path in (*routes, *shared))]


@contextmanager
def scratch(settings: Settings, contracts: int, months: int) -> Iterator[Settings]:
    server, name = settings.required("database_url"), f"console_benchmark_{secrets.token_hex(4)}"
    url = urlsplit(server)._replace(path=f"/{name}").geturl()

    async def make() -> None:
        async with database.connect(server) as db:
            await db.execute(f"CREATE DATABASE {name}")
        async with database.connect(url) as db:
            await fill(db, contracts, months)

    async def drop() -> None:
        async with database.connect(server) as db:
            await db.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")

    try:
        asyncio.run(make())
        yield structs.replace(Settings(), database_url=url, console_port=0)
    finally:
        asyncio.run(drop())


def milliseconds(client: httpx.Client, path: str) -> float:
    started = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - started)


def report(settings: Settings, contracts: int) -> None:
    with in_background(settings) as url, httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
        print("median ms  slowest ms  path (9 requests each)")
        for path in paths(contracts):
            times = [milliseconds(client, path) for _ in range(9)]
            print(f"{statistics.median(times):9.0f}  {max(times):10.0f}  {path[:90]}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=100_000)
    parser.add_argument("--months", type=int, default=6)
    options = parser.parse_args()
    with scratch(Settings.from_environment(), options.contracts, options.months) as settings:
        report(settings, options.contracts)


if __name__ == "__main__":
    main()
