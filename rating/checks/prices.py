"""Prices that nobody charges, such as one that has lost its decimal point."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from rating.billing.bills import tariff_of, tariffs_of
from rating.checks.doubt import PRICE_REMEDY, Doubt
from rating.contracts.contract_life import Life
from rating.contracts.periods import Span
from rating.exact import Exact, plain
from rating.hold_reasons import Held
from rating.messages import say
from rating.tariffs.price_book import MonthlyRates, PriceBook
from rating.tariffs.tariff import Tariff
from rating.tariffs.terms import Area, area_of
from rating.timeline import Month
from rating.usage.band_shares import lists_on_the_day

_FINDINGS = {
    "basic": partial(
        say,
        "basic_price_over",
        "The basic price of plan {plan} is {yen:,} yen per {name}, over the limit of {limit:,}.",
    ),
    "tier": partial(
        say, "tier_price_over", "Tier {name} of plan {plan} costs {yen:,} yen a kWh, over the limit of {limit:,}."
    ),
    "band": partial(
        say, "band_price_over", "The band {name} of plan {plan} costs {yen:,} yen a kWh, over the limit of {limit:,}."
    ),
    "extra": partial(
        say, "extra_price_over", "The extra {name} of plan {plan} is {yen:,} yen a kWh, beyond the limit of {limit:,}."
    ),
    "fuel": partial(
        say,
        "fuel_price_over",
        "The fuel unit price of plan {plan} is {yen:,} yen a kWh, beyond the limit of {limit:,}.",
    ),
    "subsidy": partial(say, "subsidy_over", "The subsidy is {yen:,} yen a kWh, over the limit of {limit:,}."),
    "levy": partial(say, "levy_over", "The levy is {yen:,} yen a kWh, over the limit of {limit:,}."),
}


class _Price(NamedTuple):
    kind: str
    yen: Exact
    name: str = ""


def impossible_price(book: PriceBook, life: Life, span: Span) -> Doubt | None:
    """Every price of the bill's lists counts, reached or not: a list with one such slip is not to be trusted."""
    first = tariff_of(book, life, span.start)
    is_high = first.terms.voltage == "high"
    others = tariffs_of(book, life, span) if is_high else lists_on_the_day(book, life, span, first)
    bill = tuple(dict.fromkeys([first, *others.values()])), area_of(life.contract.supply_point), span.bill_month
    return book.once(bill, _impossible_in_month, book, *bill)


def _impossible_in_month(book: PriceBook, lists: Sequence[Tariff], area: Area | None, month: Month) -> Doubt | None:
    for tariff in lists:
        if doubt := impossible_listed_price(book, tariff):
            return doubt
    monthly = _beyond_limits(book, lists[0], _monthly(book.monthly_rates(lists[0], area, month)))
    return monthly or impossible_extra_price(book, lists[0], area, month)


def impossible_extra_price(book: PriceBook, tariff: Tariff, area: Area | None, month: Month) -> Doubt | None:
    """The market has passed any limit for a half hour, so prices by the half hour are not checked."""
    extras = [extra for extra in tariff.prices.extras if extra.per == "kWh"]
    prices = (_Price("extra", book.extra_price(extra, area, month), extra.code) for extra in extras)
    return _beyond_limits(book, tariff, prices) if extras else None


def impossible_listed_price(book: PriceBook, tariff: Tariff) -> Doubt | None:
    return book.once(tariff, _beyond_limits, book, tariff, _listed(tariff))


def require_possible_basic(book: PriceBook, tariff: Tariff) -> None:
    """For a charge that takes the basic price with no bill to have checked it."""
    if doubt := _beyond_limits(book, tariff, _basic(tariff)):
        raise Held(doubt.reason, doubt.finding, PRICE_REMEDY)


def _listed(tariff: Tariff) -> Iterator[_Price]:
    prices = tariff.prices
    yield from (_Price("tier", tier.yen, str(number)) for number, tier in enumerate(prices.tiers, 1))
    yield from (_Price("band", band.yen, band.name) for band in prices.bands)
    yield from (_Price("band", tier.yen, band.name) for band in prices.bands for tier in band.above)
    yield from _basic(tariff)


def _basic(tariff: Tariff) -> Iterator[_Price]:
    if (basic := tariff.prices.basic) and basic.per != "contract":
        yield _Price("basic", basic.yen, basic.per)


def _monthly(rates: MonthlyRates) -> Iterator[_Price]:
    if rates.fuel:
        yield _Price("fuel", rates.fuel.yen_per_kwh)
    yield from (_Price("subsidy", rates.subsidy), _Price("levy", rates.levy))


def _beyond_limits(book: PriceBook, tariff: Tariff, prices: Iterable[_Price]) -> Doubt | None:
    limits = book.limits(tariff.prices.plan)
    if "impossible_price" in limits.off:
        return None
    for kind, yen, name in prices:
        limit = limits.basic_price_yen if kind == "basic" else limits.kwh_price_yen
        if not -limit <= yen <= limit:
            yen, limit = plain(yen), plain(limit)
            finding = _FINDINGS[kind](plan=tariff.prices.plan, name=name, yen=yen, limit=limit)
            return Doubt(reason="impossible_price", value=yen, limit=limit, unit="yen", finding=finding)
    return None
