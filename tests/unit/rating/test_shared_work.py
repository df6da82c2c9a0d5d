"""What is worked out once for many contracts must never reach one that differs."""

import uuid
from datetime import datetime

import pytest

from rating.alerts.lookout import Moment
from rating.alerts.outlook import watch_site
from rating.alerts.tripwires import AlertPolicy
from rating.engine import rate_site
from rating.results import stable_id
from rating.timeline import JST
from tests.support import builders as b

NOW = Moment(datetime(2026, 6, 10, 1, tzinfo=JST), AlertPolicy())
LIMITS = {"kwh": ["500"], "yen": ["9000"]}
PRICES = [
    b.low_prices(fuel="formula", debit_discount_yen="55"),
    b.low_prices(plan="dear", basic={"per": "10A", "yen": "900"}),
    b.event("fuel_prices", window_start="2026-01", crude="70000", lng="85000", coal="19000"),
]


def breaker(amperes):
    return {"size": None, "breaker": {"amperes": amperes, "wiring": "1p3w"}}


def site(prices=PRICES, wh=100, **fields):
    contract = b.low_contract(**{"alerts": LIMITS} | fields)
    values = b.flat_readings("2026-05-10", "2026-06-10", wh, supply_point=contract.supply_point)
    return b.site_and_book([*prices, contract, values])


def outcome(one, book):
    rating = rate_site(one, book)
    assert [charge.bill_month for charge in rating.charges] == ["2026-06"]
    return rating.charges[0].lines, watch_site(rating, [], [], NOW).watch


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"wh": 101}),
        ({"wh": 0}, {"wh": 0, "size": "40"}),
        ({}, {"plan": "dear"}),
        ({}, {"payment_method": "debit"}),
        ({}, {"start": "2026-05-20"}),
        ({}, {"supply_point": b.KANSAI}),
        (breaker("30"), breaker("60")),
        ({}, {"alerts": {"kwh": ["400"]}}),
        ({}, {"changes": [{"date": "2026-06-10", "size": "60"}]}),
        ({}, {"changes": [{"date": "2026-06-20", "plan": "dear", "on_the_day": True}]}),
    ],
)
def test_a_contract_is_rated_and_watched_alike_after_one_that_differs_in_one_thing(first, second):
    (one, book), (other, own_book) = site(**first), site(**second)
    assert outcome(one, book) != outcome(other, own_book) == outcome(other, book)


def test_a_changed_price_reaches_what_was_worked_out_before():
    (one, book), cheaper = site(), b.low_prices(basic={"per": "10A", "yen": "100"}, issued_at=b.LATER)
    assert outcome(one, book) != outcome(one, book.with_changes([cheaper])) == outcome(*site([*PRICES, cheaper]))


def test_an_id_is_a_version_5_uuid():
    namespace = uuid.UUID("5f0c6d0e-7a52-4b0f-9d55-6b656e736869")
    for number in range(100):
        assert stable_id("契約", None, str(number)) == str(uuid.uuid5(namespace, f"契約\x1f\x1f{number}"))
