import json
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from msgspec import structs

from tests.support.servers import environment_of, eventually
from tests.support.service import KENSHIN, Service, running
from tests.unit.producers.samples import meter, slot_message, write, zipped

EXAMPLES = Path(__file__).parents[2] / "examples/files"
FILES = [EXAMPLES / name for name in ("prices.toml", "contracts.csv", "wide.csv")]


async def test_sent_files_give_the_charge_that_rate_gives_and_a_lower_correction_follows(settings, tmp_path):
    with running(settings) as service:
        service.command("send", *FILES, *FILES, "--wait")
        (charge,) = await service.charges()
        assert (charge.total_yen, charge.revision) == (
            json.loads(service.command("rate", *FILES, "--json").stdout)["total_yen"],
            1,
        )
        correction = write(
            tmp_path,
            [
                "supply_point,date,start,kwh",
                f"{charge.supply_point},2026-01-10,0:00,0",
                f"{charge.supply_point},2026-01-10,0:30,0",
            ],
        )
        service.command("send", correction, "--wait")
        (corrected,) = await service.charges()
        # 334.7 - 0.12 - 0.14 is 334.44.
        assert (corrected.revision, corrected.kwh) == (2, 334)


async def test_a_mistake_in_the_last_file_means_that_nothing_is_sent(settings, tmp_path):
    service = Service(settings)
    service.command("send", FILES[0])
    done = service.command("send", *FILES, write(tmp_path, ["", "{oops"], "bad.jsonl"), status=1)
    assert done.stderr.count("\n") == 1
    assert "bad.jsonl, line 2" in done.stderr
    assert [len(await service.records(topic)) for topic in ("retail.prices", "retail.events", "meter.readings")] == [
        1,
        0,
        0,
    ]


@contextmanager
def watching(settings, folder, log):
    command = [*KENSHIN, "send", "--watch", folder, "--settle", "0.1"]
    with log.open("w") as file, subprocess.Popen(command, env=environment_of(settings), stderr=file) as process:
        try:
            yield
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
        finally:
            process.kill()


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


async def test_a_watched_folder_outlasts_an_absent_broker_and_a_restart(settings, tmp_path, closed_port):
    inbox, log = tmp_path / "inbox", tmp_path / "log"
    inbox.mkdir()
    shutil.copy(FILES[2], inbox)
    with watching(structs.replace(settings, kafka=f"127.0.0.1:{closed_port}"), inbox, log):
        await eventually(lambda: "file_waiting" in log.read_text())
    assert [path.name for path in inbox.iterdir()] == ["wide.csv"]
    with watching(settings, inbox, log):
        await eventually((inbox / "sent/wide.csv").exists)
        write(inbox, ["nothing,useful"], "bad.csv")
        zipped(inbox / "slot.zip", slot_message(tmp_path, [meter("1")]))
        await eventually(lambda: (inbox / "sent/slot.zip").exists() and (inbox / "refused/bad.csv").exists())
    assert len(await Service(settings).records("meter.readings")) == 2
    assert json.loads(log.read_text().splitlines()[-1])["event"] == "watch_stopped"
