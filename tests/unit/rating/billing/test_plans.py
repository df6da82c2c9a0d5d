"""A list's further rules. Bill month 2026-06 has 31 days at low voltage and 30 at high, and a levy of 4.18."""

from decimal import Decimal

import pytest

from rating.advice.comparison import Alternative, compare
from rating.advice.explanation import Subject, explain
from rating.alerts.estimate import Estimator
from rating.engine import rate_site
from rating.usage.metered_site import Ledger
from tests.support import builders as b

JUNE = b.flat_readings("2026-05-10", "2026-06-10", 250)
FACTORY_JUNE = b.flat_readings("2026-06-01", "2026-07-01", 100_000)
BY_DEMAND = {"per": "kW", "yen": "400", "demand": True}
MARKET = [b.low_prices(extras=[b.extra("half_hour", figure="p")]), b.formula("p", "yen = spot()"), b.low_contract()]


def total(kwh, **fields):
    return b.meter_read("2026-06", "2026-06-10", kwh=kwh, **fields)


def lines(events, code):
    return [line.arithmetic for line in b.rate(events).charge(bill_month="2026-06").lines if line.code == code]


def test_extras_are_neither_halved_nor_discounted_and_count_toward_the_monthly_minimum():
    extras = [b.extra("kW", yen="100"), b.extra("kW", yen="10", kw="2"), b.extra("contract", yen="-20")]
    prices = b.low_prices(terms="eneres-low-voltage", extras=extras, minimum_monthly_yen="1000")
    bill = b.rate([prices, b.low_contract(), total("0")]).charge()
    amounts = [b.yen(bill, code) for code in ("basic", "discount", "extra", "minimum_monthly")]
    assert amounts == [450, Decimal("-4.5"), 300, Decimal("254.5")]


def test_an_extra_may_have_the_code_of_a_standard_line():
    prices = b.low_prices(tax_included=False, extras=[b.extra("contract", yen="100", code="tax", clause="§9")])
    bill = b.rate([prices, b.low_contract(), total("100")]).charge()
    # 900 + 2,000 + 100, its tax of 300, and a levy of 418 with 38 inside.
    assert (bill.total_yen, bill.tax_yen, bill.lines[2].clause) == (3718, 338, "§9")


def test_at_high_voltage_an_extra_follows_each_days_kw_but_not_the_temporary_rate():
    prices = b.high_prices(extras=[b.extra("kW", yen="10", power_factor=True), b.extra("kWh", yen="1")])
    contract = b.high_contract(temporary=True, power_factor="100", changes=[{"date": "2026-06-11", "size": "900"}])
    expected = ["10 × 600 × 10/30 × 85%", "10 × 900 × 20/30 × 85%", "1 × 144000"]
    assert lines([prices, contract, FACTORY_JUNE], "extra") == expected


def test_a_discount_at_high_voltage_is_of_the_basic_charge_after_its_power_factor():
    prices = b.high_prices(discounts=[{"name": "長期", "percent": "10", "of": "basic"}])
    assert lines([prices, b.high_contract(power_factor="100"), FACTORY_JUNE], "discount") == ["-0.1 × 918000"]


def test_a_cap_a_first_amount_and_a_bands_tiers_are_prorated():
    prices = b.low_prices(
        basic={"per": "10A", "yen": "300", "first": {"size": "2", "yen": "500"}},
        tiers=None,
        bands=[{"name": "all", "yen": "20", "above": [{"kwh": 90, "yen": "25"}, {"kwh": 220, "yen": "30"}]}],
        discounts=[{"name": "割", "percent": "50", "max_yen": "310"}],
    )
    events = [prices, b.low_contract(start="2026-05-31"), total("100")]
    assert lines(events, "basic") == ["500 × 1 × 10/31", "300 × 1 × 10/31"]
    assert lines(events, "energy") == ["20 × 29", "25 × 42", "30 × 29"]
    assert lines(events, "discount") == ["-310 × 1 × 10/31"]


def test_a_flat_block_is_owed_in_full_but_the_levy_goes_by_use():
    events = [b.low_prices(flat={"kwh": 100, "yen": "1800"}), b.low_contract(), total("0")]
    assert [lines(events, code) for code in ("basic", "energy", "levy")] == [
        ["300 × 3 × 50%"],
        ["1800 × 1"],
        ["⌊4.18 × 0⌋"],
    ]


