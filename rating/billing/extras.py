"""A price list's further lines: by the kWh, the half hour, the kW or the contract."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from fractions import Fraction
from functools import partial
from operator import mul

from rating.billing.draft import Draft
from rating.billing.lines import Item, item, own_wording, ratio
from rating.events import Extra
from rating.exact import Exact
from rating.hold_reasons import Held
from rating.tariffs.figures import DayPrices
from rating.tariffs.tariff import name_of
from rating.timeline import SLOTS_PER_DAY
from rating.usage.band_shares import HalfHours

_LARGEST_SEN = 10**18
"""A figure has no limit of its own that would keep a bill within what its record can hold."""


def extra_items(draft: Draft) -> Iterator[Item]:
    for extra in draft.tariff.prices.extras:
        for one in _items(draft, extra):
            if abs(one.sen) * len(draft.tariff.prices.extras) >= _LARGEST_SEN:
                message = f"The extra {extra.code} of the {name_of(draft.tariff.prices)} comes to an absurd amount."
                raise Held("impossible_price", message, "Correct its price, or the figure that gives it.")
            yield one


def _items(draft: Draft, extra: Extra) -> Iterator[Item]:
    wording = own_wording(draft.tariff.prices, extra.name, extra.name_en, extra.clause)
    line = partial(item, draft.tariff.terms, extra.code, wording=wording)
    book, month = draft.book, draft.span.bill_month
    if extra.per == "half_hour":
        kwh, yen = _by_half_hour(draft.energy.half_hours, book.extra_by_day(extra, draft.area, month))
        yield line(yen / kwh if kwh else 0, kwh, "kWh")
        return
    price = book.extra_price(extra, draft.area, month)
    if extra.per == "kWh":
        yield line(price, draft.energy.kwh, "kWh")
    elif extra.per == "contract":
        yield line(price, 1, "contract", draft.part)
    else:
        factor = draft.power_factor if extra.power_factor else None
        for kw, days, dates in draft.kw_days() if extra.kw is None else [(extra.kw, draft.span.days, None)]:
            yield line(price, kw, "kW", ratio(days, draft.span.metering_days), factor, detail=dates)


def _by_half_hour(used: HalfHours, prices_on: Callable[[date], DayPrices]) -> tuple[Fraction, Fraction]:
    """The kWh and what they cost. This is most of a market-linked bill's work, so it keeps to whole numbers."""
    wh: Exact = 0
    costs: defaultdict[int, int | Fraction] = defaultdict(int)
    for day, use in used:
        prices, denominator = prices_on(day)
        if isinstance(use, Fraction):
            wh, cost = Fraction(wh) + use, use * sum(prices) / SLOTS_PER_DAY
        else:
            wh, cost = wh + sum(use), sum(map(mul, use, prices))
        costs[denominator] += cost
    yen = sum((Fraction(cost, 1000 * denominator) for denominator, cost in costs.items()), Fraction())
    return Fraction(wh) / 1000, yen
