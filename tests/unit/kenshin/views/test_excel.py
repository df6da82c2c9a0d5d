import csv

import pytest

from kenshin.views.excel import print_csv

DATES = [
    "R8.2.1",
    "h31/4/30",
    "S64-1-7",
    "令和8年2月1日",
    "2月1日",
    "1-Mar",
    "MAR-1",
    "March 1",
    "1-Sept-26",
    "2026-02",
]
OTHERS = ["TRUE", "false", "#N/A", "#DIV/0!", "0012", "１２３", "1E5", "5%", "(5)", "¥100", "9 AM", "9:30", " 12"]


def cell(text, capfd):
    print_csv(["id"], [[text]])
    return list(csv.reader(capfd.readouterr().out.splitlines()))[1][0]


@pytest.mark.parametrize("text", DATES + OTHERS)
def test_text_that_excel_would_convert_is_kept_as_text(text, capfd):
    assert cell(text, capfd) == f'="{text}"'


@pytest.mark.parametrize("text", ["C-1", "H-001", "R8", "30A", "May", "TRUE-1", "Market-1", "C1:2026-02", "電力量料金"])
def test_other_text_is_left_as_it_is(text, capfd):
    assert cell(text, capfd) == text
