import csv
import io
import json
from datetime import date
from decimal import Decimal

import pytest

from kenshin.views.charges import print_charges, print_holds
from rating.errors import KenshinError
from rating.results import Hold, Line, Revision

POINT = "0300000000000000000001"
LINE = Line(
    code="subsidy",
    label_ja="値引き",
    label_en="Subsidy",
    quantity=Decimal("1E+2"),
    unit="kWh",
    unit_price=Decimal("-4.5"),
    yen=Decimal(-450),
    arithmetic="100 × -4.5",
    clause="§14(2)",
)


def revision(**changes):
    fields = {
        "charge_id": "id",
        "contract_id": "C1",
        "supply_point": POINT,
        "kind": "bill",
        "bill_month": "2026-02",
        "terms": "t",
        "plan": "従量電灯",
        "due": date(2026, 3, 1),
        "total_yen": -450,
        "tax_yen": -40,
        "tax_percent": Decimal(10),
        "lines": (LINE,),
        "revision": 1,
        "delta_yen": -450,
    }
    return Revision(**fields | changes)


def rows(capsysbinary, charges, **options):
    print_charges(iter(charges), csv=True, **options)
    raw = capsysbinary.readouterr().out
    assert raw.startswith(b"\xef\xbb\xbfcharge_id,")
    assert (raw.count(b"\xef\xbb\xbf"), raw[-2:]) == (1, b"\r\n")
    return list(csv.DictReader(io.StringIO(raw.decode("utf-8-sig"), newline="")))


def test_csv_keeps_long_numbers_and_months_as_text_and_amounts_as_numbers(capsysbinary):
    (row,) = rows(capsysbinary, [revision(contract_id="0012")])
    assert (row["supply_point"], row["contract_id"], row["bill_month"]) == (f'="{POINT}"', '="0012"', '="2026-02"')
    assert (row["total_yen"], row["plan"], row["due"], row["reference"]) == ("-450", "従量電灯", "2026-03-01", "")


@pytest.mark.parametrize("text", ["=1+1", '=A1&"x",y', "+1", "-1", "@SUM(A1)", "＝1"])
def test_csv_never_lets_text_become_a_formula(capsysbinary, text):
    assert rows(capsysbinary, [revision(reference=text)])[0]["reference"] == f"'{text}"


def test_csv_can_have_a_row_for_each_line(capsysbinary):
    found = rows(capsysbinary, [revision(lines=(LINE, LINE))], lines=True)
    assert [(row["label_ja"], row["quantity"], row["yen"]) for row in found] == [("値引き", "100", "-450")] * 2


def test_csv_of_nothing_still_has_its_headings(capsysbinary):
    assert rows(capsysbinary, []) == []


def test_a_few_charges_show_their_lines_and_many_do_when_asked(capsys):
    for count, lines, shown in ((1, False, 1), (4, False, 0), (4, True, 4)):
        print_charges([revision()] * count, lines=lines)
        assert capsys.readouterr().out.count("§14(2)") == shown


def test_a_revised_charge_shows_its_change(capsys):
    print_charges([revision(revision=2, delta_yen=1200)] * 4)
    out = capsys.readouterr().out
    assert "+1,200" in out
    assert "4 charges, -1,800 yen in all." in out


def test_holds_say_why_and_what_releases_them(capsys):
    hold = Hold(contract_id=None, supply_point=POINT, reason="gap", message="Two are missing.", remedy="Send them.")
    print_holds([hold])
    out = capsys.readouterr().out
    assert all(text in out for text in (POINT, "Two are missing.", "Send them."))
    print_holds([hold], json=True)
    assert json.loads(capsys.readouterr().out)["reason"] == "gap"


def test_two_formats_at_once_are_refused():
    with pytest.raises(KenshinError, match="either"):
        print_charges([], json=True, csv=True)
