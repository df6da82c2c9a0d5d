"""Contract size from a main breaker or from a list of equipment, with the working."""

from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, structs

from rating.errors import KenshinError
from rating.events import Breaker, Value
from rating.exact import plain, rounded, text
from rating.sizing import capacity_tables as tables
from rating.sizing.breaker import breaker_kva
from rating.sizing.equipment import Equipment, Lighting, Unit, row_for

SizeUnit = Literal["kVA", "kW"]
Premises = Literal["home", "apartment", "dormitory", "hospital", "school", "temple", "other"]

_RESIDENTIAL = ("home", "apartment", "dormitory")


class EquipmentList(Value, frozen=True, kw_only=True):
    """With `outlets` the outlet rule applies, and with `lamps` the lamp-count table does."""

    premises: Premises | None = None
    outlets: Annotated[int, Meta(ge=0, le=100_000)] | None = None
    lamps: Annotated[int, Meta(ge=1, le=max(tables.LAMPS))] | None = None
    equipment: tuple[Equipment, ...] = ()


class Step(Struct, frozen=True):
    """`each` is in VA or W. `counted` is the part of `count` that adds to the total."""

    item: str
    table: str
    arithmetic: str
    each: Decimal
    count: int
    counted: int

    @property
    def total(self) -> Decimal:
        return self.each * self.counted


class Capacity(Struct, frozen=True):
    size: int
    unit: SizeUnit
    unrounded: Decimal
    steps: list[Step]


class _Listed(NamedTuple):
    equipment: Equipment
    step: Step


def from_breaker(breaker: Breaker, unit: SizeUnit) -> Capacity:
    va = breaker_kva(breaker) * 1000
    three_phase = breaker.wiring == "3p3w"
    volts = "200 V × 1.732" if three_phase else f"{text(va / Fraction(breaker.amperes))} V"
    arithmetic = f"{text(breaker.amperes)} A × {volts}"
    return _added(
        [Step(f"breaker, {breaker.wiring}", "4(2)" if three_phase else "4(1)", arithmetic, plain(va), 1, 1)], unit
    )


def from_equipment(site: EquipmentList, unit: SizeUnit) -> Capacity:
    if site.lamps is not None and site.outlets is not None:
        raise KenshinError("give either outlets or lamps, since the number of lamps includes the outlets")
    listed = [_Listed(item, _step(at, item, "VA" if unit == "kVA" else "W")) for at, item in enumerate(site.equipment)]
    if site.lamps is not None:
        return _added(_by_lamps(listed, site.lamps, _premises(site)), unit)
    if site.outlets is not None:
        return _added(_by_outlets(listed, site.outlets, _premises(site)), unit)
    if not listed:
        raise KenshinError("it lists no equipment, outlets or lamps")
    return _added([step for _, step in listed], unit)


def _premises(site: EquipmentList) -> Premises:
    if site.premises is None:
        raise KenshinError(f"premises is needed with outlets or lamps: one of {', '.join(tables.SPARE_OUTLET)}")
    return site.premises


def _added(steps: list[Step], unit: SizeUnit) -> Capacity:
    total = sum(Fraction(step.total) for step in steps) / Fraction(1000)
    return Capacity(rounded(total), unit, plain(total), steps)


def _step(at: int, item: Equipment, unit: Unit) -> Step:
    try:
        amount, arithmetic, table = item.input(unit)
    except KenshinError as error:
        raise KenshinError(f"equipment[{at}] ({item.label}): {error}") from None
    step = Step(item.label, table, arithmetic, Decimal(rounded(amount)), item.count, item.count)
    return _only(0, step, "a spare, by table 3(5)ハ") if item.spare else step


def _only(counted: int, step: Step, why: str) -> Step:
    if counted >= step.counted:
        return step
    return structs.replace(
        step, counted=counted, arithmetic=f"{step.arithmetic}; {step.count - counted} left out: {why}"
    )


def _by_outlets(listed: list[_Listed], outlets: int, premises: Premises) -> list[Step]:
    """The largest appliances take the outlets first, and each outlet that is left adds a little."""
    steps = [step for _, step in listed]
    for at in sorted(range(len(steps)), key=lambda at: -steps[at].each):
        if not listed[at].equipment.wired:
            steps[at] = _only(outlets, steps[at], "no outlet, by table 1(1)イ")
            outlets -= steps[at].counted
    if outlets:
        each = Decimal(tables.SPARE_OUTLET[premises])
        steps.append(Step("unused outlets", "1(1)ロ", f"rate for {premises} premises", each, outlets, outlets))
    return steps


def _by_lamps(listed: list[_Listed], lamps: int, premises: Premises) -> list[Step]:
    """The table's figure covers all lighting and small appliances, so only the large ones are added."""
    bound, (residential, commercial) = row_for(tables.LAMPS, lamps, "lamps")
    column, amount = ("residential", residential) if premises in _RESIDENTIAL else ("commercial", commercial)
    steps = [Step(f"{lamps} lamps", "2", f"row up to {bound}, {column}", Decimal(amount), 1, 1)]
    for equipment, step in listed:
        covered = isinstance(equipment, Lighting) or step.each < tables.LARGE_APPLIANCE
        steps.append(_only(0, step, "covered by the lamps, by table 1(2)") if covered else step)
    return steps