def test_a_change_of_tax_rescales_fixed_prices_and_no_figure():
    extras = [b.extra("kWh", yen="1.10"), b.extra("kWh", figure="p")]
    prices = b.low_prices(
        extras=extras, flat={"kwh": 10, "yen": "110"}, discounts=[{"name": "割", "percent": "50", "max_yen": "11"}]
    )
    tax = b.event("tax_rate", effective="2026-01-01", percent="20")
    events = [prices, tax, b.figure("p", "2026-06", "1.10"), b.low_contract(), total("5")]
    assert [lines(events, code) for code in ("extra", "energy", "discount")] == [
        ["1.2 × 5", "1.1 × 5"],
        ["120 × 1"],
        ["-12 × 1"],
    ]


@pytest.mark.parametrize(
    ("history", "wh", "kw"),
    [(None, 200, "0.5"), (None, 250, "1"), ({"2025-07": "4.5"}, 250, "5"), ({"2025-06": "9"}, 750, "2")],
)
def test_a_size_by_demand_is_the_highest_of_twelve_months(history, wh, kw):
    contract = b.low_contract(size=None, demand_history=history)
    events = [b.low_prices(basic=BY_DEMAND), contract, b.flat_readings("2026-05-10", "2026-06-10", wh)]
    assert lines(events, "basic") == [f"400 × {kw}"]


def test_a_size_by_demand_needs_a_demand_and_rests_on_no_impossible_month():
    home = [b.low_prices(basic=BY_DEMAND), b.low_contract(size=None)]
    assert b.rate([*home, total("300")]).reasons == ["missing_demand"]
    slip = b.readings("2026-05-11", [900_000], issued_at=b.LATER)
    july = b.flat_readings("2026-06-10", "2026-07-10", 250)
    assert b.rate([*home, JUNE, july, slip]).reasons == ["impossible_usage", "waiting_for_bill"]


def test_a_plan_that_changes_on_the_day_has_a_part_of_its_own_in_its_own_unit():
    other = b.low_prices(
        plan="other", basic={"per": "kVA", "yen": "100"}, tiers=[{"yen": "10"}], extras=[b.extra("kWh", yen="1")]
    )
    change = {"date": "2026-05-20", "plan": "other", "size": "6"}
    events = [b.low_prices(), other, JUNE, b.low_contract(changes=[change | {"on_the_day": True}])]
    assert lines(events, "basic") == ["300 × 3 × 10/31", "100 × 6 × 21/31"]
    assert lines(events, "energy") == ["20 × 39", "25 × 58", "30 × 23", "10 × 252"]
    assert lines(events, "extra") == []
    assert lines([*events[:3], b.low_contract(changes=[change])], "basic") == ["300 × 3"]


def test_parts_with_a_minimum_charge_each_have_a_block_and_the_levy_has_the_first_lists():
    first = b.low_prices(basic=None, minimum={"kwh": 15, "yen": "500"}, tiers=[{"yen": "20"}])
    later = b.low_prices(
        basic=None, minimum={"kwh": 31, "yen": "600"}, tiers=[{"yen": "30"}], effective="2026-05-20", on_the_day=True
    )
    events = [first, later, b.low_contract(), total("31")]
    assert lines(events, "minimum") == ["500 × 1 × 10/31", "600 × 1 × 21/31"]
    assert (lines(events, "energy"), lines(events, "levy")) == (["20 × 5"], ["⌊4.18 × 31⌋"])


@pytest.mark.parametrize(
    ("prices", "reason"),
    [
        ([b.low_prices(effective="2026-06-01", on_the_day=True, tax_included=False)], "price_list_conflict"),
        ([b.low_prices(effective="2026-06-01", on_the_day=True, tiers=[{"yen": "2000"}])], "impossible_price"),
        ([b.low_prices(effective="2026-05-01", extras=[b.extra("kWh", yen="-151")])], "impossible_price"),
        (
            [
                b.low_prices(effective="2026-05-01", extras=[b.extra("kWh", figure="p")]),
                b.figure("p", "2026-06", "151"),
            ],
            "impossible_price",
        ),
        (
            [
                b.low_prices(effective="2026-05-01", extras=[b.extra("kW", figure="p", kw="2000000")]),
                b.figure("p", "2026-06", "1e12"),
            ],
            "impossible_price",
        ),
        (
            [
                b.low_prices(
                    effective="2026-05-01",
                    tiers=None,
                    bands=[{"name": "all", "yen": "20", "above": [{"kwh": 900, "yen": "2500"}]}],
                )
            ],
            "impossible_price",
        ),
    ],
)
def test_prices_that_hold_a_bill(prices, reason):
    assert b.rate([b.low_prices(), *prices, b.low_contract(), JUNE]).reasons == [reason]


