"""Checks that a price list gives every kWh exactly one price, in a way that its terms can bill."""

from collections.abc import Mapping
from itertools import pairwise, product

from rating.errors import Refused
from rating.events import Band, Basic, Extra, PriceList
from rating.tariffs.tariff import voltage_misfit
from rating.tariffs.terms import Terms
from rating.timeline import SLOTS_PER_DAY, time_label
from schemas import limits
from schemas.consistency import exactly_one, forbid, inconsistent, need
from schemas.scalars import out_of_range, shown

_DAYS = ("working days", "days off")
_SEASONS = ("summer", "other")

_Time = tuple[str, str, int]
"""A season, a kind of day and a slot of that day."""


def check_price_list(prices: PriceList, terms: Mapping[str, Terms]) -> None:
    if prices.terms not in terms:
        raise Refused("unknown_terms", f"terms must be one of {', '.join(sorted(terms))}, not {shown(prices.terms)}.")
    exactly_one(prices, "basic", "minimum")
    exactly_one(prices, "tiers", "bands")
    if terms[prices.terms].voltage == "high":
        _high_voltage(prices)
    if field := voltage_misfit(prices, terms[prices.terms]):
        raise inconsistent(f"{field} has no meaning at {terms[prices.terms].voltage} voltage, so leave it out.")
    if prices.basic:
        _basic(prices.basic)
    else:
        forbid(prices, ["flat"], "beside a minimum charge, which has a block of its own")
    if prices.tiers:
        _tiers(prices)
    else:
        forbid(prices, ["minimum", "flat"], "with bands, since its kWh come off the first of the tiers")
        _band_times(prices.bands)
        _band_tiers(prices.bands)
    for at, extra in enumerate(prices.extras):
        _extra(extra, f"extras[{at}]", by_size=prices.basic is not None and prices.basic.per != "contract")


def _high_voltage(prices: PriceList) -> None:
    forbid(prices, ["minimum", "tiers", "fuel_cap", "minimum_monthly_yen", "debit_discount_yen"], "at high voltage")
    need(prices, ["fuel"], "a high-voltage price list")
    if prices.fuel == "formula":
        raise inconsistent("fuel must be 'published' or 'none' at high voltage, not 'formula'.")
    if prices.basic and prices.basic.per != "kW":
        raise inconsistent(f"basic.per must be 'kW' at high voltage, not {shown(prices.basic.per)}.")


def _basic(basic: Basic) -> None:
    if basic.first and basic.per == "contract":
        raise inconsistent("basic.first has no meaning with a price per contract, so leave it out.")
    if basic.demand and basic.per != "kW":
        raise inconsistent(f"basic.per must be 'kW' with basic.demand, not {shown(basic.per)}.")


def _extra(extra: Extra, path: str, *, by_size: bool) -> None:
    if extra.yen is None and extra.figure is None:
        raise Refused("missing_field", f"Either {path}.yen or {path}.figure is needed.")
    if extra.yen is not None and extra.figure is not None:
        raise inconsistent(f"Give either {path}.yen or {path}.figure, not both.")
    if extra.per != "kW" and (extra.kw is not None or extra.power_factor):
        name = "power_factor" if extra.power_factor else "kw"
        raise inconsistent(f"{path}.{name} has no meaning with a price per {extra.per}, so leave it out.")
    if extra.per == "kW" and extra.kw is None and not by_size:
        raise Refused("missing_field", f"{path}.kw is missing, which a list whose basic price is not by size needs.")
    if extra.per in ("kWh", "half_hour") and extra.yen and abs(extra.yen) > limits.YEN_PER_KWH:
        raise out_of_range(f"{path}.yen", f"from {-limits.YEN_PER_KWH:,} to {limits.YEN_PER_KWH:,}", extra.yen)


def _band_tiers(bands: tuple[Band, ...]) -> None:
    for at, band in enumerate(bands):
        for step, (before, tier) in enumerate(pairwise(band.above), 1):
            if tier.kwh <= before.kwh:
                path = f"bands[{at}].above[{step}].kwh"
                raise inconsistent(f"{path} must be above the {before.kwh} kWh before it, not {tier.kwh}.")


def _tiers(prices: PriceList) -> None:
    *bounded, last = prices.tiers
    block = prices.minimum or prices.flat
    floor = block.kwh if block else 0
    for at, tier in enumerate(bounded):
        if tier.up_to_kwh is None:
            raise inconsistent(f"tiers[{at}].up_to_kwh is missing, though only the last tier is open-ended.")
        if tier.up_to_kwh <= floor:
            raise inconsistent(f"tiers[{at}].up_to_kwh must be above the {floor} kWh before it, not {tier.up_to_kwh}.")
        floor = tier.up_to_kwh
    if last.up_to_kwh is not None:
        raise inconsistent(f"tiers[{len(bounded)}].up_to_kwh must be null on the last tier, not {last.up_to_kwh}.")


def _band_times(bands: tuple[Band, ...]) -> None:
    unpriced = set(product(_SEASONS, _DAYS, range(SLOTS_PER_DAY)))
    for at, band in enumerate(bands):
        times = _times(band)
        if not times:
            raise inconsistent(f"bands[{at}].hours must not be empty, as {' to '.join(band.hours or ())} is.")
        if unpriced.isdisjoint(times):
            raise inconsistent(f"bands[{at}] ({shown(band.name)}) never applies: earlier bands take all its slots.")
        unpriced -= times
    if unpriced:
        season, days, slot = min(unpriced)
        raise inconsistent(
            f"bands give no price for {time_label(slot)} on {days} in the {season} season; "
            "end them with a band that has no season, hours or days."
        )


def _times(band: Band) -> set[_Time]:
    first, end = (int(time[:2]) * 2 + int(time[3:]) // 30 for time in band.hours or ("00:00", "24:00"))
    slots = range(first, end) if first <= end else [*range(first, SLOTS_PER_DAY), *range(end)]
    return set(product([band.season] if band.season else _SEASONS, _DAYS[:1] if band.days else _DAYS, slots))
