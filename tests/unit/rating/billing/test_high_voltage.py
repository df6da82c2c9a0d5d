"""June 2026 has 30 days. 600 kW at 1,800 yen is 1,080,000 yen a month."""

import pytest

from rating.usage.demand import power_factor_of
from tests.support import builders as b

READ = b.meter_read("2026-06", "2026-07-01", kwh="100000", max_demand_kw="200")
SLOTS = b.flat_readings("2026-06-01", "2026-07-01", 50_000)
DEARER = b.high_prices(effective="2026-06-16", basic={"per": "kW", "yen": "2400"}, bands=[{"name": "all", "yen": "30"}])


def rate(*events, **contract):
    return b.rate([b.high_prices(), b.high_contract(**contract), *events])


def amount(code, *events, **contract):
    return b.yen(rate(*events, **contract).charge(), code)


def contract_kw(*events, **contract):
    return {period.bill_month: period.contract_kw for period in rate(*events, **{"size": "200"} | contract).periods}


def peak(month, kw, **fields):
    return b.meter_read(f"2026-{month:02}", f"2026-{month + 1:02}-01", kwh="1000", max_demand_kw=str(kw), **fields)


def test_the_maximum_demand_is_twice_the_highest_slot_outside_agreed_days_or_the_agreements():
    spike = b.readings("2026-06-05T12:00", [170_250])

    def highest(*events):
        return rate(SLOTS, spike, *events).periods[0].max_demand_kw

    assert highest() == 341
    assert highest(READ, b.unchecked("read_mismatch")) == 200
    assert highest(READ, b.agreed("2026-06-05", "2026-06-06", kwh="1")) == 100
    assert highest(b.agreed("2026-06-05", "2026-06-06", kwh="1", max_demand_kw="150")) == 150
    assert highest(b.agreed("2026-06-01", "2026-07-01", "fill_gaps")) == 341


def test_a_total_alone_is_held():
    assert rate(b.meter_read("2026-06", "2026-07-01", kwh="1")).reasons == ["missing_demand"]
    assert rate(b.agreed("2026-06-01", "2026-07-01", kwh="1")).reasons == ["missing_demand"]


def test_with_a_total_the_maximum_demand_is_that_of_the_slots_there_are():
    total, some = b.meter_read("2026-06", "2026-07-01", kwh="1000"), b.readings("2026-06-05T12:00", [9, None, 60_000])
    assert rate(total, some).periods[0].max_demand_kw == 120


def test_the_power_factor_counts_the_confirmed_slots_of_agreed_days():
    month = b.flat_readings("2026-06-01", "2026-07-01", 40_000, varh=0)
    poor = b.flat_readings("2026-06-01", "2026-06-16", 40_000, varh=60_000, issued_at=b.LATER)
    # Q is 3/4 of P over the month: 80%, so 5% on top.
    assert amount("power_factor", month, poor, b.agreed("2026-06-01", "2026-06-16", kwh="1")) == 54_000


def test_only_a_temporary_contracts_lines_name_the_clause_of_its_higher_prices():
    assert rate(READ).charge().lines[0].clause == "§14(4), §23(3)①, §39(1)"
    assert rate(READ, temporary=True).charge().lines[0].clause == "§14(4), §23(3)①, §39(1); §18(3)イ"


def test_bands_that_share_a_name_get_a_line_each():
    early, late = ({"name": "night", "hours": hours, "yen": "10"} for hours in (["00:00", "08:00"], ["22:00", "24:00"]))
    prices = b.high_prices(bands=[early, late, {"name": "day", "yen": "20"}])
    lines = b.rate([prices, b.high_contract(), SLOTS]).charge().lines
    assert [(line.label_en, line.quantity) for line in lines if line.code == "energy"] == [
        ("Energy charge (night 1)", 24_000),
        ("Energy charge (night 2)", 6_000),
        ("Energy charge (day)", 42_000),
    ]


def test_the_ratchet_is_at_least_one_kilowatt_and_ends_at_a_size_that_rounds_to_500():
    assert contract_kw(peak(6, 0)) == {"2026-06": 1}
    assert contract_kw(peak(6, 0), size="499.5") == {"2026-06": 500}


