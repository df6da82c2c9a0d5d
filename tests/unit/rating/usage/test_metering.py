"""Which usage a bill gets. June runs from 10 May for 31 days, and July from 10 June for 30."""

import pytest

from rating.timeline import slot_start
from tests.support import builders as b
from tests.support.builders import estimated_slots

LOW = [b.low_prices(), b.low_contract()]
JUNE = b.flat_readings("2026-05-10", "2026-06-10", 100)
JUNE_READ = b.meter_read("2026-06", "2026-06-10", kwh="310")
FILL = b.agreed("2026-05-10", "2026-06-10", "fill_gaps")


def kwh(*events):
    return {(charge.contract_id, charge.bill_month): charge.kwh for charge in b.rate(events).charges}


def june_without(*gaps):
    return b.readings("2026-05-10", [None if slot in gaps else 100 for slot in range(1488)])


def test_the_reads_total_beats_the_slots():
    assert b.rate([*LOW, JUNE, JUNE_READ, b.unchecked("read_mismatch")]).charge().kwh == 310


def test_a_register_that_runs_backward_without_its_digits_is_not_billed():
    read = b.meter_read("2026-06", "2026-06-10", register_start="9990", register_end="10")
    assert b.rate([*LOW, read]).reasons == ["read_conflict"]


def test_a_shared_period_passes_over_the_months_total_but_not_a_final_read():
    two = [*LOW, b.low_contract(contract_id="C2", start="2026-05-20"), JUNE, JUNE_READ]
    final = b.meter_read("2026-06", "2026-05-20", contract_id="C1", kwh="77")

    # 4.8 kWh a day for 10 and 21 days.
    assert kwh(*two) == {("C1", "2026-06"): 48, ("C2", "2026-06"): 101}
    assert kwh(*two, final, b.unchecked("read_mismatch")) == {("C1", "2026-06"): 77, ("C2", "2026-06"): 101}


def test_a_final_read_for_a_month_without_contract_days_is_shown():
    final = b.meter_read("2026-07", "2026-05-20", contract_id="C1", kwh="77")
    rated = b.rate([*LOW, b.termination("2026-05-20"), final])
    assert [(hold.kind, hold.reason) for hold in rated.holds] == [("meter_read", "unmatched")]


@pytest.mark.parametrize(
    ("outage", "billed"),
    [
        (b.outage("2026-05-10T01:00", "2026-05-10T01:30"), True),
        (b.outage("2026-05-10T00:50", "2026-05-10T01:40", customer_fault=True), True),
        (b.outage("2026-05-10T01:01", "2026-05-10T03:00"), False),
        (b.outage("2026-05-10T00:00", "2026-05-10T01:29"), False),
        (b.outage("2026-05-10T00:00", None), False),
        (b.outage("2026-05-10T00:00", "2026-05-10T03:00", "restriction"), False),
    ],
)
def test_a_missing_slot_is_zero_only_wholly_inside_an_interruption_that_has_ended(outage, billed):
    assert bool(b.rate([*LOW, june_without(2), outage]).charges) == billed


def test_an_agreement_replaces_its_days_and_passes_over_the_reads_total():
    bill = b.rate([*LOW, JUNE, JUNE_READ, b.agreed("2026-05-10", "2026-05-20", kwh="500")]).charge()
    # 500 + 21 × 4.8 = 600.8
    assert (bill.kwh, bill.usage) == (601, "agreed")


def test_an_agreement_across_a_reading_day_is_spread_evenly_and_closes_the_period():
    # 61 days at 10 kWh.
    agreement = b.agreed("2026-05-10", "2026-07-10", kwh="610")
    assert kwh(*LOW, agreement) == {("C1", "2026-06"): 310, ("C1", "2026-07"): 300}


def test_agreements_that_overlap_are_held():
    both = b.agreed("2026-05-10", "2026-05-21", kwh="1"), b.agreed("2026-05-20", "2026-06-10", kwh="1")
    assert b.rate([*LOW, *both]).reasons == ["agreement_conflict"]


def test_the_same_month_last_year_is_scaled_by_days():
    contract, last_year = b.low_contract(start="2025-05-10"), b.meter_read("2025-06", "2025-06-10", kwh="620")
    agreement = b.agreed("2026-05-10", "2026-05-20", "same_month_last_year")
    # 620 / 31 × 10 + 21 × 4.8 = 300.8
    assert kwh(b.low_prices(), contract, last_year, agreement, JUNE)["C1", "2026-06"] == 301


