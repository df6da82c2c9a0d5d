"""A low-voltage bill from its usage figures."""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

from rating.billing.lines import Factor, Item, item, lump_sum, percent, ratio, sum_of
from rating.billing.totals import Priced, Volume, adjustments, finish_bill
from rating.contracts.conditions import required_size
from rating.contracts.contract_life import Life
from rating.contracts.periods import Span
from rating.exact import Exact, divide_rounded, text
from rating.tariffs.price_book import PriceBook
from rating.tariffs.tariff import Tariff
from rating.tariffs.terms import area_of
from rating.usage.band_shares import Energy


def price_low_voltage(book: PriceBook, life: Life, span: Span, tariff: Tariff, energy: Energy) -> Priced:
    """`tariff` is that of the bill's first day."""
    prices, terms, conditions = tariff.prices, tariff.terms, life.on(span.start)
    size = required_size(life.contract, span.start, tariff) if prices.basic and prices.basic.per != "contract" else 1
    rates = book.monthly_rates(tariff, area_of(life.contract.supply_point), span.bill_month)
    part = ratio(span.days, span.metering_days)
    block = prices.minimum.kwh if prices.minimum else None
    volume = Volume(max(energy.kwh - _prorated(block or 0, part), 0), block, part)
    items = [*_standing_charge(tariff, size, part, energy.used), *_tiers(tariff, volume)]
    items += [item(terms, "energy", one.band.yen, one.kwh, "kWh", detail=(one.name,) * 2) for one in energy.shares]
    if terms.discount_percent:
        items.append(item(terms, "discount", _negative_share(terms.discount_percent), sum_of(items), "yen"))
    items += adjustments(terms, rates, volume)
    items += _top_up(tariff, items, part)
    if prices.debit_discount_yen and conditions.payment_method == "debit":
        items.append(item(terms, "debit_discount", prices.debit_discount_yen.copy_negate(), 1, "contract"))
    return finish_bill(tariff, items, rates.levy, volume, conditions.paper_invoice)


@lru_cache(maxsize=64)
def _negative_share(percentage: Exact) -> Fraction:
    return -Fraction(percentage) / 100


@lru_cache(maxsize=4096)
def _standing_charge(tariff: Tariff, size: Exact, part: Factor | None, used: bool) -> tuple[Item, ...]:
    terms, basic, minimum = tariff.terms, tariff.prices.basic, tariff.prices.minimum
    if minimum:
        detail = f"最初の{minimum.kwh}kWhまで", f"first {minimum.kwh} kWh"
        return (item(terms, "minimum", minimum.yen, 1, "contract", part, detail=detail),)
    if not basic:
        return ()
    unused = None if used or terms.no_use_basic_percent == 100 else percent(terms.no_use_basic_percent)
    quantity = Fraction(size) / 10 if basic.per == "10A" else size
    return (item(terms, "basic", basic.yen, quantity, basic.per, part, unused),)


def _prorated(kwh: int, part: Factor | None) -> int:
    return divide_rounded(kwh * part.numerator, part.denominator) if part else kwh


def _tiers(tariff: Tariff, volume: Volume) -> Iterator[Item]:
    left, floor = volume.kwh, volume.block_kwh or 0
    for index, tier in enumerate(tariff.prices.tiers):
        kwh = left if tier.up_to_kwh is None else min(left, _prorated(tier.up_to_kwh - floor, volume.part))
        if kwh > 0:
            yield _tier(tariff, index, kwh)
        left, floor = left - kwh, tier.up_to_kwh or 0


@lru_cache(maxsize=4096)
def _tier(tariff: Tariff, index: int, kwh: int) -> Item:
    tiers = tariff.prices.tiers
    detail = (f"第{index + 1}段階", f"tier {index + 1}") if len(tiers) > 1 else None
    return item(tariff.terms, "energy", tiers[index].yen, kwh, "kWh", detail=detail)


def _top_up(tariff: Tariff, items: list[Item], part: Factor | None) -> list[Item]:
    if (monthly := tariff.prices.minimum_monthly_yen) is None:
        return []
    floor = item(tariff.terms, "minimum_monthly", monthly, 1, "contract", part)
    if (short := sum_of([floor]) - (subtotal := sum_of(items))) <= 0:
        return []
    arithmetic = f"{floor.line.arithmetic} {'-' if subtotal >= 0 else '+'} {text(abs(subtotal), 2)}"
    return [lump_sum(tariff.terms, "minimum_monthly", short, arithmetic)]
