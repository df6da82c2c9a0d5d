"""Every price that rating can look up. A price that is unknown raises `Held`."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct

from rating.events import FuelPrices, FuelUnitPrice, Levy, PriceFact, PriceList, Subsidy, TaxRate
from rating.exact import fixed, plain, to_places
from rating.hold_reasons import Held
from rating.tariffs import fuel_formula
from rating.tariffs.fuel_formula import FuelRate
from rating.tariffs.tariff import Tariff, check_fit, gross_rate, rescaled
from rating.tariffs.terms import Area, FuelFormula, Terms
from rating.timeline import Month, add_months

_EFFECTIVE = attrgetter("effective")


class Reference(Struct, frozen=True, kw_only=True):
    """What is known before any event. `digest` changes whenever any of it does."""

    terms: Mapping[str, Terms]
    fuel_formula: Mapping[Area, FuelFormula]
    facts: tuple[PriceFact, ...]
    digest: str


class MonthlyRates(NamedTuple):
    """The per-kWh amounts of one bill month. `fuel` is None where the price list has no adjustment."""

    fuel: FuelRate | None
    subsidy: Decimal
    levy: Decimal


class PriceBook:
    """Standing price facts over the shipped ones. It never changes: make a new one when a price does."""

    def __init__(self, reference: Reference, facts: Iterable[PriceFact] = ()) -> None:
        self.reference = reference
        known = {(fact.type, fact.identity): fact for fact in (*reference.facts, *facts)}.values()
        self._price_lists: dict[str, list[PriceList]] = {}
        for prices in sorted((fact for fact in known if isinstance(fact, PriceList)), key=_EFFECTIVE):
            self._price_lists.setdefault(prices.plan, []).append(prices)
        self._tax_rates = sorted((fact for fact in known if isinstance(fact, TaxRate)), key=_EFFECTIVE)
        self._fuel_prices = {fact.window_start: fact for fact in known if isinstance(fact, FuelPrices)}
        self._unit_prices = {(fact.plan, fact.bill_month): fact for fact in known if isinstance(fact, FuelUnitPrice)}
        self._levies = {fact.fiscal_year: fact for fact in known if isinstance(fact, Levy)}
        self._subsidies = {fact.bill_month: fact for fact in known if isinstance(fact, Subsidy)}
        self._tariffs: dict[tuple[str, date, Decimal], Tariff] = {}
        self._rates: dict[tuple[Tariff, Area | None, Month], MonthlyRates] = {}

    def price_lists(self, plan: str) -> list[PriceList]:
        """A plan's price lists, the earliest first."""
        return self._price_lists.get(plan, [])

    def price_list(self, plan: str, day: date) -> PriceList:
        lists = self.price_lists(plan)
        if count := bisect_right(lists, day, key=_EFFECTIVE):
            return lists[count - 1]
        raise Held(
            "no_price_list",
            f"Plan {plan} has no price list in force on {day}.",
            f"Send a price_list for plan {plan} effective on or before {day}.",
        )

    def terms(self, plan: str, day: date) -> Terms:
        """A plan's terms on a day. Before its first price list, they are that list's."""
        lists = self.price_lists(plan)
        prices = self.price_list(plan, max(day, lists[0].effective) if lists else day)
        if prices.terms not in self.reference.terms:
            raise Held(
                "price_list_conflict",
                f"Plan {plan} names the terms {prices.terms}, which are not installed.",
                f"Add a terms file for {prices.terms}, or send the price_list again with other `terms`.",
            )
        return self.reference.terms[prices.terms]

    def tax_percent(self, day: date) -> Decimal:
        if count := bisect_right(self._tax_rates, day, key=_EFFECTIVE):
            return self._tax_rates[count - 1].percent
        raise Held("missing_price", f"No tax rate is known for {day}.", f"Send a tax_rate effective by {day}.")

    def tariff(self, plan: str, day: date, taxed_on: date | None = None) -> Tariff:
        """The plan's prices on `day`, at the tax rate of `taxed_on` (by default that same day)."""
        prices, percent = self.price_list(plan, day), self.tax_percent(taxed_on or day)
        key = plan, prices.effective, percent
        if key not in self._tariffs:
            terms = self.terms(plan, day)
            check_fit(prices, terms)
            if prices.tax_included and (printed := self.tax_percent(prices.effective)) != percent:
                prices = rescaled(prices, gross_rate(percent) / gross_rate(printed))
            self._tariffs[key] = Tariff(prices, terms, plain(percent))
        return self._tariffs[key]

    def monthly_rates(self, tariff: Tariff, area: Area | None, month: Month) -> MonthlyRates:
        key = tariff, area, month
        if key not in self._rates:
            self._rates[key] = MonthlyRates(self._fuel(*key), self._subsidy(tariff, month), self._levy(month))
        return self._rates[key]

    def _levy(self, month: Month) -> Decimal:
        year = int(add_months(month, -4)[:4])
        if year not in self._levies:
            message = f"The renewable energy levy of fiscal year {year} is not known."
            raise Held("missing_price", message, f"Send a levy with fiscal_year {year}.")
        return self._levies[year].yen_per_kwh

    def _subsidy(self, tariff: Tariff, month: Month) -> Decimal:
        if not (subsidy := self._subsidies.get(month)):
            return Decimal(0)
        yen = subsidy.low_voltage if tariff.terms.voltage == "low" else subsidy.high_voltage
        if tariff.prices.tax_included:
            return yen
        return fixed(math.ceil(100 * Fraction(yen) / gross_rate(tariff.tax_percent)), 2)

    def _fuel(self, tariff: Tariff, area: Area | None, month: Month) -> FuelRate | None:
        prices = tariff.prices
        if prices.fuel == "none":
            return None
        formula = tariff.terms.fuel_formula.get(area) or self.reference.fuel_formula.get(area) if area else None
        if given := self._unit_prices.get((prices.plan, month)):
            rate = FuelRate(given.yen_per_kwh, given.minimum_block_yen)
        else:
            rate = self._fuel_by_formula(tariff, formula, month)
        if not prices.minimum or rate.block_yen is not None:
            return rate
        if formula and formula.mainland.block_base_unit is not None:
            message = f"The fuel unit price of plan {prices.plan} for {month} has no amount for the minimum block."
            raise Held("missing_price", message, "Send that fuel_unit_price again with `minimum_block_yen`.")
        return FuelRate(rate.yen_per_kwh, to_places(Fraction(rate.yen_per_kwh) * prices.minimum.kwh, 12))

    def _fuel_by_formula(self, tariff: Tariff, formula: FuelFormula | None, month: Month) -> FuelRate:
        prices, window = tariff.prices, add_months(month, -fuel_formula.WINDOW_LAG_MONTHS)
        unit_price = f"a fuel_unit_price for plan {prices.plan} and bill_month {month}"
        if prices.fuel == "published":
            message = f"Plan {prices.plan} uses a published fuel unit price, and none has come for {month}."
            raise Held("missing_price", message, f"Send {unit_price}.")
        if formula is None or month < (formula.first_bill_month or month):
            message = f"The constants of the fuel formula are not known for this area in {month}."
            raise Held("missing_price", message, f"Send {unit_price}.")
        if window not in self._fuel_prices:
            message = (
                f"The fuel prices of the three months from {window}, which bill month {month} uses, are not known."
            )
            raise Held("missing_price", message, f"Send fuel_prices with window_start {window}, or {unit_price}.")
        gross = gross_rate(tariff.tax_percent) if prices.tax_included else Fraction(1)
        return fuel_formula.by_formula(formula, self._fuel_prices[window], gross, prices.fuel_cap)
