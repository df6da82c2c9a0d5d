from datetime import date

import pytest

from rating.usage.metered_site import Ledger
from tests.support import builders as b

READ = b.meter_read("2026-06", "2026-06-10", kwh="100")


def dates(*events, terms="regulated-low-voltage"):
    """Each contract's start and end, or None if it never supplies."""
    lives = Ledger(*b.site_and_book([b.low_prices(terms=terms), *events])).lives
    return {
        life.contract_id: (str(life.start), life.end and str(life.end)) if life.supplies else None for life in lives
    }


@pytest.mark.parametrize(
    ("terms", "outside"),
    [
        ("kddi-high-voltage", {6, 7, 10}),
        ("au-kansai-household", {1, 2, 3, 4, 5, 7, 9, 10}),
        ("eneres-low-voltage", {10}),
        ("regulated-low-voltage", set()),
    ],
)
def test_a_contract_outside_the_area_of_its_terms_is_held(terms, outside):
    prices = b.high_prices(plan="low") if "high" in terms else b.low_prices(terms=terms)
    contracts = [b.low_contract(contract_id=str(area), supply_point=f"{area:02}" + "0" * 20) for area in range(1, 11)]
    holds = b.rate([prices, *contracts]).holds

    assert {(int(hold.contract_id), hold.reason) for hold in holds} == {(area, "outside_area") for area in outside}


@pytest.mark.parametrize(("reading_day", "start"), [(1, "2026-06-01"), (2, "2026-05-02"), (31, "2026-05-31")])
def test_a_deadline_starts_supply_on_a_reading_day_two_months_on_but_never_on_that_months_1st(reading_day, start):
    contract = b.low_contract(start=None, application_deadline="2026-03-31", reading_day=reading_day)
    assert dates(contract, terms="eneres-low-voltage") == {"C1": (start, None)}


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"start": None, "application_deadline": "2026-03-01"}, "application_deadline"),
        ({"temporary": True}, "temporary"),
        ({"standby": [{"kind": "line", "kw": "5"}]}, "standby"),
        ({"changes": [{"date": "2026-05-10", "standby": [{"kind": "line", "kw": "5"}]}]}, "standby"),
        ({"size": None}, "no size"),
        ({"size": "0.4"}, "rounds to 0"),
        ({"changes": [{"date": "2026-05-10", "plan": "high"}]}, "began at low voltage"),
    ],
)
def test_a_contract_that_does_not_fit_its_plan_is_held_with_the_field_named(fields, named):
    rated = b.rate([b.low_prices(), b.high_prices(), b.low_contract(**fields), READ])

    assert (rated.charges, rated.reasons) == ([], ["contract_conflict"])
    assert named in rated.holds[0].message


def test_terms_that_are_not_installed_hold_the_contract():
    assert b.rate([b.low_prices(terms="other"), b.low_contract(), READ]).reasons == ["price_list_conflict"]


def test_a_switch_in_goes_to_the_nearest_start_and_to_the_earlier_on_a_tie():
    two = b.low_contract(), b.low_contract(contract_id="C2", start="2026-05-30")

    assert dates(*two, b.switch("in", "accepted", "2026-05-20"))["C1"] == ("2026-05-20", "2026-05-30")
    assert dates(*two, b.switch("in", "accepted", "2026-05-21"))["C2"] == ("2026-05-21", None)


def test_a_switch_in_more_than_62_days_away_is_shown_and_changes_nothing_unless_it_names_the_contract():
    far = b.switch("in", "accepted", "2026-07-12")
    [hold] = b.rate([b.low_prices(), b.low_contract(), far]).holds

    assert (hold.kind, hold.reference, hold.reason) == ("switching_result", far.request_id, "unmatched")
    assert dates(b.low_contract(), far)["C1"][0] == "2026-05-10"
    assert dates(b.low_contract(), b.switch("in", "accepted", "2026-07-11"))["C1"][0] == "2026-07-11"
    assert dates(b.low_contract(), b.switch("in", "accepted", "2026-07-12", contract_id="C1"))["C1"][0] == "2026-07-12"


def test_of_several_accepted_switches_in_the_latest_issued_stands():
    results = b.switch("in", "accepted", "2026-05-12", issued_at=b.LATER), b.switch("in", "accepted", "2026-05-20")
    assert dates(b.low_contract(), *results)["C1"][0] == "2026-05-12"


def test_a_switch_out_on_the_day_a_new_contract_starts_belongs_to_the_old_one():
    two = b.low_contract(), b.low_contract(contract_id="C2", start="2026-08-01")
    assert dates(*two, b.switch("out", "accepted", "2026-08-01")) == {
        "C1": ("2026-05-10", "2026-08-01"),
        "C2": ("2026-08-01", None),
    }


@pytest.mark.parametrize(
    "undoing", [b.switch("in", "rejected", "2026-08-01"), b.termination("2026-07-20", contract_id="C2")]
)
def test_a_later_contract_that_never_supplies_ends_nothing(undoing):
    later = b.low_contract(contract_id="C2", start="2026-08-01")
    assert dates(b.low_contract(), later, undoing) == {"C1": ("2026-05-10", None), "C2": None}


def test_only_a_termination_for_switching_gives_way_to_a_later_switch_out():
    out = b.switch("out", "accepted", "2026-07-01")

    assert dates(b.low_contract(), out, b.termination("2026-06-20", "switching"))["C1"][1] == "2026-07-01"
    assert dates(b.low_contract(), out, b.termination("2026-06-20", "customer"))["C1"][1] == "2026-06-20"


def test_late_notice_moves_the_end_only_under_the_household_terms_and_only_for_the_customer():
    def end(terms, reason):
        return dates(b.low_contract(), b.termination("2026-06-01", reason, notified_on="2026-06-05"), terms=terms)

    assert end("au-kansai-household", "customer")["C1"][1] == "2026-06-05"
    assert end("au-kansai-household", "expiry")["C1"][1] == "2026-06-01"
    assert end("eneres-low-voltage", "customer")["C1"][1] == "2026-06-01"


def test_two_contracts_with_one_start_are_both_held():
    rated = b.rate([b.low_prices(), b.low_contract(), b.low_contract(contract_id="C2"), READ])
    assert (rated.charges, rated.reasons) == ([], ["contract_conflict"] * 2)


def test_a_stop_before_the_start_does_not_count_and_a_resume_wins_on_its_date():
    changes = b.stopped("2026-05-09"), b.stopped("2026-05-15"), b.resumed("2026-05-15"), b.stopped("2026-05-20")
    [life] = Ledger(*b.site_and_book([b.low_prices(), b.low_contract(), *changes])).lives

    assert [life.is_stopped(date(2026, 5, day)) for day in (10, 15, 19, 20, 31)] == [False, False, False, True, True]


def test_a_switch_out_on_the_reading_day_leaves_the_bill_as_it_was():
    events = [b.low_prices(), b.low_contract(), READ]
    assert b.rate([*events, b.switch("out", "accepted", "2026-06-10")]).charges == b.rate(events).charges
