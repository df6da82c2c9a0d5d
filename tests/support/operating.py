"""What tests of the operator's commands share."""

import json
import re
import subprocess
import time
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from msgspec import structs

from tests.support import builders as b
from tests.support.servers import environment_of
from tests.support.service import KENSHIN

# 372 kWh: 900 + 120 × 20 + 180 × 25 + 72 × 30 = 9,960, and a levy of 372 × 4.18 = 1,554.96.
JUNE_YEN = 9_960 + 1_554


def point(number):
    return f"03{number:020}"


def contract(number, **fields):
    return b.low_contract(contract_id=f"C{number}", supply_point=point(number), **fields)


def june(number, **fields):
    return b.flat_readings("2026-05-10", "2026-06-10", 250, supply_point=point(number), **fields)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def kenshin(settings, *arguments, **variables):
    """Run a command to its end, which must come, and with no traceback."""
    command, environment = [*KENSHIN, *map(str, arguments)], environment_of(settings) | variables
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=90)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


class WorkerProcess:
    def __init__(self, log):
        self.log = log

    def get(self, path):
        port = until(lambda: re.search(r'"health_port": (\d+)', self.log.read_text()))[1]
        try:
            answer = build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}", timeout=10)
        except HTTPError as error:
            answer = error
        with answer:
            return answer.status, answer.read().decode()

    def wait_until_ready(self):
        until(lambda: self.get("/readyz")[0] == 200)


@contextmanager
def worker_process(settings, log, **variables):
    """`kenshin run`, with all its output in the file `log`."""
    environment = environment_of(structs.replace(settings, health_port=0)) | variables
    with log.open("w") as out, subprocess.Popen([*KENSHIN, "run"], env=environment, stdout=out, stderr=out) as process:
        try:
            yield WorkerProcess(log)
        finally:
            process.terminate()
