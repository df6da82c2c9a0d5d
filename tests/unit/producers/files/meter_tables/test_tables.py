import os
import random
from datetime import UTC, date, datetime, time, timedelta
from functools import partial

import pytest

from rating.timeline import JST, slot_start
from tests.unit.producers.samples import (
    DAYS,
    EXPECTED,
    FIRST,
    NAME,
    OTHER,
    POINT,
    SLOTS,
    hm,
    kwh,
    long_rows,
    read,
    refusal,
    standing,
    transposed_rows,
    values,
    wh,
    wide_rows,
    workbook,
    write,
)

FULL_WIDTH = str.maketrans("0123456789:./-", "０１２３４５６７８９：．／－")


def start(day, index):
    return datetime.combine(day, time(), JST) + timedelta(minutes=30 * index)


def serial(day):
    return (day - date(1899, 12, 30)).days


def changed(rows, line, old, new):
    assert old in rows[line - 1]
    return [*rows[: line - 1], rows[line - 1].replace(old, new, 1), *rows[line:]]


DATES = {
    "compact": lambda day: f"{day:%Y%m%d}",
    "slashes": lambda day: f"{day.year}/{day.month}/{day.day}",
    "kanji": lambda day: f"{day.year}年{day.month}月{day.day}日(土)",
    "era letter": lambda day: f"R8.{day.month}.{day.day}",
    "era name": lambda day: f"令和8年{day.month}月{day.day}日",
    "serial": lambda day: str(serial(day)),
    "full width": lambda day: f"{day:%Y/%m/%d}".translate(FULL_WIDTH),
    "day first, proved by the 31st": lambda day: f"{day:%d/%m/%Y}",
    "month first, proved by the 31st": lambda day: f"{day:%m/%d/%Y}",
    "month name": lambda day: f"{day:%d-%b-%y}",
}
TIMES = {
    "start": hm,
    "end": lambda index: hm(index + 1),
    "end, closing with 0:00": lambda index: hm((index + 1) % 48),
    "seconds": lambda index: f"{hm(index)}:00",
    "range": lambda index: f"{hm(index)}～{hm(index + 1)}",
    "range with a wave dash": lambda index: f"{hm(index)}〜{hm((index + 1) % 48)}",
    "range with a hyphen": lambda index: f"{hm(index):0>5}-{hm(index + 1):0>5}",
    "range to the last minute": lambda index: f"{hm(index)}-{index // 2}:{index % 2 * 30 + 29}",
    "number": lambda index: str(index + 1),
    "number from 0": str,
    "kanji": lambda index: f"{index // 2}時{index % 2 * 30}分",
    "full width": lambda index: hm(index).translate(FULL_WIDTH),
    "twelve hours": lambda index: f"{start(DAYS[0], index):%I:%M %p}",
    "hhmm": lambda index: f"{start(DAYS[0], index):%H%M}",
    "fraction of a day": lambda index: f"{index / 48:.9f}",
}
SHAPES = {
    "long": lambda day, clock: long_rows(lambda d, index: f"{day(d)},{clock(index)}"),
    "wide": lambda day, clock: wide_rows(clock, day),
    "transposed": lambda day, clock: transposed_rows(clock, day),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "form", [*(("date", name) for name in DATES), *(("time", name) for name in TIMES)], ids=" ".join
)
def test_every_way_to_write_dates_and_times_gives_the_same_slots(tmp_path, shape, form):
    day, clock = (DATES[form[1]], hm) if form[0] == "date" else (str, TIMES[form[1]])
    events, summary = read(write(tmp_path, SHAPES[shape](day, clock)), unit="kwh")
    assert standing(events) == EXPECTED
    assert (summary.shape, summary.slots, summary.missing) == (f"{shape} table", 96, 0)


@pytest.mark.parametrize(
    "label",
    [
        lambda day, index: start(day, index).isoformat(),
        lambda day, index: f"{start(day, index).astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
        lambda day, index: start(day, index).astimezone(UTC).isoformat().replace("+00:00", "-00:00"),
        lambda day, index: f"{start(day, index):%Y%m%d%H%M}",
        lambda day, index: f"{day} {hm(index + 1)}",
        lambda day, index: f"{day:%Y/%m/%d} {hm(index)}～{hm(index + 1)}",
        lambda day, index: f"{day} {hm(index)}" if index else str(day),
        lambda day, index: f"{serial(day) + index / 48:.6f}",
        lambda day, index: f"{start(day, index) - timedelta(milliseconds=4):%Y-%m-%d %H:%M:%S.%f}"[:23],
    ],
)
def test_timestamps(tmp_path, label):
    assert values(write(tmp_path, long_rows(label, "when,kWh"))) == EXPECTED


