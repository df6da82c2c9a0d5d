"""The sample portfolio, and the programs that speak to Kenshin with none of its code."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

from schemas.topics import CHARGES
from tests.support.servers import environment_of
from tests.support.service import running

EXAMPLES = Path(__file__).parents[2] / "examples"
PORTFOLIO = sorted((EXAMPLES / "portfolio").iterdir())


def run(settings, program, *arguments):
    command = [sys.executable, "-W", "error", EXAMPLES / program, *arguments]
    done = subprocess.run(command, env=environment_of(settings), capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


@pytest.mark.parametrize("program", ["grid_producer.py", "invoicing_consumer.py", "invoicing_loop.py"])
def test_an_example_program_imports_none_of_our_code(program):
    nodes = list(ast.walk(ast.parse((EXAMPLES / program).read_bytes())))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"aiokafka", "fastavro"}


async def test_the_consumer_posts_each_revision_once_and_follows_the_producers_correction(settings, tmp_path):
    ledger = tmp_path / "ledger.db"
    with running(settings) as service:
        rated = service.command("rate", *PORTFOLIO, "--json")
        service.command("send", *PORTFOLIO, "--wait")
        first = run(settings, "invoicing_consumer.py", ledger, "--once")

        run(settings, "grid_producer.py", "0300000000000000000101", "2026-05-20T03:00+09:00", "5000", "-", "5000")
        await service.settle()
        revisions = await service.charges()
    await service.send_raw(CHARGES, [record.value for record in await service.records(CHARGES)])
    second = run(settings, "invoicing_consumer.py", ledger, "--once")

    assert "Held" not in rated.stderr
    offline = [json.loads(line) for line in rated.stdout.splitlines()]
    assert [line.split()[-2] for line in first] == [f"{charge['total_yen']:,}" for charge in offline]
    assert second == [
        f"{r.contract_id} {r.bill_month} bill revision {r.revision}: {r.total_yen:,} yen" for r in revisions
    ]
    [corrected] = [new for old, new in zip(first, second, strict=True) if old != new]
    assert corrected.startswith("HOME-1 2026-06 bill")
