from rating.usage.metering import Metering
from tests.support import builders as b


def test_a_restriction_is_scanned_once_and_not_once_for_each_of_its_days(monkeypatch):
    asked, measured = [], Metering.measured
    monkeypatch.setattr(Metering, "measured", lambda self, number: asked.append(number) or measured(self, number))
    values = b.flat_readings("2026-06-01", "2026-08-01", 50_000)
    rated = b.rate([b.high_prices(), b.high_contract(), values, b.outage("2026-06-01", "2026-08-01", "restriction")])
    assert len(rated.charges) == 2
    assert len(asked) < 10 * 61
