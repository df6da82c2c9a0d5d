import csv
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from rating.hold_reasons import Held
from rating.tariffs.price_book import PriceBook
from tests.support import builders as b

PUBLISHED = list(csv.DictReader(Path(__file__).with_name("fuel_unit_prices_published.csv").read_text().splitlines()))
MINIMUM = {"basic": None, "minimum": {"kwh": 15, "yen": "500"}}


def rates(area, month, *facts, **prices):
    day = date.fromisoformat(f"{month}-01")
    book = PriceBook(b.reference(), [b.low_prices(**{"effective": str(day), "fuel": None} | prices), *facts])
    return book.monthly_rates(book.tariff("low", day), area, month)


def unit_price(**fields):
    return b.event("fuel_unit_price", plan="low", bill_month="2026-02", yen_per_kwh="-2", **fields)


@pytest.mark.parametrize("row", PUBLISHED, ids=lambda row: f"{row['bill_month']}-{row['area']}-{row['tax']}")
def test_the_formula_gives_the_unit_prices_that_utilities_published(row):
    block = 11 if row["area"] == "shikoku" else 15
    found = rates(
        row["area"], row["bill_month"], tax_included=row["tax"] == "included", fuel_cap=row["fuel_cap"] or None
    )
    subsidy = Decimal(row["subsidy_already_deducted"])

    assert subsidy in (0, found.subsidy)
    assert found.fuel.yen_per_kwh - subsidy == Decimal(row["yen_per_kwh"])
    if row["minimum_block_yen"]:
        assert found.fuel.block_yen - subsidy * block == Decimal(row["minimum_block_yen"])


def test_base_units_follow_the_tax_rate():
    # At 8%, 0.165 becomes 0.162. The window from 2018-08 averages 32,100: 5,000 × 0.162 / 1,000.
    assert rates("kansai", "2019-01").fuel.yen_per_kwh == Decimal("0.81")


@pytest.mark.parametrize(("area", "month"), [("okinawa", "2026-02"), ("tokyo", "2023-06"), ("kansai", "2026-03")])
def test_the_formula_is_held_without_its_constants_or_its_prices(area, month):
    with pytest.raises(Held, match=month):
        rates(area, month)


def test_a_unit_price_replaces_the_formula_is_awaited_by_published_and_is_ignored_by_none():
    assert rates("okinawa", "2026-02", unit_price()).fuel.yen_per_kwh == -2
    assert rates("tokyo", "2026-02", unit_price(), fuel="none").fuel is None
    with pytest.raises(Held, match="published"):
        rates("tokyo", "2026-02", fuel="published")


def test_a_block_without_a_base_unit_of_its_own_takes_the_unit_price():
    assert rates("tokyo", "2026-02", **MINIMUM).fuel.block_yen == 15 * Decimal("-7.72")
    assert rates("tokyo", "2026-02", unit_price(), **MINIMUM).fuel.block_yen == -30


def test_a_block_that_has_one_waits_for_its_amount():
    assert rates("kansai", "2026-02", unit_price(minimum_block_yen="-31"), **MINIMUM).fuel.block_yen == -31
    with pytest.raises(Held, match="minimum block"):
        rates("kansai", "2026-02", unit_price(), **MINIMUM)


def test_an_event_overrides_a_shipped_figure():
    levy = b.event("levy", fiscal_year=2025, yen_per_kwh="9")
    subsidy = b.event("subsidy", bill_month="2026-02", low_voltage="0", high_voltage="0")

    assert rates("tokyo", "2026-02")[1:] == (Decimal("4.5"), Decimal("3.98"))
    assert rates("tokyo", "2026-02", levy, subsidy)[1:] == (0, 9)


def test_an_unknown_levy_holds_the_bill():
    with pytest.raises(Held, match="fiscal year 2040"):
        rates("tokyo", "2041-04", fuel="none")


def test_a_changed_book_has_the_changes_and_leaves_the_earlier_book_as_it_was():
    first, second = b.low_prices(), b.low_prices(effective="2026-06-01")
    book = PriceBook(b.reference(), [second, b.high_prices()])
    later = book.with_changes([first, b.low_prices(effective="2026-06-01", withdrawn=True)])
    assert (book.price_lists("low"), later.price_lists("low")) == ([second], [first])
    assert later.price_lists("high") == [b.high_prices()]


def test_a_withdrawal_brings_back_the_shipped_price():
    def levy(book):
        return book.monthly_rates(book.tariff("low", date(2025, 6, 1)), "tokyo", "2025-06").levy

    book = PriceBook(b.reference(), [b.low_prices(), b.event("levy", fiscal_year=2025, yen_per_kwh="9")])
    assert levy(book) == 9
    assert levy(book.with_changes([b.event("levy", fiscal_year=2025, yen_per_kwh="9", withdrawn=True)])) == Decimal(
        "3.98"
    )
