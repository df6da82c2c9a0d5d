from datetime import date, timedelta
from pathlib import Path

import msgspec
import pytest

from kenshin.views.explanation import print_explanation
from rating.advice.explanation import Subject, choose, explain
from rating.corrections.revisions import cancelled, revise
from rating.engine import rate_site
from rating.errors import KenshinError
from rating.events import Event
from rating.tariffs.price_book import PriceBook
from rating.usage.site_history import gather
from tests.support import builders as b

CASES = sorted((Path(__file__).parents[3] / "cases").glob("*/events.jsonl"))
LOW = [b.low_prices(), b.low_contract(), b.meter_read("2026-06", "2026-06-12", kwh="100.4")]


def explained(events, month="2026-06", published=None, **wanted):
    rating = rate_site(*b.site_and_book(events))
    published = [revise(charge, 0, 0, ()) for charge in rating.charges] if published is None else published
    subject = choose(rating, published, "C1", **{"bill_month": month, "kind": None, "reference": None} | wanted)
    return explain(rating, gather(events).prices, subject, published, None)


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.parent.name)
def test_a_charge_of_a_case_follows_from_the_prices_listed_and_reads_in_both_languages(case, capsys):
    portfolio = gather(msgspec.json.Decoder(Event).decode_lines(case.read_bytes()))
    book = PriceBook(b.reference(), portfolio.prices)
    for site in portfolio.sites:
        rating = rate_site(site, book)
        for charge in rating.charges:
            found = explain(rating, portfolio.prices, Subject.of(charge), [revise(charge, 0, 0, ())], None)
            for language in ("en", "ja"):
                print_explanation(found, language)
                assert f"{charge.total_yen:,}" in capsys.readouterr().out
            if charge.kind == "bill":
                assert sum(source.slots for source in found.usage.sources) == 48 * (charge.end - charge.start).days
                assert charge in rate_site(site, book_of(found.events, portfolio.prices, charge)).charges


def identities_in(event):
    """Spot prices are listed by runs of days."""
    if event.type != "spot_prices" or ".." not in event.identity:
        return [event.identity]
    days, _, area = event.identity.partition("/")
    first, last = map(date.fromisoformat, days.split(".."))
    return [f"{first + timedelta(n)}/{area}" for n in range((last - first).days + 1)]


def book_of(used, prices, charge):
    """Only the listed prices, and the price lists of the contract's earlier days, which settle its terms."""
    listed = {(event.type, identity) for event in used for identity in identities_in(event)}
    kept = [
        fact
        for fact in (*b.reference().facts, *prices)
        if (fact.type, fact.identity) in listed or (fact.type == "price_list" and fact.effective < charge.start)
    ]
    return PriceBook(msgspec.structs.replace(b.reference(), facts=()), kept)


def test_the_days_say_what_set_each_end():
    days = explained([*LOW, b.switch("in", "accepted", "2026-05-15"), b.termination("2026-06-05", "expiry")]).days
    assert (days.opened_by, days.closed_by, days.started_by, days.ended_by) == (
        "reading_day",
        "meter_read",
        "switch_in",
        "expiry",
    )


def test_shipped_figures_are_told_from_those_that_were_sent():
    unused = b.event("levy", fiscal_year=2027, yen_per_kwh="9"), b.outage("2026-07-01", "2026-07-02")
    found = explained([*LOW, b.event("levy", fiscal_year=2026, yen_per_kwh="5"), *unused])
    assert [(event.type, event.shipped) for event in found.events] == [
        ("contract", False),
        ("meter_read", False),
        ("price_list", False),
        ("levy", False),
        ("tax_rate", True),
    ]


def test_a_total_that_an_agreement_sets_aside_is_said_to_be():
    usage = explained([*LOW, b.agreed("2026-05-10", "2026-06-12", kwh="50")]).usage
    assert (usage.read_passed_over, usage.total_from, usage.kwh) == (True, "slots", 50)


def test_the_ratchet_names_the_month_that_set_it():
    contract = b.high_contract(size="100", demand_history={"2025-06": "400", "2025-09": "150", "2025-12": "120"})
    read = b.meter_read("2026-06", "2026-07-01", kwh="9000", max_demand_kw="80")
    demand = explained([b.high_prices(), contract, read]).demand
    assert (demand.max_demand_kw, demand.ratchet_kw, demand.ratchet_month) == (80, 150, "2025-09")


def test_each_state_of_a_charge_is_told_apart():
    first = revise(b.rate(LOW).charge(), 0, 0, ())
    emptied = b.meter_read("2026-06", "2026-06-12", issued_at=b.LATER)
    held = explained([*LOW, emptied], published=[first])
    assert (held.state, held.charge, held.hold.reason) == ("held", first, "missing_values")
    assert explained(LOW[1:], published=[]).hold.reason == "no_price_list"
    assert explained(LOW, "2026-07").state == "running"
    assert explained(LOW, published=[]).state == "unpublished"
    outdated = explained([*LOW, b.low_contract(size="60", issued_at=b.LATER)], published=[first])
    assert (outdated.state, outdated.events) == ("outdated", ())
    gone = explained(
        [*LOW, b.termination("2026-05-10")], published=[first, revise(cancelled(first), 1, first.total_yen, ())]
    )
    assert gone.state == "cancelled"
    assert sum(line.delta_yen for line in gone.revisions[-1].lines) == -first.total_yen


def test_a_month_means_its_bill_unless_a_kind_or_reference_is_given():
    events = [*LOW, b.payment("2026-12-01", 3000)]
    assert explained(events).kind == "bill"
    assert [event.type for event in explained(events, reference="P1").events] == ["contract", "payment"]
    with pytest.raises(KenshinError, match="2 charges fit"):
        explained(events, None)
    with pytest.raises(KenshinError, match="no charge for 2026-01"):
        explained(events, "2026-01")


def test_a_payment_s_id_alone_chooses_its_interest_that_has_no_month():
    asked = b.invoice("I1", "2026-06-15", ("2026-06", 3_000), {"kind": "pass_through", "reference": "X1", "yen": 9_000})
    events = [*LOW, b.account_charge("pass_through", yen=9_000), asked, b.payment("2026-12-01", 12_000)]
    assert [explained(events, month, reference="P1").bill_month for month in (None, "2026-06")] == [None, "2026-06"]


def test_a_move_out_read_is_said_to_be_taken_as_final_and_an_ordinary_one_is_not(capsys):
    left = [*LOW[:2], b.termination("2026-05-20"), b.meter_read("2026-06", "2026-05-20", kwh="100")]
    for events, is_said in (left, True), (LOW, False):
        print_explanation(explained(events), "en")
        assert ("final one" in capsys.readouterr().out) == is_said


def test_a_size_across_500_kw_shows_the_demand_on_each_side(capsys):
    contract = b.high_contract(changes=[{"date": "2026-06-21", "size": "400"}])
    use = b.flat_readings("2026-06-01", "2026-06-21", 325_000), b.flat_readings("2026-06-21", "2026-07-01", 150_000)
    print_explanation(explained([b.high_prices(), contract, *use]), "en")
    assert "300 kW on the days under it and 650 kW on the others" in capsys.readouterr().out
