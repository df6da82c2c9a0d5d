"""June 2026 at 1,800 yen a kW, with the size on one side of 500 kW for ten days and on the other for twenty."""

from tests.support.builders import agreed, flat_readings, high_contract, high_prices, meter_read, rate, yen


def bill(first, then, *events, **contract):
    changes = [{"date": "2026-06-11", "size": then}]
    return rate([high_prices(), high_contract(size=first, changes=changes, **contract), *events]).charge()


def demand(first_kw, then_kw):
    return (
        flat_readings("2026-06-01", "2026-06-11", 500 * first_kw),
        flat_readings("2026-06-11", "2026-07-01", 500 * then_kw),
    )


def test_growing_the_ratchet_sees_only_the_small_days_and_excess_only_the_others():
    charge = bill("450", "600", *demand(300, 650))
    assert (yen(charge, "basic"), yen(charge, "excess")) == (300 * 600 + 600 * 1200, 50 * 2700)


def test_a_peak_on_a_small_day_is_no_excess_and_does_not_excuse_one():
    charge = bill("450", "600", *demand(700, 610))
    assert (yen(charge, "basic"), yen(charge, "excess")) == (700 * 600 + 600 * 1200, 10 * 2700)


def test_shrinking_the_ratchet_begins_on_the_day_with_the_earlier_months():
    charge = bill("600", "450", *demand(620, 300), demand_history={"2026-01": "350"})
    assert (yen(charge, "basic"), yen(charge, "excess")) == (600 * 600 + 350 * 1200, 20 * 2700)


def test_whole_half_hours_go_before_the_read():
    charge = bill("450", "600", *demand(300, 550), meter_read("2026-06", "2026-07-01", max_demand_kw="650"))
    assert (yen(charge, "basic"), yen(charge, "excess")) == (300 * 600 + 600 * 1200, 0)


def test_with_incomplete_half_hours_the_read_counts_for_both():
    read = meter_read("2026-06", "2026-07-01", kwh="100000", max_demand_kw="650")
    charge = bill("450", "600", demand(300, 0)[0], read)
    assert (yen(charge, "basic"), yen(charge, "excess")) == (650 * 600 + 600 * 1200, 50 * 2700)


def test_an_agreed_demand_counts_on_the_side_of_its_days():
    charge = bill("450", "600", *demand(300, 550), agreed("2026-06-02", "2026-06-04", kwh="9", max_demand_kw="400"))
    assert (yen(charge, "basic"), yen(charge, "excess")) == (400 * 600 + 600 * 1200, 0)


def test_a_temporary_contract_pays_its_sizes():
    charge = bill("450", "600", *demand(480, 550), temporary=True)
    assert (yen(charge, "basic"), yen(charge, "excess")) == ((450 * 600 + 600 * 1200) * 6 // 5, 0)
