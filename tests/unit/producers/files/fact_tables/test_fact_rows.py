from datetime import date, datetime
from decimal import Decimal

import pytest

from rating.events import Breaker, Standby
from rating.timeline import JST
from tests.unit.producers.samples import (
    NAME,
    OTHER,
    POINT,
    read,
    refusal,
    workbook,
    write,
)

PAYMENTS = "payment_id,contract_id,paid_on,yen"


def test_contracts_under_japanese_headings_with_a_title_and_columns_of_their_own(tmp_path):
    rows = [
        "契約一覧",
        "",
        "契約番号,お客さま名,供給地点特定番号,料金プラン,供給開始日,検針日,契約電流（A）,契約電力,支払方法,紙の請求書,予備線",
        f"0012,{NAME},03-0000-0000-0000-0000-0001,従量電灯Ｂ,R8.1.10,１０日,40A,,口座振替,あり,",
        f'0013,{NAME},{OTHER},high,2026年2月1日,1,,"1,200",,,300',
    ]
    (home, works), summary = read(write(tmp_path, rows, encoding="cp932"))
    assert (home.contract_id, home.supply_point, home.plan) == ("0012", POINT, "従量電灯Ｂ")
    assert (home.start, home.reading_day, home.size) == (date(2026, 1, 10), 10, 40)
    assert (home.payment_method, home.paper_invoice) == ("debit", True)
    assert (works.size, works.standby) == (1200, (Standby(kind="line", kw=Decimal(300)),))
    assert "Columns with other headings were not read: B." in summary.notes


def test_english_headings_in_any_case_and_order_fill_the_parts_of_a_contract(tmp_path):
    header = "Plan,Reading Day,Contract ID,supply-point,start,breaker_amperes,breaker_wiring,alerts_kwh"
    (contract,), _ = read(write(tmp_path, [header, f"p,10,C1,{POINT},20260110,60,単相3線式,200;300"]))
    assert (contract.breaker, contract.alerts.kwh) == (Breaker(amperes=Decimal(60), wiring="1p3w"), (200, 300))


def test_a_workbook_of_payments_and_outages(tmp_path):
    payments = [
        ["入金番号", "契約番号", "入金日", "金額", "請求月"],
        [1, "C1", date(2026, 3, 5), "￥12,345", date(2026, 2, 1)],
    ]
    outages = [
        ["停電番号", "供給地点", "開始日時", "復旧日時", "種別"],
        ["O1", POINT, "2026/1/20 9:10", "2026/1/20 24:00", "停電"],
    ]
    (payment, outage), _ = read(workbook(tmp_path, {"入金": [*payments, ["合計", None, None, 12345]], "停電": outages}))
    assert (payment.payment_id, payment.paid_on, payment.yen, payment.bill_month) == (
        "1",
        date(2026, 3, 5),
        12345,
        "2026-02",
    )
    assert (outage.start, outage.end) == (datetime(2026, 1, 20, 9, 10, tzinfo=JST), datetime(2026, 1, 21, tzinfo=JST))
    assert outage.kind == "interruption"


