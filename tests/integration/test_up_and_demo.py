"""The two commands that bring their own servers, run as a user would."""

import json
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil

from tests.support.servers import alive, environment_of, eventually, machine_settings
from tests.support.service import KENSHIN

CASE = Path(__file__).parents[1] / "cases/published-tokyo-2026-02/events.jsonl"


@contextmanager
def started(*arguments, stop_with, **variables):
    """Afterwards, insists on a clean exit with no server left."""
    environment = environment_of(machine_settings()) | variables
    with subprocess.Popen([*KENSHIN, *arguments], env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(stop_with)
            assert process.wait(60) == 0
            assert children
            assert alive(psutil.wait_procs(alive(children), 10)[1]) == []
        finally:
            process.kill()


def read_until(process, text):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return "".join(lines)
    raise AssertionError(f"{text!r} was never printed:\n{''.join(lines)}")


def in_other_shell(data, *arguments):
    script = 'set -a; . "$1/env"; set +a; shift; exec "$@"'
    command = ["sh", "-c", script, "sh", data, *KENSHIN, *arguments]
    return subprocess.run(command, env=environment_of(machine_settings()), check=True, capture_output=True).stdout


def test_up_writes_its_settings_and_its_data_outlives_a_restart(tmp_path):
    with started("up", "--data", tmp_path, stop_with=signal.SIGINT) as up:
        read_until(up, "set -a")
        settings = dict(line.split("=", 1) for line in (tmp_path / "env").read_text().splitlines())
        assert list(settings) == ["KENSHIN_KAFKA", "KENSHIN_DATABASE_URL", "KENSHIN_CONSOLE_URL"]
        assert httpx.get(settings["KENSHIN_CONSOLE_URL"], trust_env=False).status_code == 200
        in_other_shell(tmp_path, "send", CASE, "--wait")
    assert not (tmp_path / "env").exists()
    with started("up", "--data", tmp_path, stop_with=signal.SIGTERM, KENSHIN_KAFKA_SECURITY_PROTOCOL="SSL") as up:
        read_until(up, "set -a")
        assert json.loads(in_other_shell(tmp_path, "charges", "--json"))["total_yen"] == 7464


async def test_the_demo_tours_and_then_serves_with_readings_flowing(tmp_path):
    with started("demo", "--serve", stop_with=signal.SIGTERM, TMPDIR=str(tmp_path)) as demo:
        said = read_until(demo, "The console is at")
        for expected in ("generated", "6 charges", "Outage discount (1 day × 4%)", "revision 2 (-", "new_peak"):
            assert expected in said
        url = said.rpartition("The console is at ")[2].partition(",")[0]
        async with httpx.AsyncClient(base_url=url, trust_env=False) as client:
            overview = (await client.get("/")).text
            for item in ("Impossible usage", "Missing values", "Missing price", "No value, read", "a refused record"):
                assert item in overview
            owing = (await client.get("/api/v1/balances?overdue_days=1")).json()["items"]
            assert [one["contract_id"] for one in owing] == ["diner"]
            assert "Market-linked price" in (await client.get("/search?q=cafe", follow_redirects=True)).text
            assert len([file for file in said.split() if file.startswith(str(tmp_path))]) == 2

            async def slots():
                page = (await client.get("/api/v1/supply-points/0600000000000000000001")).json()
                return page["usage"][-1]["slots"]

            before = await slots()

            async def one_more():
                return await slots() > before

            await eventually(one_more)
    assert not list(tmp_path.glob("kenshin-demo-*"))