@pytest.mark.parametrize(("changed_on", "expected"), [("2026-05-25", 600), ("2026-06-11", 300)])
def test_past_usage_is_scaled_by_the_size_that_each_bill_uses(changed_on, expected):
    # June is billed at 30 A whenever the change comes: 310 / (30 × 31) × 30 days × (60 or 30) A.
    contract = b.low_contract(changes=[{"date": changed_on, "size": "60"}])
    agreement = b.agreed("2026-06-10", "2026-07-10", "previous_month")
    assert kwh(b.low_prices(), contract, JUNE_READ, agreement)["C1", "2026-07"] == expected


def test_at_high_voltage_past_usage_is_scaled_by_each_days_size():
    contract = b.high_contract(changes=[{"date": "2026-06-16", "size": "1200"}])
    june = b.meter_read("2026-06", "2026-07-01", kwh="27000", max_demand_kw="500")
    agreement = b.agreed("2026-07-01", "2026-08-01", "previous_month", max_demand_kw="500")
    # 27,000 / (15 × 600 + 15 × 1,200) × 31 × 1,200
    assert kwh(b.high_prices(), contract, june, agreement)["C1", "2026-07"] == 37_200


def test_an_agreement_waits_for_the_usage_it_rests_on_but_not_for_that_bills_prices():
    july = b.agreed("2026-06-10", "2026-07-10", "previous_month")

    assert b.rate([*LOW, b.agreed("2026-05-10", "2026-06-10", "previous_month")]).reasons == ["agreement_conflict"]
    assert b.rate([*LOW, july]).reasons == ["missing_values", "waiting_for_bill"]
    assert kwh(b.low_prices(effective="2026-06-01"), b.low_contract(), JUNE_READ, july) == {("C1", "2026-07"): 300}


def test_a_replacement_meter_needs_ten_days():
    agreement = b.agreed("2026-05-10", "2026-06-10", "replacement_meter", kwh="90", measured_days=9)
    assert b.rate([*LOW, agreement]).reasons == ["agreement_conflict"]


def estimates(*events):
    slots = estimated_slots(*b.site_and_book([*LOW, FILL, *events]))
    return {f"{slot_start(slot):%d %H:%M}": tuple(estimate) for slot, estimate in slots.items()}


def test_a_gap_is_filled_from_a_provisional_value_first():
    provisional = b.readings("2026-05-10T01:00", [900], quality="provisional")
    assert estimates(june_without(2), provisional) == {"10 01:00": (900, "provisional")}


def test_a_gap_of_two_hours_is_interpolated():
    filled = estimates(june_without(2, 3, 4, 5), b.readings("2026-05-10T03:00", [600], issued_at=b.LATER))
    assert list(filled.values()) == [(wh, "interpolated") for wh in (200, 300, 400, 500)]


def test_a_longer_gap_comes_from_days_of_the_same_kind():
    # Sunday 10 May has a gap. Weekends use 700 Wh a slot, and weekdays 100.
    weekends = [
        b.readings(f"2026-{day}", [700] * 96, issued_at=b.LATER) for day in ("05-16", "05-23", "05-30", "06-06")
    ]
    assert list(estimates(june_without(2, 3, 4, 5, 6), *weekends).values()) == [(700, "like_days")] * 5


def test_a_confirmed_value_that_comes_later_replaces_the_estimate():
    late = b.readings("2026-05-10T01:00", [50_100])

    assert kwh(*LOW, FILL, june_without(2)) == {("C1", "2026-06"): 149}
    assert kwh(*LOW, FILL, june_without(2), late, b.unchecked("impossible_usage")) == {("C1", "2026-06"): 199}


def test_next_months_values_do_not_change_an_estimate():
    after = b.flat_readings("2026-06-10", "2026-06-20", 9000)
    assert estimates(june_without(1487), after) == {"09 23:30": (100, "like_days")}


def test_gaps_with_nothing_to_go_by_stay_held():
    [hold] = b.rate([*LOW, FILL]).holds
    assert hold.reason == "missing_values"
    assert "another `method`" in hold.remedy