def test_a_lower_value_for_an_old_month_lowers_every_bill_that_the_ratchet_reached():
    months = [peak(6, 300), peak(7, 100), peak(8, 180)]

    assert list(contract_kw(*months).values()) == [300, 300, 300]
    assert list(contract_kw(*months, peak(6, 150, issued_at=b.LATER)).values()) == [150, 150, 180]


def test_a_held_month_counts_with_its_confirmed_slots_only():
    slots = b.readings("2026-06-05", [125_000]), b.readings("2026-06-06", [200_000], quality="provisional")
    assert contract_kw(*slots, peak(7, 100)) == {"2026-06": None, "2026-07": 250}


@pytest.mark.parametrize(("continues", "kw"), [("C1", 320), (None, 100)])
def test_the_ratchet_passes_to_a_contract_that_continues_the_old_one(continues, kw):
    renewal = b.high_contract(contract_id="C2", start="2026-07-01", size="200", continues=continues)
    assert contract_kw(renewal, peak(6, 300), peak(7, 100), demand_history={"2026-01": "320"})["2026-07"] == kw


def test_continuing_an_unknown_contract_is_held_without_a_demand_history():
    assert rate(READ, size="200", continues="C0").reasons == ["contract_conflict"]
    assert rate(READ, size="200", continues="C0", demand_history={"2026-01": "1"}).reasons == []


@pytest.mark.parametrize(
    ("wh", "varh", "percent"), [(4, 3, 80), (1, 0, 100), (1, 1, 71), (1000, 100, 100), (1, 999, 0)]
)
def test_the_power_factor_is_rounded(wh, varh, percent):
    # 1,000 and 100 give 99.504.
    assert power_factor_of(wh, varh) == percent


def test_the_power_factor_comes_from_the_read_then_the_slots_then_the_contract():
    with_varh = b.flat_readings("2026-06-01", "2026-07-01", 40_000, varh=30_000)
    read = b.meter_read("2026-06", "2026-07-01", power_factor="90")

    assert amount("power_factor", with_varh, read, power_factor="100") == -54_000
    assert amount("power_factor", with_varh, power_factor="100") == 54_000
    assert amount("power_factor", SLOTS, b.readings("2026-06-01T09:00", [1], varh=[1]), power_factor="100") == -162_000
    assert rate(SLOTS, power_factor=None).reasons == ["missing_power_factor"]


def test_a_correction_without_varh_keeps_the_earlier_varh():
    first = b.flat_readings("2026-06-01", "2026-07-01", 99_000, varh=30_000)
    assert (
        amount("power_factor", first, b.flat_readings("2026-06-01", "2026-07-01", 40_000, issued_at=b.LATER)) == 54_000
    )


def test_use_at_night_alone_has_a_power_factor_of_85():
    nights = b.readings("2026-06-01", ([1000] + [0] * 47) * 30, varh=[500] * 1440)
    assert amount("power_factor", nights, power_factor="100") == 0


def test_the_contracts_power_factor_is_read_on_the_first_day():
    assert amount("power_factor", READ, changes=[{"date": "2026-06-02", "power_factor": "100"}]) == 0


def test_energy_is_shared_between_price_lists_by_the_slots():
    second_half = b.flat_readings("2026-06-16", "2026-07-01", 100_000)
    # 36,000 kWh × 20 + 72,000 kWh × 30
    assert amount("energy", DEARER, SLOTS, second_half) == 2_880_000


def test_under_the_ratchet_a_total_is_shared_by_days_whatever_the_size():
    # 50,000 kWh × 20 + 50,000 kWh × 30
    assert amount("energy", DEARER, READ, size="100", changes=[{"date": "2026-06-16", "size": "300"}]) == 2_500_000


def test_a_plan_changes_on_its_day():
    other = b.high_prices(plan="other", basic={"per": "kW", "yen": "2400"})
    # 600 × (1,800 × 10 + 2,400 × 20) / 30
    assert amount("basic", other, READ, changes=[{"date": "2026-06-11", "plan": "other"}]) == 1_320_000


def test_a_temporary_contract_pays_more_for_standby_and_excess_too():
    prices = b.high_prices(standby_line_yen="100", issued_at=b.LATER)
    bill = rate(prices, peak(6, 610), temporary=True, standby=[{"kind": "line", "kw": "50"}]).charge()
    # 50 × 100 × 1.2, and 10 × 1,800 × 1.2 × 1.5.
    assert (b.yen(bill, "standby"), b.yen(bill, "excess")) == (6000, 32_400)


