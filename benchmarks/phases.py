"""The steps that both the standard and the growth runs are made of."""

from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from tempfile import NamedTemporaryFile

from msgspec import json, structs

from benchmarks.portfolio import Portfolio
from benchmarks.rig import Rig, say
from rating.events import Discount, PriceList, Readings
from rating.timeline import SLOTS_PER_DAY, first_slot, slot_at


def slots_until_now(count: int) -> range:
    now = slot_at(datetime.now(UTC))
    return range(now - count, now)


def one_slot_records(portfolio: Portfolio, slots: range) -> Iterator[Readings]:
    return (portfolio.readings(n, slot, 1, "provisional") for slot in slots for n in range(portfolio.size))


def day_records(portfolio: Portfolio, midnight: int) -> Iterator[Readings]:
    return (portfolio.readings(n, midnight, SLOTS_PER_DAY, "confirmed") for n in range(portfolio.size))


async def load_contracts(rig: Rig, portfolio: Portfolio, with_history: int = 0, periods: int = 1) -> float:
    """The first `with_history` contracts began `periods` periods before the running one. Returns the rate."""
    await rig.drain(portfolio.prices())
    seconds = await rig.drain(portfolio.contract(n, periods if n < with_history else 0) for n in range(portfolio.size))
    say(f"Loaded {portfolio.size:,} contracts in {seconds:.0f} s.")
    return portfolio.size / seconds


async def bill_last_period(rig: Rig, portfolio: Portfolio, count: int) -> float:
    """Store all of the period but its last half hour, then time that half hour becoming bills on Kafka."""
    spans = [(n, first_slot(portfolio.period_start(n, 1)), first_slot(portfolio.period_start(n))) for n in range(count)]
    await rig.drain(portfolio.readings(n, first, end - first - 1, "confirmed") for n, first, end in spans)
    before = await rig.query("SELECT count(*) FROM charges")
    await rig.rest()
    seconds = await rig.drain(portfolio.readings(n, end - 1, 1, "confirmed") for n, _, end in spans)
    billed = await rig.query("SELECT count(*) FROM charges") - before
    assert billed == count, f"{billed} bills for {count} contracts"
    return count / seconds


async def preview_estimate(rig: Rig, portfolio: Portfolio) -> float:
    """Seconds until `kenshin preview` has its first estimate, of a discount that revises every bill."""
    later, discounts = datetime.now(UTC), (Discount(name="割引", percent=Decimal(1), of="energy"),)
    lists = [
        structs.replace(p, issued_at=later, discounts=discounts) for p in portfolio.prices() if type(p) is PriceList
    ]
    with NamedTemporaryFile(suffix=".jsonl") as file:
        file.write(json.Encoder().encode_lines(lists))
        file.flush()
        seconds = await rig.first_note("Estimate from", "preview", file.name)
    say(f"A preview's first estimate: {seconds:.1f} s.")
    return seconds


async def slot_rate(rig: Rig, portfolio: Portfolio, slots: range) -> float:
    return portfolio.size * len(slots) / await rig.drain(one_slot_records(portfolio, slots))


async def bytes_per_meter_day(rig: Rig) -> float:
    await rig.rest()
    return float(await rig.query("SELECT pg_total_relation_size('meter_days')::float8 / count(*) FROM meter_days"))


async def check_totals(rig: Rig) -> None:
    """Every Wh sent is in a bill's period or in the rolling usage, and nothing is refused or held."""
    stored = await rig.query(
        "SELECT (SELECT coalesce(sum(wh), 0) FROM rolling_usage)"
        " + (SELECT coalesce(sum(wh), 0) FROM periods WHERE state = 'billed')"
    )
    assert stored == rig.sent_wh, f"sent {rig.sent_wh} Wh, stored {stored}"
    assert await rig.query("SELECT (SELECT count(*) FROM dead_letters) + (SELECT count(*) FROM holds)") == 0
    say(f"The stored totals match the {rig.sent_wh:,} Wh sent.")
