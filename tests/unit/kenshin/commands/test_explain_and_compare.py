"""The two commands on files, with no servers."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from kenshin.cli import build
from rating.errors import KenshinError
from rating.results import charge_id

PORTFOLIO = sorted(map(str, (Path(__file__).parents[4] / "examples/portfolio").iterdir()))


def kenshin(name, *arguments):
    done = CliRunner().invoke(build(name), [name, *PORTFOLIO, *arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_explain_finds_a_charge_in_files_by_its_id_or_by_contract_and_month():
    shown = kenshin("explain", "--contract", "SHOP-1", "--month", "2026-05")
    assert "Billed: 2026-04-20 to 2026-05-10, 21 of those 31 days." in shown
    assert "The meter read gives 612.400 kWh, billed as 612 kWh." in shown
    assert kenshin("explain", charge_id("SHOP-1", "bill", "2026-05"), "--revision", "1") == shown


def test_explain_speaks_japanese():
    shown = kenshin("explain", "--contract", "FACTORY-1", "--month", "2026-05", "--lang", "ja")
    assert "契約電力は実量制により 210 kW（2025-08 月分の最大需要電力）。" in shown
    assert "Basic charge" not in shown


def test_compare_tries_every_size_under_every_plan():
    choices = "--contract", "HOME-1", "--plan", "home", "--plan", "home-night", "--size", "30", "--size", "40"
    found = [json.loads(line) for line in kenshin("compare", *choices, "--json").splitlines()]
    assert [(one["plan"], one["size"]) for one in found] == [
        (p, s) for p in ("home", "home-night") for s in ("30", "40")
    ]
    # 10 A less is 310 yen a month, less its 1% discount.
    assert [one["difference_yen"] for one in found[:2]] == [-2 * 307, 0]
    assert "home, size 30: 18,539 yen against 19,153 (-614) over 2 of 2 months." in kenshin("compare", *choices)


@pytest.mark.parametrize("command", [["explain"], ["compare", "--size", "30"]])
def test_one_of_several_contracts_must_be_named(command):
    with pytest.raises(KenshinError, match="3 contracts: name one with --contract"):
        kenshin(*command)
