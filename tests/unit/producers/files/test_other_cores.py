import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import psutil
import pytest

from kenshin.tasks.reading import read_events
from producers.files import other_cores
from producers.files.grid_messages import occto
from producers.files.options import ReadOptions
from rating.errors import Refused
from schemas.reference import load_reference
from tests.unit.producers.samples import OTHER, meter, slot_message, zipped


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(other_cores, "_cores", lambda: 2)


@pytest.fixture(params=["files", "archive"])
def files_of(request, tmp_path):
    def files(*kwh):
        paths = [slot_message(tmp_path, [meter(one), meter("0", OTHER)], slot=at) for at, one in enumerate(kwh, 1)]
        return paths if request.param == "files" else [zipped(tmp_path / "all.zip", *paths)]

    return files


def outcome(files):
    summaries = []
    try:
        return list(read_events(files, ReadOptions(), load_reference(None), summaries)), summaries
    except Refused as error:
        return str(error)


def shared(files):
    """From a thread, as the console reads. Also says how many messages this process read itself."""
    with (
        patch.object(other_cores, "_FEWEST_BYTES", 1),
        patch.object(occto, "read_message", side_effect=occto.read_message) as here,
        ThreadPoolExecutor(1) as thread,
    ):
        return thread.submit(outcome, files).result(), here.call_count


def test_half_is_read_elsewhere_and_nothing_shows_it(files_of):
    files = files_of("1.0", "2.0", "---", "4.0")
    assert shared(files) == (outcome(files), 2)


@pytest.mark.parametrize(("kwh", "read_here"), [(("1", "2", "3", "x"), 3), (("x", "2", "3", "y"), 1)])
def test_the_first_mistake_is_refused_and_no_process_is_left(files_of, kwh, read_here):
    files, before = files_of(*kwh), psutil.Process().children()
    assert "is neither a number" in outcome(files)
    assert shared(files) == (outcome(files), read_here)
    assert psutil.Process().children() == before


@pytest.mark.parametrize("program", ["/bin/false", "missing"])
def test_all_is_read_here_if_the_other_process_fails(files_of, monkeypatch, tmp_path, program):
    monkeypatch.setattr(sys, "executable", str(tmp_path / program))
    files = files_of("1", "2", "3", "4")
    assert shared(files) == (outcome(files), 4)
