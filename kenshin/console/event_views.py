"""Events as a page lists them."""

from collections.abc import Iterable
from datetime import date, datetime

from msgspec import json, to_builtins

from rating.events import SiteFact
from rating.timeline import JST, japan_date
from store.browsing import RecordedEvent

_SHOWN_ELSEWHERE = {"type", "issued_at", "withdrawn", "supply_point", "date", "paid_on"}


def day_of(event: SiteFact) -> date:
    """The day that it is about."""
    days = (getattr(event, name, None) for name in ("date", "start", "paid_on", "issued_at"))
    day: date = next(day for day in days if day)
    return japan_date(day) if isinstance(day, datetime) else day


def latest_first(events: Iterable[RecordedEvent]) -> list[RecordedEvent]:
    return sorted(events, key=lambda one: (day_of(one.event), one.event.issued_at), reverse=True)


def fields_of(event: SiteFact) -> dict[str, str]:
    """Under the names that a sender uses, since mending an event means sending it again."""
    given = to_builtins(event, builtin_types=[datetime])
    return {name: _text(value) for name, value in given.items() if name not in _SHOWN_ELSEWHERE}


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(JST):%Y-%m-%d %H:%M}"
    return value if isinstance(value, str) else json.format(json.encode(value), indent=0).decode()