def test_repeated_rows_that_agree_are_one(tmp_path):
    events, summary = read(write(tmp_path, [PAYMENTS, "P1,C1,2026-03-05,100", "P1,C1,2026/3/5,100"]))
    assert (len(events), summary.repeated) == (1, 1)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (
            [PAYMENTS, "P1,C1,2026-03-05,100", "P1,C1,2026-03-05,200"],
            "line 3: payment P1 is given differently at line 2",
        ),
        ([PAYMENTS, "P1,C1,2026-03-05,1,000"], "line 2: the row has 5 cells"),
        ([PAYMENTS, "P1,C1,2026-03-05,10.5"], "line 2, column D (yen): `10.5` is not a whole number"),
        ([PAYMENTS, "P1,C1,03/05/2026,10"], "--date-order"),
        ([PAYMENTS, "P1,1.23457E+15,2026-03-05,10"], "Excel has ruined the id"),
        (
            [PAYMENTS + ",bill_mnth", "P1,C1,2026-03-05,10,2026-02"],
            "column E is headed nearly, but not quite, bill_month",
        ),
        (["payment_id,contract_id,yen", "P1,C1,10"], "needs a column headed paid_on or 入金日"),
        (["outage_id,supply_point,start,kind", f"O1,{POINT},2026-01-20,停電"], "not a date and time"),
        (
            ["outage_id,supply_point,start,kind", "O1,3.00E+20,2026-01-20 9:00,停電"],
            "Excel has ruined the supply point",
        ),
    ],
)
def test_a_mistake_names_its_row_and_column(tmp_path, rows, said):
    assert said in refusal(write(tmp_path, rows))


INVOICES = "invoice_id,contract_id,date,kind,bill_month,reference,yen"


def test_an_invoices_rows_are_its_items_in_order_wherever_they_stand(tmp_path):
    rows = [
        "請求書番号,契約番号,請求日,支払期日,費目,請求月,参照番号,請求額",
        'I1,C1,2026/7/3,2026/7/31,電気料金,2026年6月,,"3,498,000円"',
        "I2,C2,2026/7/3,,,2026-06,,500",
        "I1,C1,2026/7/3,2026/7/31,違約金（不正使用）,,W1,-900",
    ]
    (first, second), _ = read(write(tmp_path, rows, encoding="cp932"))
    assert (first.invoice_id, first.date, first.due) == ("I1", date(2026, 7, 3), date(2026, 7, 31))
    assert [(item.kind, item.bill_month, item.reference, item.yen) for item in (*first.items, *second.items)] == [
        ("bill", "2026-06", None, 3_498_000),
        ("unlawful_use", None, "W1", -900),
        ("bill", "2026-06", None, 500),
    ]


def test_an_invoice_is_withdrawn_without_its_items(tmp_path):
    (invoice,), _ = read(write(tmp_path, [INVOICES + ",withdrawn", "I1,C1,2026-07-03,,,,,yes"]))
    assert (invoice.withdrawn, invoice.items) == (True, ())


def test_notices_and_payments_that_name_an_invoice(tmp_path):
    notices = [["契約番号", "お客さま名", "種別", "予告日"], ["C1", NAME, "供給停止", date(2026, 9, 10)]]
    payments = [[*PAYMENTS.split(","), "invoice_id"], ["P1", "C1", date(2026, 9, 11), 5, "I1"]]
    (notice, payment), _ = read(workbook(tmp_path, {"予告": notices, "入金": payments}))
    assert (notice.type, notice.kind, notice.date, payment.invoice_id) == ("notice", "stop", date(2026, 9, 10), "I1")


def test_meter_values_beside_a_contract_and_a_kind_are_no_notices(tmp_path):
    rows = ["contract_id,supply_point,kind,date,time,kwh"]
    rows += [f"C1,{POINT},x,2026-01-10,{slot // 2:02}:{slot % 2 * 30:02},0.5" for slot in range(48)]
    assert [event.type for event in read(write(tmp_path, rows))[0]] == ["readings"]


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ("I1,C2,2026-07-03,bill,2026-07,,5", "line 3: invoice I1 has another `contract_id` at line 2"),
        ("I1,C1,2026-07-03,bill,2026-06,,5", "line 3: invoice I1 has this item twice"),
        ("I1,C1,2026-07-03,pass_through,,,5", "line 3: items[0].reference is missing"),
        ("I1,C1,2026-07-03,,,,5", "line 3: items[0].bill_month is missing"),
    ],
)
def test_a_mistake_in_an_invoice_names_its_row(tmp_path, second, said):
    assert said in refusal(write(tmp_path, [INVOICES, "I1,C1,2026-07-03,bill,2026-06,,5", second]))
