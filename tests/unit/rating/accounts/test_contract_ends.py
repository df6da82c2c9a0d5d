"""Renewals, cancellation before supply, taxed work and the move-out read. High voltage is 600 kW at 1,800 yen."""

import pytest

from tests.support import builders as b

JUNE = b.meter_read("2026-06", "2026-07-01", kwh="0", max_demand_kw="0")
LEAVES = b.termination("2026-07-01")


def rate(*events, **contract):
    return b.rate([b.high_prices(), b.high_contract(**contract), *events])


def early_termination(*events, **contract):
    return [charge.total_yen for charge in rate(*events, **contract).charges if charge.kind == "early_termination"]


def earlier(contract_id, start, **fields):
    return b.high_contract(contract_id=contract_id, start=start, **fields)


@pytest.mark.parametrize(("first_start", "owed"), [("2025-07-01", []), ("2025-07-02", [11 * 1_080_000])])
def test_the_first_year_runs_from_the_first_contract_of_the_chain(first_start, owed):
    chain = earlier("A", first_start), earlier("B", "2026-01-01", continues="A")
    assert early_termination(*chain, JUNE, LEAVES, continues="B") == owed


def test_an_earlier_contract_that_is_not_continued_gives_no_years():
    assert early_termination(earlier("A", "2024-07-01"), JUNE, LEAVES) == [11 * 1_080_000]


def test_leaving_a_renewal_of_an_unknown_contract_is_held():
    [hold] = rate(JUNE, LEAVES, continues="A").holds
    assert (hold.kind, hold.reason) == ("early_termination", "contract_conflict")


def test_contracts_that_continue_each_other_are_still_rated():
    assert early_termination(earlier("A", "2026-01-01", continues="C1"), JUNE, LEAVES, continues="A") == [11_880_000]


@pytest.mark.parametrize(("continues", "basic"), [("A", 1_080_000 * 25 // 30), (None, 1_080_000)])
def test_a_stop_carries_into_a_renewal_until_it_is_lifted_and_not_to_a_new_tenant(continues, basic):
    events = earlier("A", "2026-01-01"), b.stopped("2026-05-20"), b.resumed("2026-06-11"), JUNE
    assert rate(*events, continues=continues).charge(contract_id="C1").total_yen == basic


def test_cancelling_before_supply_goes_by_the_size_and_price_of_the_start_and_the_months_from_its_date():
    # 200 × 2,000 × (10 + 16/31), from 16 May to 1 April
    dearer = b.high_prices(effective="2026-06-01", basic={"per": "kW", "yen": "2000"})
    assert early_termination(dearer, b.termination("2026-05-16"), signed_on="2026-04-01", size="200") == [4_206_451]


@pytest.mark.parametrize(
    ("events", "contract"),
    [
        ([b.termination("2026-05-01")], {"signed_on": None}),
        ([b.termination("2026-04-01")], {}),
        ([b.termination("2026-05-01", "retailer")], {}),
        ([b.termination("2026-05-01", "switching")], {}),
        ([b.termination("2026-05-01")], {"temporary": True}),
        ([b.termination("2026-05-01"), b.switch("in", "rejected", "2026-06-01")], {}),
        ([b.termination("2026-05-01"), earlier("A", "2025-05-01")], {"continues": "A"}),
    ],
)
def test_when_cancelling_before_supply_is_free(events, contract):
    assert early_termination(*events, **{"signed_on": "2026-04-01"} | contract) == []


@pytest.mark.parametrize(
    ("tax", "yen", "total", "tax_yen"),
    [("added", 1_009, 1_109, 100), ("included", 1_009, 1_009, 91), (None, 1_009, 1_009, 0), ("added", -55, -60, -5)],
)
def test_work_bears_the_tax_that_its_event_says(tax, yen, total, tax_yen):
    charge = rate(b.account_charge("pass_through", yen=yen, tax=tax)).charge("pass_through")
    assert (charge.total_yen, charge.tax_yen, charge.tax_percent) == (total, tax_yen, 10 if tax else 0)


def home(*events):
    return b.rate([b.low_prices(), b.low_contract(), *events])


@pytest.mark.parametrize(("end", "part"), [("2026-06-04", " × 25/31"), ("2026-06-05", "")])
def test_a_read_on_the_end_is_final_only_if_over_five_days_early(end, part):
    bill = home(b.termination(end), b.meter_read("2026-06", end, kwh="100")).charge()
    assert bill.lines[0].arithmetic == f"300 × 3{part}"


def test_a_move_out_read_is_the_leaver_s_alone_and_leaves_the_next_tenant_s_period_whole():
    tenant = b.low_contract(contract_id="C2", start="2026-05-20"), b.flat_readings("2026-05-20", "2026-06-10", 250)
    rated = home(*tenant, b.meter_read("2026-06", "2026-05-20", kwh="100"))
    assert [(c.contract_id, c.bill_month, c.kwh) for c in rated.charges] == [
        ("C1", "2026-06", 100),
        ("C2", "2026-06", 252),
    ]


def test_a_read_that_names_the_contract_goes_before_one_that_does_not():
    reads = (b.meter_read("2026-06", "2026-05-20", kwh=kwh, contract_id=id_) for kwh, id_ in [("1", None), ("2", "C1")])
    bill = home(b.termination("2026-05-20"), *reads).charge()
    assert (bill.kwh, bill.lines[0].arithmetic) == (2, "300 × 3 × 10/31")
