"""Files to start from. Their examples fit together: one plan, one contract, and a day of its values."""

from typing import Literal

from producers.files.fact_tables.fact_columns import COLUMNS, EXAMPLE_POINT
from rating.timeline import time_label

Table = Literal["contracts", "payments", "invoices", "notices", "outages", "readings", "price-lists"]

PRICES = """\
# The figures are made up. Add a [[price_list]] for each plan, and for each date from which its prices change.

[[price_list]]
plan = "my-plan"
effective = 2026-01-01
# kddi-high-voltage, eneres-low-voltage, au-kansai-household or regulated-low-voltage
terms = "eneres-low-voltage"
tax_included = true
# formula, published or none
fuel = "none"
# per: contract, 10A, kVA or kW
basic = { per = "10A", yen = 300.00 }
tiers = [
    { up_to_kwh = 120, yen = 30.00 },
    { up_to_kwh = 300, yen = 36.00 },
    { yen = 40.00 },
]
"""

LIMITS = """\
# A bill beyond one of these is held until it is corrected or accepted. All but jump_times are the defaults.
# Add another [[check_limits]] with `plan = "..."` to override any of them for one plan.

[[check_limits]]
# The highest price a kWh, and the highest basic price per 10 A, kVA or kW
kwh_price_yen = 150
basic_price_yen = 10000
# The highest demand, in times the contract's size
overload_times = 3
# How far a meter read's total may be from its half hours
read_percent = 10
# Daily use of this many times the previous month's and last year's, or as far under both. Off unless set
jump_times = 3
# The largest bill. Off unless set, and best set for each plan
# bill_yen = 200000
# Checks to leave out
# off = ["read_mismatch"]
"""


def table_rows(table: Table, japanese: bool) -> list[list[str]]:
    """The headings, and then the examples."""
    if table == "readings":
        return _readings(japanese)
    columns = [column for column in COLUMNS[table.removesuffix("s").replace("-", "_")] if column.in_template]
    if japanese:
        in_japanese = [{word: name for name, word in reversed(list(column.words.items()))} for column in columns]
        examples = [
            words.get(column.example, column.example) for column, words in zip(columns, in_japanese, strict=True)
        ]
        return [[column.japanese[0] for column in columns], examples]
    return [[column.english for column in columns], [column.example for column in columns]]


def _readings(japanese: bool) -> list[list[str]]:
    header = (
        ["供給地点特定番号", "年月日", "開始時刻", "使用電力量(kWh)"]
        if japanese
        else ["supply_point", "date", "start", "kwh"]
    )
    return [
        header,
        *([EXAMPLE_POINT, "2026-01-10", time_label(slot), "0.25"] for slot in range(48)),
    ]
