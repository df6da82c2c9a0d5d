from datetime import date

import pytest

from rating.usage.band_shares import Energy
from rating.usage.demand import Demand
from store.charges import Standing
from store.marks import Mark


@pytest.mark.parametrize(
    ("kind", "released", "added"),
    [
        (Demand, (600, None, 95), {"sides_kw": (400, 600)}),
        (Energy, (300, True, ()), {"half_hours": [None]}),
        (Standing, ("C1", 2, 9_000, b""), {"unposted_yen": 5}),
        (Mark, ("03", date(2026, 6, 1), (), False, None), {"new_payments_only": True}),
    ],
)
def test_it_unpacks_as_released_and_still_tells_its_new_fields_apart(kind, released, added):
    plain = kind._make(released)
    grown = plain._replace(**added)
    assert (*grown,) == grown[:] == tuple(grown._asdict().values()) == released
    assert (len(grown), grown[-1]) == (len(released), released[-1])
    assert grown == kind(*released, **added) != plain
