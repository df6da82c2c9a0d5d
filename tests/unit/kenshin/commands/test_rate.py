import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from kenshin.cli import build
from kenshin.views.progress import ProgressLine
from rating.errors import KenshinError
from tests.unit.producers.samples import POINT, write

EXAMPLES = Path(__file__).parents[4] / "examples/files"
PRICES, CONTRACTS, WIDE, LONG = (EXAMPLES / name for name in ("prices.toml", "contracts.csv", "wide.csv", "long.csv"))


def kenshin(*words):
    result = CliRunner().invoke(build(words[0]), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_files_of_three_kinds_rate_to_a_first_revision():
    result = kenshin("rate", WIDE, PRICES, CONTRACTS, "--json")
    charge = json.loads(result.stdout)
    # 334.7 kWh is 335. Basic 1,200 and tiers 3,600 + 6,480 + 1,400 make 12,680; less 1% and 335 × 4.5 is 11,045.7,
    # cut to 11,045; the levy is 335 × 3.98, cut to 1,333.
    assert (charge["kwh"], charge["total_yen"], charge["delta_yen"], charge["revision"]) == (335, 12378, 12378, 1)
    assert "334.7 kWh in 1,488 slots" in result.stderr


def test_what_cannot_be_billed_goes_to_standard_error_and_is_no_failure(tmp_path):
    stray = write(tmp_path, ["payment_id,contract_id,paid_on,yen", "P1,C9,2026-03-05,100"])
    running = kenshin("rate", PRICES, CONTRACTS, LONG, stray, "--supply-point", POINT, "--unit", "Wh", "--json")
    assert running.stdout == ""
    assert "Still running: C-0001 2026-02" in running.stderr
    assert "payment P1 names contract C9" in running.stderr
    assert "Send a price_list for plan my-plan" in kenshin("rate", CONTRACTS, WIDE).stderr
    assert "no contract" in kenshin("rate", WIDE).stderr


@pytest.mark.parametrize("command", ["rate", "send"])
def test_a_dry_run_shows_the_summary_alone(command):
    summary = json.loads(kenshin(command, WIDE, "--dry-run", "--json").stdout)
    assert (summary["shape"], summary["encoding"], summary["wh"]) == ("wide table", "CP932", 334_700)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("rate", LONG, "--supply-point", "123"), "--supply-point: `123` is not a supply point"),
        (("rate", LONG, "--issued-at", "yesterday"), "--issued-at"),
        (("rate", LONG, "--encoding", "hex"), "--encoding"),
        (("rate", EXAMPLES), "is a folder"),
        (("send",), "Name the files"),
        (("send", WIDE, "--watch", EXAMPLES), "--watch takes no files"),
        (("template", "prices", "--output", PRICES), "File exists"),
    ],
)
def test_a_wrong_command_line_gets_one_sentence(words, said):
    with pytest.raises(KenshinError, match=said):
        kenshin(*words)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("language", [[], ["--japanese"]])
def test_the_templates_can_be_read_as_they_come(tmp_path, suffix, language):
    for kind in ("contracts", "payments", "invoices", "notices", "outages", "readings"):
        kenshin("template", kind, *language, "--output", tmp_path / f"{kind}{suffix}")
    (tmp_path / "prices.toml").write_bytes(kenshin("template", "prices").stdout_bytes)
    lines = kenshin("rate", *sorted(tmp_path.iterdir()), "--dry-run", "--json").stdout.splitlines()
    types = ("contract", "invoice", "notice", "outage", "payment", "price_list", "readings")
    assert [json.loads(line)["events"] for line in lines] == [{name: 1} for name in types]
    assert "were not read" not in "".join(lines)


def test_rating_standard_input_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "kenshin", "rate", "-", PRICES, CONTRACTS, "--json"],
        input=WIDE.read_bytes(),
        capture_output=True,
        check=True,
    )
    assert json.loads(done.stdout)["total_yen"] == 12378
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "rating.engine" in imported
    assert not imported & {"openpyxl", "aiokafka", "asyncpg", "rich.table", "pyexpat"}


def test_progress_shows_only_on_a_long_load(capsys):
    now = 0
    progress = ProgressLine(lambda: now)
    for now in (1, 3, 4, 14):
        progress.show("Reading", now / 100)
    assert capsys.readouterr().err == "Reading: 3%\nReading: 14%\n"
