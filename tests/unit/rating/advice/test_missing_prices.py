from datetime import date

import pytest

from rating.advice.missing_prices import Closing, missing_prices
from rating.events import Change
from rating.tariffs.price_book import PriceBook
from tests.support import builders as b
from tests.support.market import days, figure, formula, spot

JUNE = Closing("low", (), "tokyo", "2026-06", date(2026, 5, 10), date(2026, 6, 10))
WITH_FIGURE = b.low_prices(extras=[{"code": "market", "name": "市場", "per": "kWh", "figure": "f"}])
MINIMUM = {"basic": None, "minimum": {"kwh": 15, "yen": "500"}}


def missing(*prices, closing=(JUNE,)):
    return missing_prices(PriceBook(b.reference(), prices), closing, date(2026, 6, 1))


def lacks(*prices, **fields):
    return {(one.type, one.name, one.month) for one in missing(*prices, closing=[JUNE._replace(**fields)])}


@pytest.mark.parametrize(
    ("prices", "wanted"),
    [
        ([b.low_prices()], set()),
        ([b.low_prices(effective="2026-05-11")], {("price_list", "low", None)}),
        ([b.low_prices(fuel="formula")], {("fuel_prices", None, "2026-01")}),
        (
            [
                b.low_prices(fuel="formula"),
                b.event("fuel_unit_price", plan="low", bill_month="2026-06", yen_per_kwh="1"),
            ],
            set(),
        ),
        (
            [WITH_FIGURE, formula("f", "yen = figure('g') + figure('h') + coal(-3)"), figure("g", "2026-06", "1")],
            {("figure", "h", "2026-06"), ("fuel_prices", None, "2026-03")},
        ),
        ([WITH_FIGURE, formula("f", "yen = spot(-3, -2)"), figure("f", "2026-06", "1", area="tokyo")], set()),
        ([WITH_FIGURE, formula("f", "yen = figure('f')")], {("formula", "f", "2026-06")}),
        ([WITH_FIGURE, formula("f", "yen = spot()")], {("formula", "f", "2026-06")}),
    ],
)
def test_every_price_that_a_bill_would_wait_for_is_named(prices, wanted):
    assert lacks(*prices) == wanted


def test_a_formula_by_the_half_hour_is_tried_too():
    prices = [b.low_prices(extras=[b.extra("half_hour", figure="f")]), *map(spot, days("2026-05-10", "2026-06-10"))]
    assert lacks(*prices, formula("f", "yen = 1 / (spot() - 12)")) == set()
    assert lacks(*prices, formula("f", "yen = spot() / 0")) == {("formula", "f", "2026-06")}


def test_a_unit_price_without_the_minimum_blocks_amount_is_still_missing():
    unit_price = b.event("fuel_unit_price", plan="low", bill_month="2026-06", yen_per_kwh="1")
    found = lacks(b.low_prices(fuel="published", **MINIMUM), unit_price, area="kansai")
    assert found == {("fuel_unit_price", "low", "2026-06")}


def test_a_far_month_lacks_its_levy_and_a_subsidy_unless_the_plan_has_none():
    assert lacks(b.low_prices(), bill_month="2041-04") == {("levy", None, "2040-05"), ("subsidy", None, "2041-04")}
    assert lacks(b.low_prices(subsidy=False), bill_month="2041-05") == {("levy", None, "2041-05")}


def test_a_new_plan_is_needed_within_the_period_only_if_it_starts_on_the_day():
    change = {"date": date(2026, 5, 20), "plan": "next"}
    assert lacks(b.low_prices(), changes=(Change(**change),)) == set()
    assert lacks(b.low_prices(), changes=(Change(**change, on_the_day=True),)) == {("price_list", "next", None)}


def test_spot_days_count_if_they_are_out_and_a_blank_lies_in_the_hours_used():
    known = [spot(day) for day in days("2026-05-01", "2026-05-30")]
    known += [spot(date(2026, 5, 30), [None] + ["9"] * 47), spot(date(2026, 5, 31), ["9"] * 20 + [None] * 28)]
    closing = [JUNE._replace(periods=2), JUNE._replace(end=date(2026, 6, 5), periods=3)]
    [one] = missing(WITH_FIGURE, formula("f", "yen = spot(-1, 1, hours=(8, 16))"), *known, closing=closing)
    assert (one.type, one.area, one.periods, one.closes) == ("spot_prices", "tokyo", 5, date(2026, 6, 5))
    assert one.days == (date(2026, 5, 31), date(2026, 6, 1))
