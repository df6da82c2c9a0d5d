import openpyxl
import pytest
import xlwt

from tests.unit.producers.samples import EXPECTED, FIRST, SLOTS, hm, read, refusal, values, wh, workbook, zipped

ROWS = [["日付", "時刻", "kWh"], *([day, hm(index), wh(day, index) / 1000] for day, index in SLOTS)]


def old_workbook(folder):
    book = xlwt.Workbook()
    sheet, hidden = book.add_sheet("30分値"), book.add_sheet("old")
    hidden.visibility = 1
    as_date, as_time = (xlwt.easyxf(num_format_str=form) for form in ("yyyy/m/d", "h:mm"))
    for column, heading in enumerate(ROWS[0], 2):
        sheet.write(1, column, heading)
    for row, (day, index) in enumerate(SLOTS, 2):
        sheet.write(row, 2, day, as_date)
        sheet.write(row, 3, (index + 1) / 48, as_time)
        sheet.write(row, 4, wh(day, index) / 1000)
    book.save(folder / "old.xls")
    return folder / "old.xls"


def changed(folder, **cells):
    book = openpyxl.load_workbook(path := workbook(folder, {"値": [[], *([None, *row] for row in ROWS)]}))
    for address, value in cells.items():
        book.active[address] = value
    book.save(path)
    return path


def test_an_xls_is_read_with_its_columns_where_excel_shows_them(tmp_path):
    path = old_workbook(tmp_path)
    assert values(path, column="E") == values(zipped(tmp_path / "old.zip", path)) == EXPECTED
    assert "Sheet 2 is hidden and was not read; --sheet 2 reads it." in read(path)[1].notes


@pytest.mark.parametrize("kept", [0.05, 0.3, 0.6, 0.9])
def test_an_xls_that_is_cut_short_is_refused(tmp_path, kept):
    whole = (path := old_workbook(tmp_path)).read_bytes()
    path.write_bytes(whole[: int(len(whole) * kept)])
    assert "the workbook is damaged" in refusal(path)


def test_a_cell_in_error_is_no_empty_cell(tmp_path):
    assert "sheet 1, row 4, column D: `#REF!` is neither" in refusal(changed(tmp_path, D4="#REF!"))
    assert values(changed(tmp_path, D4="#N/A")).keys() == EXPECTED.keys() - {FIRST + 1}


def test_a_stray_cell_far_away_does_not_take_all_memory(tmp_path):
    assert "sheet 1: its cells spread over more than" in refusal(changed(tmp_path, XFD1048576=1))


def test_numbers_in_the_general_format_under_its_japanese_name_are_no_dates(tmp_path):
    book = openpyxl.load_workbook(path := changed(tmp_path))
    for cell in book.active["D"]:
        cell.number_format = 'G/標準"kWh"'
    book.save(path)
    assert values(path) == EXPECTED
