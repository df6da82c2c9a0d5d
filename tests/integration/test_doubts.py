"""Doubts through the service: held, accepted, lifted, and seen by whoever looks."""

import json
import os
import pty
import subprocess

import msgspec
import pytest
from prometheus_client import REGISTRY

from schemas.topics import HOLDS
from tests.support import builders as b
from tests.support.operating import JUNE_YEN, contract, json_lines, june, point
from tests.support.servers import environment_of, eventually
from tests.support.service import KENSHIN, running

SLIP = b.low_prices(tiers=[{"up_to_kwh": 120, "yen": "2000"}, {"yen": "25"}], issued_at=b.LATER)


@pytest.fixture
def service(settings):
    with running(settings) as started:
        yield started


def read(number, kwh, **fields):
    return b.meter_read("2026-06", "2026-06-10", kwh=str(kwh), supply_point=point(number), **fields)


def held(service):
    return {(one["contract_id"], one["reason"]) for one in json_lines(service.command("holds", "--json").stdout)}


async def kwh_billed(service):
    return {charge.contract_id: charge.kwh for charge in await service.charges()}


async def test_a_mistyped_price_revises_nothing_shows_everywhere_and_lifts_when_corrected(service):
    await service.send([b.low_prices(), contract(1), june(1)], [SLIP])

    assert [(one.revision, one.total_yen) for one in await service.charges()] == [(1, JUNE_YEN)]
    [hold] = await service.published(HOLDS)
    # 900 + 120 × 2,000 + 252 × 25 = 247,200, and a levy of 1,554.
    assert hold.message == (
        "Tier 1 of plan low costs 2,000 yen a kWh, over the limit of 150. The bill would be 248,754 yen for 372 kWh. "
        "Any revision that was published before stands meanwhile."
    )
    status = service.command("status").stdout
    assert "All is well" not in status
    assert "1 impossible_price" in status
    await eventually(lambda: REGISTRY.get_sample_value("kenshin_doubts", {"reason": "impossible_price"}) == 1)
    refused = service.command("accept", "--contract", "C1", "--month", "2026-06", "--by", "desk", "--yes", status=1)
    assert "A price is released by correcting it" in refused.stderr
    assert "no difference" in service.command("verify").stdout

    await service.send([b.low_prices(issued_at="2026-01-03T00:00:00+09:00")])
    assert held(service) == set()
    assert [one.revision for one in await service.charges()] == [1]


async def test_one_bill_is_shown_accepted_explained_and_held_again_when_its_usage_changes(service):
    await service.send(
        [b.low_prices(), contract(1), read(1, 500)], [b.acceptance("2026-06", 1, issued_at="2099-01-01T00:00:00Z")]
    )
    await service.send([read(1, 900, issued_at=b.LATER), june(1)])
    accept = "accept", "--contract", "C1", "--month", "2026-06", "--by", "佐藤", "--note", "checked on site"

    shown = service.command(*accept, "--dry-run").stdout
    assert "The meter read says 900 kWh, and the confirmed half hours add up to 372" in shown
    assert "add --yes" in service.command(*accept, status=1).stderr
    assert "The bill as it would be" in service.command("explain", "--contract", "C1", "--month", "2026-06").stdout
    assert held(service) == {("C1", "read_mismatch")}

    service.command(*accept, "--yes", "--wait")
    assert (await kwh_billed(service), held(service)) == ({"C1": 900}, set())
    explained = service.command("explain", "--contract", "C1", "--month", "2026-06").stdout
    assert "\nRead mismatch: The meter read says 900 kWh" in explained
    assert "528 kWh apart, where 90 would pass" in explained
    assert "Accepted at 900 kWh by 佐藤" in explained
    assert "has no doubt that stands" in service.command(*accept, "--yes").stdout

    await service.send([read(1, 901, issued_at="2026-01-03T00:00:00+09:00")])
    assert (await kwh_billed(service), held(service)) == ({"C1": 900}, {("C1", "read_mismatch")})


async def test_all_of_a_kind_are_accepted_and_no_others(service):
    reads = [read(1, 500), read(2, 600), read(3, 90_000), read(4, 372)]
    await service.send([*map(june, range(1, 5)), *reads, *map(contract, range(1, 5))], [b.low_prices()])
    assert "Name a contract" in service.command("accept", "--month", "2026-06", "--by", "desk", status=1).stderr

    done = service.command("accept", "--month", "2026-06", "--reason", "read_mismatch", "--by", "desk", "-y", "--wait")

    assert "2 doubts can be accepted" in done.stdout
    assert await kwh_billed(service) == {"C1": 500, "C2": 600, "C4": 372}
    assert held(service) == {("C3", "impossible_usage")}


async def test_use_after_the_end_is_held_from_the_half_hour_that_makes_a_kwh_until_it_is_written_off(service):
    await service.send([b.low_prices(), contract(1), june(1), b.termination("2026-06-10")])
    await service.send([b.readings("2026-06-10", [999], supply_point=point(1))])
    assert held(service) == set()
    await service.send([b.readings("2026-06-10T00:30", [1], supply_point=point(1))])
    assert held(service) == {("C1", "use_without_contract")}

    done = service.command("accept", "--contract", "C1", "--by", "desk", "--yes", "--wait")

    assert "1 kWh were used from 2026-06-10 to 2026-06-10" in done.stdout
    assert [(hold.kind, hold.state) for hold in await service.published(HOLDS)] == [
        ("usage", "held"),
        ("usage", "released"),
    ]


def at_a_terminal(settings, answer, *arguments):
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    command = [*KENSHIN, *map(str, arguments)]
    with subprocess.Popen(command, env=environment_of(settings), stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        said = b""
        with pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while True:
                said += os.read(ours, 4096)
    os.close(ours)
    return process.returncode, said.decode()


async def test_at_a_terminal_prices_are_previewed_and_sent_only_on_a_yes(service, tmp_path):
    prices, values = tmp_path / "prices.jsonl", tmp_path / "values.jsonl"
    prices.write_bytes(msgspec.json.encode(SLIP))
    values.write_bytes(msgspec.json.encode(june(1)))
    await service.send([b.low_prices(), contract(1)])
    assert at_a_terminal(service.settings, b"", "send", values, "--wait")[0] == 0

    status, said = at_a_terminal(service.settings, b"n\n", "send", prices, "--wait")
    assert (status, "1 newly held" in said, held(service)) == (1, True, set())

    assert at_a_terminal(service.settings, b"y\n", "send", prices, "--wait")[0] == 0
    assert held(service) == {("C1", "impossible_price")}
    assert "newly held" not in at_a_terminal(service.settings, b"", "send", prices, "--yes")[1]
    assert json.loads(service.command("send", prices, "--json").stdout)["events"] == {"price_list": 1}