def test_a_heading_can_say_that_times_are_in_utc(tmp_path):
    rows = long_rows(lambda day, index: f"{start(day, index).astimezone(UTC):%Y-%m-%d %H:%M}", "time (UTC),kWh")
    assert values(write(tmp_path, rows)) == EXPECTED


@pytest.mark.parametrize("rows", [long_rows(header="日付,時刻,使用量(kWh)"), wide_rows(), transposed_rows()])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp932", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("delimiter", ",\t;")
def test_titles_totals_and_empty_rows_change_nothing(tmp_path, rows, encoding, delimiter):
    title = ["30分電力量", f"お客さま名,{NAME}", "供給地点特定番号,06-1234-5678-9012-3456-7890", "契約電力,200kW"]
    title += ["期間,2026/1/31,2026/2/1", "出力日時,2026/2/3 10:00", ",,"]
    text = [*title, *rows[:2], "", *rows[2:], "合計" + ",99" * rows[0].count(","), "※速報ではありません"]
    path = write(tmp_path, [row.replace(",", delimiter) for row in text], encoding=encoding)
    events, summary = read(path, supply_point=None)
    assert standing(events, OTHER) == EXPECTED
    assert NAME not in repr(summary)


def test_the_summary_says_what_was_read(tmp_path):
    rows = changed(changed(long_rows(), 3, "1.11", "欠測"), 4, "1.12", "0")
    rows[5:6] = [rows[4], "2026-01-31,1:37:27,Null"]
    _, summary = read(write(tmp_path, rows))
    assert (summary.shape, summary.unit, summary.first_supply_points) == ("long table", "kWh", [POINT])
    assert (summary.start, summary.end) == (slot_start(FIRST), slot_start(FIRST + 96))
    assert (summary.slots, summary.zero, summary.missing, summary.repeated, summary.refused) == (94, 1, 2, 1, 1)
    assert summary.wh == sum(EXPECTED.values()) - 1110 - 1120 - 1140


@pytest.mark.parametrize("mark", ["", "-", "--", "－", "欠測", "Null"])
def test_missing_is_never_zero(tmp_path, mark):
    path = write(tmp_path, changed(wide_rows(), 2, ",1.11,", f",{mark},"))
    assert values(path) == {slot: value for slot, value in EXPECTED.items() if slot != FIRST + 1}


def test_a_headerless_table_whose_middle_column_is_the_hour_needs_only_a_unit(tmp_path):
    rows = long_rows(lambda day, index: f"{start(day, index):%F %T},{index / 2}", "", lambda *at: f"{wh(*at)}.0")
    assert values(write(tmp_path, rows), unit="wh") == EXPECTED