def test_standby_without_a_price_is_held():
    assert rate(READ, standby=[{"kind": "source", "kw": "50"}]).reasons == ["missing_price"]


def test_excess_is_over_the_largest_contract_kw_at_the_last_days_price():
    # (650 - 600) × 2,400 × 1.5
    assert amount("excess", DEARER, peak(6, 650), changes=[{"date": "2026-06-20", "size": "550"}]) == 180_000


def test_no_excess_is_charged_in_a_waived_month_or_under_500_kw():
    assert amount("excess", peak(6, 650), excess_waived=["2026-06"]) == 0
    assert amount("excess", peak(6, 650), b.unchecked("impossible_usage"), size="200", temporary=True) == 0


@pytest.mark.parametrize(
    "fields",
    [
        {"fuel": "formula"},
        {"fuel": None},
        {"basic": {"per": "kVA", "yen": "1"}},
        {"bands": None, "tiers": [{"yen": "1"}]},
        {"debit_discount_yen": "55"},
        {"bands": [{"name": "summer", "season": "summer", "yen": "1"}]},
        {"effective": "2026-06-16", "tax_included": False},
    ],
)
def test_a_price_list_that_cannot_apply_at_high_voltage_holds_the_bill(fields):
    assert rate(b.high_prices(issued_at=b.LATER, **fields), READ).reasons == ["price_list_conflict"]


def discount(*events, **contract):
    return -amount("outage_discount", READ, *events, **contract)


def on(day, start, end, kind="interruption", **fields):
    return b.outage(f"2026-06-{day:02}T{start}", f"2026-06-{day:02}T{end}", kind, **fields)


HOUR = 2160  # 0.2% of 1,080,000


def test_an_outage_that_has_not_ended_earns_nothing():
    assert discount(b.outage("2026-06-03T09:00", None)) == 0


def test_ten_minutes_are_counted_across_midnight():
    # 25 + 5 + 5 minutes round to an hour.
    assert discount(on(3, "09:00", "09:25"), b.outage("2026-06-04T23:55", "2026-06-05T00:05")) == HOUR


def test_where_outages_overlap_the_highest_weight_counts():
    # 2 hours at 1, and the other 8 at a half.
    assert discount(on(3, "08:00", "18:00", "restriction", max_demand_kw="300"), on(3, "09:00", "11:00")) == 6 * HOUR


def test_a_restriction_never_weighs_less_than_nothing():
    assert discount(on(3, "08:00", "18:00", "restriction", max_demand_kw="900"), on(4, "09:00", "10:00")) == HOUR


def test_a_restriction_without_figures_is_weighed_by_the_highest_slot_it_touches():
    restriction, spike = on(3, "08:15", "18:15", "restriction"), b.readings("2026-06-03T18:00", [120_000])

    assert discount(restriction, SLOTS, spike, b.unchecked("read_mismatch")) == 6 * HOUR  # (600 - 240) / 600 × 10
    assert rate(READ, restriction).reasons == ["missing_demand"]


def test_the_months_first_planned_outage_is_excused_even_in_an_earlier_bill():
    planned = on(5, "09:00", "11:00", planned=True), on(20, "09:00", "12:00", planned=True)
    events = [*planned, b.meter_read("2026-07", "2026-07-10", kwh="1", max_demand_kw="1")]
    bill = rate(*events, start="2026-05-10", reading_day=10).charge()

    assert b.yen(bill, "outage_discount") == -3 * HOUR


def test_outages_count_on_supplied_days_and_discount_those_days_only():
    stop = b.stopped("2026-06-16")
    assert discount(stop, on(3, "09:00", "11:00"), on(20, "09:00", "19:00")) == 2 * HOUR / 2


def test_the_discount_is_at_most_the_basic_charge():
    # 26 days × 4% is cut to 100% of 200 × 1,800.
    assert discount(b.outage("2026-06-01", "2026-06-27"), size="200") == 360_000


def test_a_changed_basic_charge_is_averaged_over_the_hours_lost():
    # 0.2% × (1 × 1,080,000 + 3 × 1,440,000)
    assert discount(DEARER, on(3, "09:00", "10:00"), on(20, "09:00", "12:00")) == 10_800
