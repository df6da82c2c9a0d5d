import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from kenshin.cli import build
from rating.errors import KenshinError

EXAMPLE = Path(__file__).parents[4] / "examples" / "equipment.toml"


def capacity(*arguments):
    result = CliRunner().invoke(build("capacity"), ["capacity", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_example_shows_its_arithmetic_and_tables():
    # 2,600 + 2 × 1,450 + 550 + 12 × 60 + 220, and 100 for each of two unused outlets
    printed = capacity(EXAMPLE)
    assert "Contract size: 7 kVA (7.19 before rounding)" in printed
    assert "ceiling lights 3(1)イ 40 W × 150% 60 12 720" in " ".join(printed.split())


def test_a_breaker_is_given_by_flags():
    printed = json.loads(capacity("--amperes", 30, "--wiring", "3p3w", "--unit", "kw", "--json"))
    assert (printed["size"], printed["unit"], printed["unrounded"]) == (10, "kW", "10.392")
    assert printed["steps"][0]["table"] == "4(2)"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Give either"),
        (["--amperes", 30], "Give either"),
        ([EXAMPLE, "--wiring", "1p3w"], "Give either"),
        (["--amperes", "NaN", "--wiring", "1p3w"], "--amperes must be a number"),
        (["absent.toml"], "absent.toml cannot be read"),
    ],
)
def test_a_mistake_in_the_arguments_gets_one_sentence(arguments, words):
    with pytest.raises(KenshinError, match=words):
        capacity(*arguments)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\nlamps = = 3", "line 2"),
        ("# 店".encode("cp932"), "not UTF-8"),
        (b"lamps = 401", "<= 400 at `lamps`"),
        (b"equipment = [{kind = 'welder', kva = 1, cout = 2}]", "unknown field `cout`"),
        (b"equipment = [{kind = 'welder', kva = nan}]", "kva must be from"),
        (b"equipment = [{kind = 'welder', kva = -1}]", "kva must be from"),
        (b"equipment = [{kind = 'welder', kva = 1e999999}]", "kva must be from"),
        (b"equipment = [{kind = 'appliance'}]", "it needs va or watts"),
    ],
)
def test_a_mistake_in_the_list_names_the_file(tmp_path, content, words):
    (file := tmp_path / "shop.toml").write_bytes(content)
    with pytest.raises(KenshinError, match=rf"shop\.toml.*{words}"):
        capacity(file)