@pytest.mark.parametrize(
    ("rows", "said", "answer"),
    [
        (long_rows(header=""), "--unit", {"unit": "kwh"}),
        (
            long_rows(header="日付,時刻,消費電力量(kWh),発電量(kWh)", value=lambda *at: f"{kwh(*at)},7"),
            "--column",
            {"column": "消費電力量"},
        ),
        (["x,y,z,kWh", *long_rows(lambda day, index: f"{day},{hm(index)},5", "")], None, {}),
        (long_rows(lambda day, index: f"{day},{hm(index)},5", ""), "--column", {"column": "D", "unit": "kwh"}),
        (long_rows(header="日付,時刻,積算電力量(kWh)"), "--column", {"column": "3"}),
        (long_rows(lambda day, index: f"{start(day, index + 1):%F %R}", "time,kWh"), "--labels", {"labels": "end"}),
        (long_rows(lambda day, index: f"{start(day, index + 1):%F %R}", "終了日時,kWh"), None, {}),
        (long_rows(lambda day, index: f"{day:%y/%m/%d},{hm(index)}"), "--date-order", {"date_order": "ymd"}),
        (["30分電力量(速報値)", *long_rows()], "--quality", {"quality": "provisional"}),
        (long_rows(header="date,time,energy (k Wh)"), None, {}),
        (long_rows(header="date,time,kW", value=lambda *at: wh(*at) / 500), None, {}),
        (long_rows(header="date,time,値", value=lambda *at: f"{kwh(*at)} kWh"), None, {}),
        (long_rows(header="date,time,Wh", value=lambda *at: f'"{wh(*at):,}"'), None, {}),
        ([row.replace(",", ";").replace(".", ",") for row in long_rows()], None, {}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(tmp_path, rows, said, answer):
    path = write(tmp_path, rows)
    assert said is None or said in refusal(path)
    assert values(path, **answer) == EXPECTED


def test_a_decimal_mark_in_doubt_is_asked_for(tmp_path):
    path = write(tmp_path, ["date;time;kWh", "2026-01-31;0:00;1,250", "2026-01-31;0:30;2,500"])
    assert "--decimal" in refusal(path)
    assert values(path, decimal="comma") == {FIRST: 1250, FIRST + 1: 2500}


def test_a_file_without_a_supply_point_asks_for_one(tmp_path):
    assert "--supply-point" in refusal(write(tmp_path, long_rows()), supply_point=None)


def test_what_the_file_says_stands_and_the_summary_says_so(tmp_path):
    events, summary = read(write(tmp_path, [f"供給地点 {OTHER}", *long_rows()]), unit="wh")
    assert standing(events, OTHER) == EXPECTED
    assert "--unit was not used" in " ".join(summary.notes)
    assert "--supply-point was not used" in " ".join(summary.notes)


def test_float_noise_is_rounded_and_a_real_fraction_is_asked_about(tmp_path):
    events, summary = read(write(tmp_path, changed(long_rows(), 3, "1.11", "1.1100001")))
    assert (standing(events), summary.rounded) == (EXPECTED, 1)
    path = write(tmp_path, changed(long_rows(), 3, "1.11", "1.1105"))
    assert "line 3, column C: `1.1105` kWh is not a whole number of Wh" in refusal(path, skip_bad_values=True)
    assert values(path, round_wh=True) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (changed(long_rows(), 3, "1.11", "-1"), "line 3, column C: `-1` is negative"),
        (changed(long_rows(), 3, "1.11", "NaN"), "line 3, column C: `NaN` is neither a number"),
        (changed(long_rows(), 3, "1.11", NAME), "line 3, column C: the text there is neither"),
        (changed(long_rows(), 3, "1.11", "1e18"), "`1e18` is too large"),
        (changed(long_rows(), 3, "1.11", "1,110"), "line 3: the row has 4 cells"),
        (changed(long_rows(), 3, "0:30", "0:10"), "line 3: `0:10` is not on the half hour"),
        (changed(long_rows(), 3, "01-31", "02-30"), "line 3: `2026-02-30` is not a day of the calendar"),
        (changed(long_rows(), 3, "1.11", '"1.11'), "line 3: a quotation mark is not closed"),
        (changed(long_rows(header=""), 1, "1.1", "oops"), "line 1, column C"),
        (changed(long_rows(header=""), 1, "2026-01-31", "2026-0131"), "line 1: `2026-0131` is not a date"),
        (
            [*long_rows(), "2026-01-31,0:30,9"],
            "line 98: the slot at 2026-01-31 00:30 has 9,000 Wh here but 1,110 Wh at line 3",
        ),
        (changed(wide_rows(), 2, ",1.11", ""), "line 2: the row has 47 values where a day has 48"),
        (long_rows()[:1] + long_rows()[1::2], "hourly"),
        (long_rows(lambda day, index: f"{day},{index // 2 + 1}")[::2], "hourly"),
        ([",".join(row.split(",")[:25]) for row in wide_rows(lambda index: f"{index}:00～{index + 1}:00")], "hourly"),
        ([",".join(row.split(",")[:25]) for row in wide_rows(lambda index: str(index + 1))], "hourly"),
        (transposed_rows(lambda index: f"{index}:00-{index + 1}:00")[:25], "hourly"),
        (["day,kWh", "2026-01-30 00:00,9", "2026-01-31 00:00,8"], "hourly or coarser"),
        (long_rows(lambda day, index: f"{day},{index // 4}:{index % 4 * 15:02}"), "only 30-minute values"),
        (
            long_rows(lambda day, index: f"3.00E+20,{day},{hm(index)}", "地点,date,time,kWh"),
            "Excel has ruined the supply point into `3.00E+20`",
        ),
        (["供給地点特定番号,3.00E+20", *wide_rows()], "Excel has ruined"),
        (long_rows(lambda day, index: f"{POINT[1:]},{day},{hm(index)}", ""), "leading 0"),
        (long_rows(value=lambda *_: ""), "not one slot has a value"),
        (["just,some", "other,table"], "found neither 30-minute values"),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, rows, said):
    why = refusal(write(tmp_path, rows), unit="kwh")
    assert said in why
    assert why.startswith("values.csv")
    assert NAME not in why


def test_bad_values_can_be_left_out_as_missing(tmp_path):
    path = write(tmp_path, [*changed(long_rows(), 4, "1.12", "-1"), "2026-01-31,0:30,9"])
    events, summary = read(path, skip_bad_values=True)
    assert standing(events) == {slot: value for slot, value in EXPECTED.items() if slot - FIRST not in (1, 2)}
    assert (summary.refused, summary.missing) == (2, 2)


def test_many_supply_points_in_any_order_come_out_as_runs(tmp_path):
    rows = [f"{point},{NAME},{row}" for point in (POINT, OTHER) for row in long_rows(header="")]
    random.Random(1).shuffle(rows)
    events, summary = read(write(tmp_path, ["供給地点特定番号,需要家名,日付,時刻,kWh", *rows]), supply_point=None)
    assert (len(events), summary.supply_points) == (2, 2)
    assert standing(events) == standing(events, OTHER) == EXPECTED


@pytest.mark.parametrize("rows", [long_rows(), wide_rows(), transposed_rows()])
def test_tables_under_one_another_each_take_their_own_title(tmp_path, rows):
    events, _ = read(write(tmp_path, [f"供給地点,{POINT}", *rows, "", f"供給地点,{OTHER}", *rows]), supply_point=None)
    assert standing(events) == standing(events, OTHER) == EXPECTED


def test_the_next_supply_points_midnight_does_not_close_the_day_of_the_one_before(tmp_path):
    day = long_rows(header="")[:48]
    rows = [f"{POINT},{row}" for row in day[1:]] + [f"{OTHER},{row}" for row in day]
    events, _ = read(write(tmp_path, rows), unit="kwh")
    assert standing(events, OTHER) == {slot: value for slot, value in EXPECTED.items() if slot < FIRST + 48}


def test_interleaved_supply_points_may_close_their_days_with_midnight(tmp_path):
    rows = long_rows(lambda day, index: f"{day},{hm((index + 1) % 48)}", "")
    events, _ = read(write(tmp_path, [f"{point},{row}" for row in rows for point in (POINT, OTHER)]), unit="kwh")
    assert standing(events) == standing(events, OTHER) == EXPECTED


def test_a_column_for_each_supply_point(tmp_path):
    rows = long_rows(header=f"date,time,{POINT},{OTHER}", value=lambda *at: f"{kwh(*at)},1")
    events, _ = read(write(tmp_path, rows), unit="kwh", supply_point=None)
    assert (standing(events), set(standing(events, OTHER).values())) == (EXPECTED, {1000})


def test_one_foreign_id_takes_the_supply_point_given_and_two_do_not(tmp_path):
    rows = long_rows(lambda day, index: f"HOME1,{start(day, index):%F %T}", "LCLid,tstp,energy(kWh/hh)")
    assert values(write(tmp_path, rows)) == EXPECTED
    assert "line 50, column A: a second customer" in refusal(write(tmp_path, changed(rows, 50, "HOME1", "HOME2")))


def test_meters_add_up_and_one_that_is_absent_leaves_the_slot_missing(tmp_path):
    rows = [f"{POINT},{meter},{row}" for meter in "AB" for row in long_rows(header="")]
    del rows[100]
    path = write(tmp_path, ["供給地点,計器番号,日付,時刻,kWh", *rows])
    assert values(path) == {slot: 2 * value for slot, value in EXPECTED.items() if slot != FIRST + 4}


def test_columns_can_give_quality_and_reactive_energy(tmp_path):
    header = "日付,時刻,有効電力量(kWh),無効電力量(kvarh),区分"
    rows = long_rows(header=header, value=lambda day, i: f"{kwh(day, i)},-0.5,{'確定' if day == DAYS[0] else '速報'}")
    events, _ = read(write(tmp_path, rows))
    assert [(event.quality, event.varh) for event in events] == [
        ("confirmed", (-500,) * 48),
        ("provisional", (-500,) * 48),
    ]
    assert standing(events) == EXPECTED


def test_hourly_columns_totals_and_remarks_beside_a_wide_table_are_passed_over(tmp_path):
    def row(first, half, hour, *last):
        return ",".join([first, *(f"{half(2 * h)},{half(2 * h + 1)},{hour(h)}" for h in range(24)), *last])

    header = row(
        "お客さま番号,年月日", lambda i: f"{hm(i)}～{hm(i + 1)}(kWh)", lambda h: f"{h}:00～{h + 1}:00", "合計", "備考"
    )
    days = [row(f"45000,{day}", partial(kwh, day), lambda _: "9", "99", "晴") for day in DAYS]
    assert values(write(tmp_path, [header, *days, "45000,2026-02-30" + "," * 74])) == EXPECTED


def test_a_wide_table_needs_no_header_nor_its_date_on_the_left(tmp_path):
    assert values(write(tmp_path, wide_rows()[1:]), unit="kwh") == EXPECTED
    assert values(write(tmp_path, [",".join(reversed(row.split(","))) for row in wide_rows()])) == EXPECTED


def test_every_cell_of_a_tab_separated_file_may_be_quoted(tmp_path):
    assert values(write(tmp_path, ['"' + row.replace(",", '"\t"') + '"' for row in transposed_rows()])) == EXPECTED


def test_a_long_file_is_cut_into_runs_that_an_event_can_hold(tmp_path):
    rows = [f"{DAYS[0] + timedelta(days)}" + ",1" * 48 for days in [*range(70), 400]]
    events, summary = read(write(tmp_path, rows), unit="wh")
    assert [len(event.wh) // 48 for event in events] == [31, 31, 8, 1]
    assert summary.missing == 330 * 48


def test_loading_twice_changes_nothing_and_a_later_correction_wins_though_lower(tmp_path):
    first = write(tmp_path, long_rows())
    os.utime(first, (1_770_000_000, 1_770_000_000))
    correction = write(tmp_path, changed(long_rows(), 3, "1.11", "0.5"), "later.csv")
    os.utime(correction, (1_770_000_000.5, 1_770_000_000.5))
    assert read(first)[0] == read(first)[0]
    assert standing(read(correction)[0] + read(first)[0])[FIRST + 1] == 500
    again = read(first, issued_at=datetime(2026, 3, 1, tzinfo=JST))[0]
    assert standing(again + read(correction)[0])[FIRST + 1] == 1110


def test_a_file_from_the_future_could_never_be_corrected(tmp_path):
    path = write(tmp_path, long_rows())
    os.utime(path, (4_000_000_000, 4_000_000_000))
    assert "--issued-at" in refusal(path)


def test_a_workbook_with_two_header_rows_formula_times_and_other_sheets(tmp_path):
    late = timedelta(milliseconds=4)
    stamps = [(start(*at).replace(tzinfo=None) + late, wh(*at) / 1000) for at in SLOTS]
    rows = [
        [None, "日付", "時刻", "消費電力量"],
        [None, "-", "-", "kWh"],
        *([None, at, at.time(), kwh] for at, kwh in stamps),
    ]
    events, summary = read(workbook(tmp_path, {"備考": [[45536, -9.6], [45566, -9.4]], "30分値": rows}))
    assert standing(events) == EXPECTED
    assert "Sheet 1 has no table that can be read, and was passed over." in summary.notes


def test_a_sheet_a_day_with_times_that_end_at_24(tmp_path):
    def sheet(day):
        return [["kWh", day], *([timedelta(minutes=30 * (index + 1)), wh(day, index) / 1000] for index in range(48))]

    path = workbook(tmp_path, {"1月": sheet(DAYS[0]), "2月": sheet(DAYS[1])})
    assert values(path) == EXPECTED
    assert (
        values(path, sheet="２月") == values(path, sheet="2") == {s: v for s, v in EXPECTED.items() if s >= FIRST + 48}
    )
    assert "--sheet" in refusal(path, sheet="3")


@pytest.mark.parametrize("number", [3e20, 1012345678901234567890])
def test_a_supply_point_that_a_workbook_holds_as_a_number_is_refused(tmp_path, number):
    rows = [["供給地点", "日付", "時刻", "kWh"], *([number, day, hm(index), 1] for day, index in SLOTS)]
    assert "sheet 1, row 2, column A: Excel has ruined" in refusal(workbook(tmp_path, {NAME: rows}))
