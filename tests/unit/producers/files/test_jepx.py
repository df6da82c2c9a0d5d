"""Invented prices in the exchange's two layouts."""

from datetime import date
from decimal import Decimal

import pytest

from rating.usage.site_history import gather
from tests.support import builders as b
from tests.support.spot_files import AREAS, OLD_HEADER, spot_rows, spot_yen
from tests.unit.producers.samples import read, refusal, workbook, write, zipped

DAYS = (date(2026, 1, 31), date(2026, 2, 1))
EXPECTED = {(day, area): tuple(spot_yen(day, area, slot) for slot in range(48)) for day in DAYS for area in AREAS}
TOKYO = 8


def prices(path, **options):
    return {(event.date, event.area): event.yen for event in read(path, **options)[0]}


def with_cell(rows, line, column, text):
    cells = rows[line - 1].split(",")
    cells[column] = text
    return [*rows[: line - 1], ",".join(cells), *rows[line:]]


def resaved(row):
    """Excel drops the padding of dates and the last zeros of prices."""
    day, *cells = row.split(",")
    return ",".join(
        [day.replace("/0", "/"), *(cell.rstrip("0").rstrip(".") if "." in cell else cell for cell in cells)]
    )


ROWS = spot_rows(DAYS)
FORMS = {
    "as published": ROWS,
    "the older layout": spot_rows(DAYS, OLD_HEADER),
    "saved again": [*map(resaved, ROWS), "," * 18],
    "the latest first": [ROWS[0], *ROWS[:0:-1]],
    "with a title and a mean": ["スポット市場 2025年度", "", *ROWS, "平均,,,,,10.5"],
    "two layouts joined": [*spot_rows(DAYS[:1], OLD_HEADER), *spot_rows(DAYS[1:])],
    "overlapping": [*ROWS, *ROWS[:9]],
    "with decimal commas": [row.replace(",", ";").replace(".", ",") for row in ROWS],
    "with float noise": with_cell(ROWS, 2, TOKYO, f"{spot_yen(DAYS[0], 'tokyo', 0)}0000000000001"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_day_and_area_gets_its_own_column(tmp_path, form):
    assert prices(write(tmp_path, FORMS[form], encoding="cp932")) == EXPECTED


def test_a_workbook_and_an_archive_are_read_too(tmp_path):
    header, *rows = (row.split(",") for row in ROWS)
    typed = [[date(*map(int, day.split("/"))), *map(float, cells)] for day, *cells in rows]
    assert prices(workbook(tmp_path, {"spot": [header, *typed]})) == EXPECTED
    assert prices(zipped(tmp_path / "spot.zip", write(tmp_path, ROWS, encoding="utf-8-sig"))) == EXPECTED


def test_a_blank_or_an_absent_row_is_no_price_and_zero_is_one(tmp_path):
    rows = with_cell(with_cell(ROWS, 2, TOKYO, ""), 3, TOKYO, "0.00")[:-1]
    events, summary = read(write(tmp_path, rows))
    found = {(event.date, event.area): event.yen for event in events}
    assert found[DAYS[0], "tokyo"][:3] == (None, Decimal(0), spot_yen(DAYS[0], "tokyo", 2))
    assert found[DAYS[1], "kyushu"] == (*EXPECTED[DAYS[1], "kyushu"][:47], None)
    assert any(note.startswith("Half hours without a price: 11, from 2026-01-31 to") for note in summary.notes)


def test_a_closed_markets_blank_day_does_not_replace_the_prices_sent_for_it(tmp_path):
    rows = spot_rows(DAYS, yen=lambda day, area, slot: None if area == "tokyo" else spot_yen(day, area, slot))
    own = [
        event
        for area in ("tokyo", "kansai")
        for event in b.spot_prices("2026-01-31", "2026-02-01", "9", area=area, issued_at=b.instant("2026-01-31"))
    ]
    standing = {(one.date, one.area): one.yen for one in gather([*own, *read(write(tmp_path, rows))[0]]).prices}
    assert (standing[DAYS[0], "tokyo"], standing[DAYS[1], "tokyo"]) == ((9,) * 48, (None,) * 48)
    assert standing[DAYS[0], "kansai"] == EXPECTED[DAYS[0], "kansai"]


MISTAKES = {
    "line 3, column I: the text there is not a price": with_cell(ROWS, 3, TOKYO, "高い"),
    "line 3: `49` is not a 時刻コード from 1 to 48": with_cell(ROWS, 3, 1, "49"),
    "line 3: `2026/02/30` is not a day": with_cell(ROWS, 3, 0, "2026/02/30"),
    "line 3: an empty cell is not a date": with_cell(ROWS, 3, 0, ""),
    "line 3: the row has 20 cells": with_cell(ROWS, 3, 2, "1,000"),
    "line 97: the row has 9 cells": [*ROWS[:-1], ",".join(ROWS[-1].split(",")[:9])[:-1]],
    "line 98: an earlier row gives other prices": [*ROWS, with_cell(ROWS, 2, TOKYO, "1.00")[1]],
    "line 1: two columns give the same area": [ROWS[0].replace("東北", "東京"), *ROWS[1:]],
    "2026-01-31 in tokyo: yen[1] must be from": with_cell(ROWS, 3, TOKYO, "123456789"),
    "no row of prices": ROWS[:1],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_refused_with_its_place(tmp_path, message):
    assert message in refusal(write(tmp_path, MISTAKES[message]))


def test_a_skipped_price_is_missing(tmp_path):
    found = prices(write(tmp_path, with_cell(ROWS, 2, TOKYO, "#REF!")), skip_bad_values=True)
    assert found == EXPECTED | {(DAYS[0], "tokyo"): (None, *EXPECTED[DAYS[0], "tokyo"][1:])}