def test_half_hours_are_priced_unrounded_unchecked_and_evenly_on_agreed_days():
    spot = b.spot_prices("2026-05-10", "2026-06-10", ["0"] * 47 + ["240"])
    events = [*MARKET, *spot, JUNE, b.agreed("2026-05-10", "2026-05-11", kwh="0.4")]
    [line] = [line for line in b.rate(events).charge().lines if line.code == "extra"]
    assert (line.quantity, line.unit_price, line.yen) == (Decimal("360.4"), 5, 30 * 60 + 2)


def estimator(events):
    ledger = Ledger(*b.site_and_book(events))
    return Estimator(ledger, ledger.lives[0], ledger.lives[0].span("2026-06"))


def test_a_forecast_takes_the_prices_that_are_out_and_the_last_weeks_mean_beyond_them():
    used = b.flat_readings("2026-05-10", "2026-05-12", 250, quality="provisional")
    spot = [*b.spot_prices("2026-05-01", "2026-05-12", "10"), *b.spot_prices("2026-05-12", "2026-05-13", "80")]
    fixed, market = (estimator([*plan, used, *spot]).progress() for plan in ([b.low_prices(), MARKET[2]], MARKET))
    assert market.charge_so_far_yen - fixed.charge_so_far_yen == 2 * 12 * 10
    assert market.forecast_yen - fixed.forecast_yen == 12 * (2 * 10 + 80 + 28 * 20)
    assert (fixed.prices_final, market.prices_final) == (True, False)


def test_an_earlier_figure_stands_in_and_the_whole_period_so_far_is_the_bill():
    prices = b.low_prices(basic=BY_DEMAND, extras=[b.extra("kWh", figure="p"), b.extra("half_hour", figure="s")])
    events = [
        prices,
        b.formula("s", "x = spot() / 7"),
        b.low_contract(),
        JUNE,
        *b.spot_prices("2026-05-10", "2026-06-10", "9"),
    ]
    bill = b.rate([*events, b.figure("p", "2026-06", "2")]).charge()
    progress = estimator([*events, b.figure("p", "2026-03", "2")]).progress()
    assert (progress.charge_so_far_yen, progress.contract_kw, progress.prices_final) == (bill.total_yen, 1, False)


def explained(events):
    return explain(rate_site(*b.site_and_book(events)), [], Subject("C1", "bill", "2026-06", None), [], None)


def test_explain_shows_the_dearest_half_hour_or_the_one_that_holds_the_bill():
    events = [*MARKET, JUNE, *b.spot_prices("2026-05-10", "2026-06-10", "9")]
    for price, value in (("50", 50), (None, None)):
        odd = b.spot_prices("2026-05-20", "2026-05-21", ["9", price] + ["9"] * 46, issued_at=b.LATER)
        explanation = explained([*events, *odd])
        [figure] = explanation.figures
        assert (f"{figure.at:%m-%d %H:%M}", figure.value) == ("05-20 00:30", value)
        assert explanation.events[-1].identity == "2026-05-10..2026-06-09/tokyo"


def test_explain_names_a_list_that_starts_on_the_day_and_the_month_that_sets_the_size():
    later = b.low_prices(basic=BY_DEMAND, effective="2026-06-01", on_the_day=True)
    explanation = explained([b.low_prices(), later, b.low_contract(demand_history={"2026-01": "4"}), JUNE])
    assert [one.identity for one in explanation.events if one.type == "price_list"] == [
        "2024-04-01/low",
        "2026-06-01/low",
    ]
    assert (explanation.demand.ratchet_kw, explanation.demand.ratchet_month) == (4, "2026-01")


@pytest.mark.parametrize(("own", "other", "size", "yen"), [("low", "demand", None, -500), ("demand", "low", 30, -700)])
def test_a_plan_by_demand_compares_both_ways(own, other, size, yen):
    contract = b.low_contract(plan=own, demand_history={"2026-01": "4"} if own == "demand" else None)
    site, book = b.site_and_book([b.low_prices(), b.low_prices(plan="demand", basic=BY_DEMAND), contract, JUNE])
    assert compare(Ledger(site, book), "C1", Alternative(other, size), book).difference_yen == yen


def test_a_contract_by_demand_is_asked_for_the_size_that_another_plan_needs():
    contract = b.low_contract(plan="demand", size=None)
    site, book = b.site_and_book([b.low_prices(), b.low_prices(plan="demand", basic=BY_DEMAND), contract, JUNE])
    [month] = compare(Ledger(site, book), "C1", Alternative("low"), book).months
    assert month.reason.endswith("a size in amperes, which the contract does not give: add --size.")
