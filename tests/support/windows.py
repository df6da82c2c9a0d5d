"""Rating only what a change can reach, as the rater does, and comparing that with rating everything."""

from datetime import date
from functools import lru_cache

from rating.contracts.standing_version import latest
from rating.corrections.first_day_reached import first_day_reached
from rating.corrections.rating_window import reach
from rating.engine import rate_site
from rating.events import Readings
from rating.timeline import add_months, japan_date
from rating.usage.site_history import DaysNotLoaded, Site
from tests.support import builders as b


@lru_cache(maxsize=8)
def _in_full(*events):
    site, book = b.site_and_book(events)
    return site, book, rate_site(site, book)


def windowed(events, since, earlier=()):
    site, book, _ = _in_full(*events)
    month, first = reach(site.facts, book, since)
    days = {number: day for number, day in site.days.items() if first is None or number >= first}
    pays = any(event.type in ("payment", "invoice") for event in events)
    compares = any(event.type == "check_limits" and event.jump_times for event in events)
    oldest = add_months(month, -12 if compares else -3) if month and not pays else ""
    earlier = [period for period in earlier if oldest <= period.bill_month < (month or "")]
    return rate_site(Site(site.supply_point, site.facts, days, first), book, month, earlier)


def first_day_changed(events, change):
    if isinstance(change, Readings):
        return japan_date(change.start)
    standing = latest(event for event in events if not isinstance(event, Readings))
    return first_day_reached(standing.get((change.type, change.identity)), change)


def assert_the_window_is_enough(events, change, watched_from=date.max):
    """Returns whether a window was rated, rather than everything asked for."""
    before, after = _in_full(*events)[2], _in_full(*events, change)[2]
    try:
        window = windowed([*events, change], min(first_day_changed(events, change), watched_from), before.periods)
    except DaysNotLoaded:
        return False

    def untouched(results):
        bills = (one for one in results if getattr(one, "kind", "bill") == "bill" and one.bill_month)
        return {one for one in bills if one.bill_month < (window.from_month or "")}

    assert untouched(before.charges) | set(window.charges) == set(after.charges)
    assert {hold for hold in before.holds if not window.reaches(hold)} | set(window.holds) == set(after.holds)
    assert untouched(before.periods) | set(window.periods) == set(after.periods)
    for gone in set(before.charges) - untouched(before.charges):
        key = gone.contract_id, gone.kind, gone.bill_month, gone.reference
        assert window.keeps(*key) == after.keeps(*key)
    return True
