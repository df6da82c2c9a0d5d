"""Every price that rating can look up. A price that is unknown raises `Held`."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy
from datetime import date
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar, cast

from msgspec import Struct

from rating.events import CheckLimits, Extra, FuelPrices, FuelUnitPrice, Levy, PriceFact, PriceList, Subsidy, TaxRate
from rating.exact import Exact, fixed, plain, to_places
from rating.hold_reasons import Held
from rating.messages import say
from rating.tariffs import fuel_formula
from rating.tariffs.check_limits import Limits, limits_of
from rating.tariffs.figures import DayPrices, Figures, MonthFigure
from rating.tariffs.fuel_formula import FuelRate
from rating.tariffs.market import Market
from rating.tariffs.tariff import Tariff, check_fit, gross_rate, rescaled
from rating.tariffs.terms import Area, FuelFormula, Terms
from rating.timeline import SLOTS_PER_DAY, Month, add_months

P = TypeVar("P", bound=PriceFact)
T = TypeVar("T")

_RESULTS_KEPT = 5_000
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
    """Standing price facts over the shipped ones. It never changes: `with_changes` gives the next one."""

    def __init__(self, reference: Reference, facts: Iterable[PriceFact] = ()) -> None:
        self.reference = reference
        self._facts: dict[type, dict[str, PriceFact]] = {}
        self._price_lists: dict[str, list[PriceList]] = {}
        self._take([*reference.facts, *facts])

    def with_changes(self, facts: Iterable[PriceFact]) -> "PriceBook":
        """A book in which these versions stand, withdrawals included. Prices that did not change are shared."""
        book = copy(self)
        book._take(facts)
        return book

    def _take(self, facts: Iterable[PriceFact]) -> None:
        """An earlier book may share the tables, so those that change are copied. All that was worked out is dropped."""
        changes: defaultdict[type[PriceFact], dict[str, PriceFact]] = defaultdict(dict)
        for fact in facts:
            changes[type(fact)][fact.identity] = fact
        self._facts = self._facts | {kind: self._with(kind, changed) for kind, changed in changes.items()}
        self._sort_price_lists([fact for fact in changes[PriceList].values() if isinstance(fact, PriceList)])
        self._tax_rates = sorted(self.facts(TaxRate), key=_EFFECTIVE)
        self._tariffs: dict[tuple[str, date, Decimal], Tariff] = {}
        self._rates: dict[tuple[Tariff, Area | None, Month], MonthlyRates] = {}
        self._limits: dict[str, Limits] = {}
        self._results: dict[Hashable, Any] = {}
        self.figures = Figures(self, Market(self))

    def once(self, key: Hashable, work_out: Callable[..., T], *arguments: object) -> T:
        """For what many contracts have in common. `key` is all that the result rests on, other than these prices."""
        result: T
        try:
            result = self._results[work_out, key]
        except KeyError:
            pass
        else:
            return result
        if len(self._results) >= _RESULTS_KEPT:
            self._results.clear()
        result = self._results[work_out, key] = work_out(*arguments)
        return result

    def _with(self, kind: type[PriceFact], changed: dict[str, PriceFact]) -> dict[str, PriceFact]:
        table = self._facts.get(kind, {}) | changed
        if withdrawn := {identity for identity, fact in changed.items() if fact.withdrawn}:
            for identity in withdrawn:
                del table[identity]
            shipped = (fact for fact in self.reference.facts if isinstance(fact, kind))
            table |= {fact.identity: fact for fact in shipped if fact.identity in withdrawn}
        return table

    def _sort_price_lists(self, changed: list[PriceList]) -> None:
        by_plan = {one.plan: {old.identity for old in self.price_lists(one.plan)} for one in changed}
        for one in changed:
            by_plan[one.plan].add(one.identity)
        self._price_lists = self._price_lists | {
            plan: sorted(filter(None, (self.find(PriceList, identity) for identity in identities)), key=_EFFECTIVE)
            for plan, identities in by_plan.items()
        }

    def find(self, kind: type[P], identity: str) -> P | None:
        return cast("P | None", self._facts.get(kind, {}).get(identity))

    def facts(self, kind: type[P]) -> Iterable[P]:
        return cast("Iterable[P]", self._facts.get(kind, {}).values())

    def price_lists(self, plan: str) -> list[PriceList]:
        """A plan's price lists, the earliest first."""
        return self._price_lists.get(plan, [])

    def has_size_by_demand(self, plan: str) -> bool:
        return any(prices.basic and prices.basic.demand for prices in self.price_lists(plan))

    def price_list(self, plan: str, day: date) -> PriceList:
        lists = self.price_lists(plan)
        if count := bisect_right(lists, day, key=_EFFECTIVE):
            return lists[count - 1]
        raise Held(
            "no_price_list",
            say("no_price_list", "Plan {plan} has no price list in force on {day}.", plan=plan, day=day),
            say(
                "send_price_list", "Send a price_list for plan {plan} effective on or before {day}.", plan=plan, day=day
            ),
        )

    def terms(self, plan: str, day: date) -> Terms:
        """A plan's terms on a day. Before its first price list, they are that list's."""
        lists = self.price_lists(plan)
        prices = self.price_list(plan, max(day, lists[0].effective) if lists else day)
        if prices.terms not in self.reference.terms:
            raise Held(
                "price_list_conflict",
                say(
                    "terms_not_installed",
                    "Plan {plan} names the terms {terms}, which are not installed.",
                    plan=plan,
                    terms=prices.terms,
                ),
                say(
                    "install_terms",
                    "Add a terms file for {terms}, or send the price_list again with other `terms`.",
                    terms=prices.terms,
                ),
            )
        return self.reference.terms[prices.terms]

    def limits(self, plan: str) -> Limits:
        if plan not in self._limits:
            self._limits[plan] = limits_of(self.find(CheckLimits, ""), self.find(CheckLimits, plan))
        return self._limits[plan]

    def tax_percent(self, day: date) -> Decimal:
        if count := bisect_right(self._tax_rates, day, key=_EFFECTIVE):
            return self._tax_rates[count - 1].percent
        raise Held(
            "missing_price",
            say("tax_rate_unknown", "No tax rate is known for {day}.", day=day),
            say("send_tax_rate", "Send a tax_rate effective by {day}.", day=day),
        )

    def tariff(self, plan: str, day: date, taxed_on: date | None = None) -> Tariff:
        """The plan's prices on `day`, at the tax rate of `taxed_on` (by default that same day)."""
        return self.once((plan, day, taxed_on), PriceBook._tariff, self, plan, day, taxed_on)

    def _tariff(self, plan: str, day: date, taxed_on: date | None) -> Tariff:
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

    def extra_price(self, extra: Extra, area: Area | None, month: Month) -> Exact:
        return self._figure(extra.figure, area, month).value() if extra.figure else extra.yen or 0

    def extra_by_day(self, extra: Extra, area: Area | None, month: Month) -> Callable[[date], DayPrices]:
        """For an extra per half hour."""
        if extra.figure:
            return self._figure(extra.figure, area, month).on
        numerator, denominator = (extra.yen or 0).as_integer_ratio()
        return lambda _: DayPrices([numerator] * SLOTS_PER_DAY, denominator)

    def _figure(self, name: str, area: Area | None, month: Month) -> MonthFigure:
        assert area, "a contract outside every area is held before it is priced"
        return self.figures.of(name, month, area)

    def _levy(self, month: Month) -> Decimal:
        year = int(add_months(month, -4)[:4])
        if not (levy := self.find(Levy, str(year))):
            message = say("levy_unknown", "The renewable energy levy of fiscal year {year} is not known.", year=year)
            raise Held("missing_price", message, say("send_levy", "Send a levy with fiscal_year {year}.", year=year))
        return levy.yen_per_kwh

    def _subsidy(self, tariff: Tariff, month: Month) -> Decimal:
        if not tariff.prices.subsidy or not (subsidy := self.find(Subsidy, month)):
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
        if given := self.find(FuelUnitPrice, f"{month}/{prices.plan}"):
            rate = FuelRate(given.yen_per_kwh, given.minimum_block_yen)
        else:
            rate = self._fuel_by_formula(tariff, formula, month)
        if not prices.minimum or rate.block_yen is not None:
            return rate
        if formula and formula.mainland.block_base_unit is not None:
            message = say(
                "no_fuel_block_price",
                "The fuel unit price of plan {plan} for {month} has no amount for the minimum block.",
                plan=prices.plan,
                month=month,
            )
            raise Held(
                "missing_price",
                message,
                say("add_fuel_block_price", "Send that fuel_unit_price again with `minimum_block_yen`."),
            )
        return FuelRate(rate.yen_per_kwh, to_places(Fraction(rate.yen_per_kwh) * prices.minimum.kwh, 12))

    def _fuel_by_formula(self, tariff: Tariff, formula: FuelFormula | None, month: Month) -> FuelRate:
        prices, window = tariff.prices, add_months(month, -fuel_formula.WINDOW_LAG_MONTHS)
        unit_price = say(
            "a_fuel_unit_price",
            "a fuel_unit_price for plan {plan} and bill_month {month}",
            plan=prices.plan,
            month=month,
        )
        if prices.fuel == "published":
            message = say(
                "fuel_unit_price_unknown",
                "Plan {plan} uses a published fuel unit price, and none has come for {month}.",
                plan=prices.plan,
                month=month,
            )
            raise Held("missing_price", message, say("send_unit_price", "Send {unit_price}.", unit_price=unit_price))
        if formula is None or month < (formula.first_bill_month or month):
            message = say(
                "fuel_constants_unknown",
                "The constants of the fuel formula are not known for this area in {month}.",
                month=month,
            )
            raise Held("missing_price", message, say("send_unit_price", "Send {unit_price}.", unit_price=unit_price))
        if not (fuel_prices := self.find(FuelPrices, window)):
            message = say(
                "months_fuel_prices_unknown",
                "The fuel prices of the three months from {window}, which bill month {month} uses, are not known.",
                window=window,
                month=month,
            )
            raise Held(
                "missing_price",
                message,
                say(
                    "send_fuel_prices_or_unit_price",
                    "Send fuel_prices with window_start {window}, or {unit_price}.",
                    window=window,
                    unit_price=unit_price,
                ),
            )
        gross = gross_rate(tariff.tax_percent) if prices.tax_included else Fraction(1)
        return fuel_formula.by_formula(formula, fuel_prices, gross, prices.fuel_cap)
