"""Spot prices, figures and formulas."""

from datetime import date

from rating.contracts.periods import days_between
from tests.support import builders as b


def days(start, end):
    return list(days_between(date.fromisoformat(start), date.fromisoformat(end)))


def spot(day, yen="10", area="tokyo", **fields):
    """Any other price than the usual one comes with a later stamp, as a correction does."""
    stamp = {"issued_at": b.LATER} if yen != "10" or fields.get("withdrawn") else {}
    slots = [yen] * 48 if isinstance(yen, str) else yen
    return b.event("spot_prices", **{"date": str(day), "area": area, "yen": slots} | stamp | fields)


def figure(name, bill_month, value, **fields):
    return b.event("figure", name=name, bill_month=bill_month, value=value, **fields)


def formula(name, *steps, **fields):
    return b.event("formula", **{"name": name, "first_bill_month": "2024-04", "steps": steps} | fields)
