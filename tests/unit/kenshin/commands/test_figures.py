import json
import subprocess
import sys
from pathlib import Path

import pytest

FILE = Path(__file__).parents[3] / "cases/plan-half-hours/events.jsonl"


def figures(name, *more):
    words = ["figures", FILE, "--name", name, "--month", "2026-02", "--area", "tokyo", *more]
    return subprocess.run([sys.executable, "-m", "kenshin", *words], capture_output=True, text=True)


def test_a_figure_by_the_half_hour_is_shown_for_the_one_asked_for():
    shown = json.loads(figures("area-price", "--at", "2026-01-10T00:45", "--json").stdout)
    # 8.01 / 0.931 × 1.1 = 9.464
    assert (shown["value"], [(step["name"], step["value"]) for step in shown["steps"]]) == ("9.46", [("yen", "9.46")])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["area-price"], "choose a half hour"),
        (["area_price"], "did you mean area-price?"),
        (["area-price", "--at", "2026-03-01T00:00", "--lang", "ja"], "Send spot_prices for tokyo on 2026-03-01"),
    ],
)
def test_a_figure_without_a_value_fails_with_the_cure(words, said):
    done = figures(*words)
    assert (done.returncode, said in done.stderr) == (1, True)
