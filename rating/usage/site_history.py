"""Everything known about one supply point: the unit that is rated, locked and stored together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from msgspec import Struct

from rating.contracts.standing_version import standing
from rating.events import Contract, ContractFact, Event, PriceFact, Readings, SiteFact
from rating.usage.meter_days import MeterDays, Run, merge_run


class DaysNotLoaded(Exception):
    """Rating needs values from before `Site.first_day`. Load them all and rate again."""


class Site(Struct, frozen=True):
    """Standing facts and values. `days` is whole from day number `first_day` on, or from the beginning if None."""

    supply_point: str
    facts: Sequence[SiteFact]
    days: MeterDays
    first_day: int | None = None

    def need(self, day_number: int) -> None:
        """Say that a result rests on this day, so that a day left out of memory is never taken for a gap."""
        if self.first_day is not None and day_number < self.first_day:
            raise DaysNotLoaded


class Portfolio(Struct, frozen=True):
    """What a heap of events comes to. `strays` name a contract that is not among them."""

    sites: list[Site]
    prices: list[PriceFact]
    strays: list[ContractFact]


def gather(events: Iterable[Event]) -> Portfolio:
    days: defaultdict[str, MeterDays] = defaultdict(dict)
    versions = []
    for event in events:
        if isinstance(event, Readings):
            merge_run(days[event.supply_point], Run.of(event))
        else:
            versions.append(event)
    counted = standing(versions)
    homes = {fact.contract_id: fact.supply_point for fact in counted if isinstance(fact, Contract)}
    facts: defaultdict[str, list[SiteFact]] = defaultdict(list)
    prices, strays = [], []
    for fact in counted:
        if isinstance(fact, PriceFact):
            prices.append(fact)
        elif not isinstance(fact, ContractFact):
            facts[fact.supply_point].append(fact)
        elif fact.contract_id in homes:
            facts[homes[fact.contract_id]].append(fact)
        else:
            strays.append(fact)
    sites = [Site(point, facts[point], days[point]) for point in sorted(facts.keys() | days.keys())]
    return Portfolio(sites, prices, strays)
