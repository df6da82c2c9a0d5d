"""National holidays, bank business days and a price list's working days."""

from datetime import date, timedelta
from functools import cache

from rating.events import PriceList

_SATURDAY, _SUNDAY = 5, 6
_BANKS_NEW_YEAR = {(12, 31), (1, 1), (1, 2), (1, 3)}


@cache
def _national_holidays(year: int) -> frozenset[date]:
    # Imported late: it takes longer than all the rest of rating.
    from holidays.countries.japan import Japan

    return frozenset(Japan(years=year))


def national_holidays(years: range) -> list[date]:
    return sorted(day for year in years for day in _national_holidays(year))


def is_national_holiday(day: date) -> bool:
    return day in _national_holidays(day.year)


def banks_open(day: date) -> bool:
    return day.weekday() < _SATURDAY and (day.month, day.day) not in _BANKS_NEW_YEAR and not is_national_holiday(day)


def business_day(day: date, step: int) -> date:
    """The day itself if banks open on it, else the next (`step` 1) or the previous (-1) on which they do."""
    while not banks_open(day):
        day += timedelta(days=step)
    return day


def is_working_day(day: date, prices: PriceList) -> bool:
    weekend = day.weekday() == _SUNDAY or (prices.saturday_off and day.weekday() == _SATURDAY)
    return not (weekend or day.isoformat()[5:] in prices.extra_holidays or is_national_holiday(day))
