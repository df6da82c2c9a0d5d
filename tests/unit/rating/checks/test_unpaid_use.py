"""Use on days that no contract bills. The meter uses 12 kWh a day from 10 May to 9 June."""

from tests.support import builders as b

JUNE = b.flat_readings("2026-05-10", "2026-06-10", 250)
ENDED = b.termination("2026-05-20")


def unpaid(*events, **contract):
    holds = b.rate([b.low_prices(), b.low_contract(**contract), *events]).holds
    return {hold.contract_id: hold.message.partition(",")[0] for hold in holds if hold.kind == "usage"}


def test_use_after_the_end_counts_up_to_the_next_contracts_stated_start():
    tenant = b.low_contract(contract_id="C2", start="2026-05-25")
    assert unpaid(JUNE, ENDED) == {"C1": "252 kWh were used from 2026-05-20 to 2026-06-09"}
    assert unpaid(JUNE, ENDED, tenant, b.switch("in", "accepted", "2026-05-27", contract_id="C2")) == {
        "C1": "60 kWh were used from 2026-05-20 to 2026-05-24",
        "C2": "24 kWh were used from 2026-05-25 to 2026-05-26",
    }


def test_use_before_the_first_stated_start_is_another_retailers():
    assert unpaid(JUNE, b.meter_read("2026-05", "2026-05-10", kwh="300"), start="2026-05-20") == {}


def test_only_confirmed_values_count_and_only_from_a_kwh():
    assert unpaid(ENDED, b.readings("2026-05-20", [999]), b.readings("2026-05-21", [9000], quality="provisional")) == {}
    assert unpaid(ENDED, b.readings("2026-05-20T23:30", [999, 1])) == {
        "C1": "1 kWh were used from 2026-05-20 to 2026-05-21"
    }


def test_a_read_counts_only_for_a_month_without_contract_days_and_not_on_top_of_its_half_hours():
    june, july = b.meter_read("2026-06", "2026-06-10", kwh="120"), b.meter_read("2026-07", "2026-07-10", kwh="360")
    assert unpaid(ENDED, june) == {}
    half_hours = b.flat_readings("2026-06-09", "2026-07-01", 250)
    assert unpaid(ENDED, july, half_hours) == {"C1": "372 kWh were used from 2026-06-09 to 2026-07-09"}


def test_a_contract_that_is_held_still_has_its_days():
    assert unpaid(JUNE, plan="unpriced") == {}


def test_it_is_released_for_good_by_an_acceptance_with_no_month_or_by_turning_it_off():
    assert unpaid(JUNE, ENDED, b.acceptance()) == unpaid(JUNE, ENDED, b.unchecked("use_without_contract")) == {}
    assert unpaid(JUNE, ENDED, b.acceptance("2026-06", 120)).keys() == {"C1"}


def test_a_register_that_runs_backward_after_the_end_counts_for_nothing():
    backward = b.meter_read("2026-07", "2026-07-10", register_start="900", register_end="100")
    assert unpaid(JUNE, ENDED, backward) == unpaid(JUNE, ENDED)


def test_a_final_read_counts_for_a_month_without_contract_days_and_not_on_top_of_the_months_read():
    rejected = b.switch("in", "rejected", "2026-05-10", contract_id="C1")
    final = b.meter_read("2026-06", "2026-05-25", kwh="100", contract_id="C1")
    assert unpaid(rejected, final) == {"C1": "100 kWh were used from 2026-05-10 to 2026-05-24"}
    assert unpaid(rejected, final, b.meter_read("2026-06", "2026-06-10", kwh="300")) == {
        "C1": "300 kWh were used from 2026-05-10 to 2026-06-09"
    }
    assert unpaid(ENDED, final) == {}
