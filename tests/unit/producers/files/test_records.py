import json
from datetime import date, datetime
from decimal import Decimal

import pytest

from producers.files.spool import spooled
from producers.files.templates import PRICES
from rating.errors import KenshinError, Refused
from rating.timeline import JST
from tests.unit.producers.samples import (
    monthly_item,
    monthly_message,
    read,
    refusal,
    write,
)

LEVY = '{"type":"levy","issued_at":"2026-03-01T00:00:00+09:00","fiscal_year":2026,"yen_per_kwh":4.18}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [f"\r\n{LEVY}\r\n\r\n", f"[{LEVY}]", json.dumps(json.loads(LEVY), indent=2)])
def test_a_json_number_is_read_exactly_however_the_file_is_laid_out(tmp_path, text, encoding):
    (event,), _ = read(write(tmp_path, text, "events.txt", encoding))
    assert event.yen_per_kwh == Decimal("4.18")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (LEVY[:-1], "not valid JSON"),
        (LEVY.replace("}", ',"fiscal_year":2025}'), "`fiscal_year` is given twice"),
        (LEVY.replace("4.18", "NaN"), "yen_per_kwh"),
        (LEVY.replace("issued_at", "issued"), "issued"),
        ("5", "a JSON object"),
        ("[" * 100_000, "nesting too deep"),
        (LEVY.replace("2026,", "9" * 5000 + ","), "too long"),
    ],
    ids=range(7),
)
def test_a_bad_line_is_named(tmp_path, line, said):
    why = refusal(write(tmp_path, [LEVY, "", line], "events.jsonl"))
    assert why.startswith("events.jsonl, line 3: ")
    assert said in why


def test_toml_takes_arrays_one_event_or_a_bare_price_list(tmp_path):
    stamp = datetime(2026, 3, 1, tzinfo=JST)
    forms = [
        PRICES,
        PRICES.replace("[[price_list]]\n", ""),
        PRICES.replace("[[price_list]]\n", 'type = "price_list"\n'),
    ]
    (first,), *others = (read(write(tmp_path, text, "prices.toml"), issued_at=stamp)[0] for text in forms)
    assert others == [[first], [first]]
    assert (first.issued_at, first.effective, first.tiers[2].yen) == (stamp, date(2026, 1, 1), 40)


def test_a_stamp_at_the_top_of_a_toml_file_holds_for_all_of_it(tmp_path):
    (event,), _ = read(write(tmp_path, "issued_at = 2026-01-05T09:00:00+09:00\n" + PRICES, "prices.toml"))
    assert event.issued_at == datetime(2026, 1, 5, 9, tzinfo=JST)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PRICES + PRICES.replace("up_to_kwh = 300", "up_to_kwh = 100"), "line 20: tiers"),
        (PRICES.replace('"my-plan"', "my-plan"), "line 4, column 8: this is not valid TOML"),
        ("colour = 1\n" + PRICES, "`colour` stands outside any event"),
    ],
    ids=range(3),
)
def test_a_mistake_in_toml_is_placed(tmp_path, text, said):
    assert said in refusal(write(tmp_path, text, "prices.toml"))


@pytest.mark.parametrize(
    ("content", "said"), [(b"", "empty"), (b"\xd0\xcf\x11\xe0", ".xlsx"), (b"a\n\x81\n", "line 2")]
)
def test_what_is_no_readable_file_says_so(tmp_path, content, said):
    (tmp_path / "file").write_bytes(content)
    assert said in refusal(tmp_path / "file")


def test_a_code_page_that_only_passes_for_cp932_is_asked_about(tmp_path):
    rows = ["payment_id,contract_id,paid_on,yen", "P1,アイ,2026-03-05,1"]
    path = write(tmp_path, rows, encoding="euc-jp")
    assert "--encoding" in refusal(path)
    assert read(path, encoding="euc-jp")[0][0].contract_id == "アイ"


def test_a_file_that_is_not_there_is_no_fault_of_its_content(tmp_path):
    with pytest.raises(KenshinError, match="No such file") as caught:
        read(tmp_path / "gone.csv")
    assert not isinstance(caught.value, Refused)


def test_spooled_events_come_back_unchanged_as_often_as_asked(tmp_path):
    events = read(write(tmp_path, PRICES, "p.toml"))[0] + read(monthly_message(tmp_path, [monthly_item()]))[0]
    with spooled(iter(events)) as spool:
        assert (len(spool), list(spool), list(spool)) == (3, events, events)
