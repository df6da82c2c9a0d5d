"""What a contract says on one day, once its changes are applied."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter

from msgspec import Struct

from rating.events import Contract, PaymentMethod, Standby
from rating.exact import Exact, rounded, text
from rating.hold_reasons import Held
from rating.messages import say
from rating.sizing.breaker import breaker_kva
from rating.tariffs.tariff import Tariff

_HALF = Decimal("0.5")
_CHANGEABLE = ("plan", "size", "payment_method", "paper_invoice", "standby", "power_factor")


class Conditions(Struct, frozen=True):
    plan: str
    size: Decimal | None
    payment_method: PaymentMethod
    paper_invoice: bool
    standby: tuple[Standby, ...]
    power_factor: Decimal | None


_values = attrgetter(*_CHANGEABLE)


def conditions_on(contract: Contract, day: date) -> Conditions:
    values = _values(contract)
    if contract.changes:
        for change in sorted(contract.changes, key=attrgetter("date")):
            if change.date <= day:
                values = tuple(old if new is None else new for old, new in zip(values, _values(change), strict=True))
    return Conditions(*values)


def size_on(contract: Contract, day: date, tariff: Tariff) -> Exact | None:
    """The rounded size, in the unit of the plan's basic charge."""
    per = tariff.prices.basic.per if tariff.prices.basic else None
    if (size := _stated_size(contract, day, per)) is None:
        return None
    return _HALF if per == "kW" and tariff.terms.half_kw_size and size == _HALF else rounded(size)


def stated_kw(contract: Contract, day: date, per: str | None) -> Fraction | None:
    """The rounded size under a basic price `per` that unit, where 10 A and 1 kVA count as 1 kW."""
    size = _stated_size(contract, day, per)
    return None if size is None else Fraction(rounded(size), 10 if per == "10A" else 1)


def _stated_size(contract: Contract, day: date, per: str | None) -> Exact | None:
    size = conditions_on(contract, day).size
    if size is None and contract.breaker:
        return contract.breaker.amperes if per == "10A" else breaker_kva(contract.breaker)
    return size


def required_size(contract: Contract, day: date, tariff: Tariff) -> Exact:
    if size := size_on(contract, day, tariff):
        return size
    fault = (
        say("no_size", "no size")
        if size is None
        else say("size_rounds_to", "a size that rounds to {size}", size=text(size))
    )
    raise Held(
        "contract_conflict",
        say(
            "plan_needs_size",
            "Plan {plan} is priced by size, and the contract has {fault} on {day}.",
            plan=tariff.prices.plan,
            fault=fault,
            day=day,
        ),
        say(
            "add_size", "Send contract {contract_id} again with `size` or `breaker`.", contract_id=contract.contract_id
        ),
    )
