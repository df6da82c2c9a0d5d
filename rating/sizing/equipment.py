"""Kinds of equipment, and the input that table 3 of the household terms gives each."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple, TypeVar

from msgspec import Meta, Struct, structs

from rating.errors import KenshinError
from rating.exact import text
from rating.sizing import capacity_tables as tables

Unit = Literal["VA", "W"]
PowerFactor = Literal["high", "low"]
Bound = TypeVar("Bound", int, Decimal)
Row = TypeVar("Row")

_SMALLEST, _LARGEST = Decimal("0.001"), 10**7


class Input(NamedTuple):
    """One piece's input before rounding, how it came about, and the table that says so."""

    amount: Decimal | int
    arithmetic: str
    table: str


class Item(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    """`wired` equipment takes up no outlet. A `spare` is not counted."""

    name: str | None = None
    count: Annotated[int, Meta(ge=1, le=10_000)] = 1
    wired: bool = False
    spare: bool = False

    def __post_init__(self) -> None:
        for name, value in structs.asdict(self).items():
            if isinstance(value, Decimal) and not (value.is_finite() and _SMALLEST <= value <= _LARGEST):
                raise ValueError(f"{name} must be from {_SMALLEST} to {_LARGEST:,}, not {value}")

    @property
    def label(self) -> str:
        return self.name or str(self.__struct_config__.tag)

    def input(self, unit: Unit) -> Input:
        raise NotImplementedError


class Appliance(Item, frozen=True, kw_only=True, tag="appliance"):
    """Anything whose input is known, from its plate or by measurement."""

    va: Decimal | None = None
    watts: Decimal | None = None

    def input(self, unit: Unit) -> Input:
        known = {name: value for name, value in (("VA", self.va), ("W", self.watts)) if value}
        if not known:
            raise KenshinError("it needs va or watts")
        given = unit if unit in known else next(iter(known))
        return Input(known[given], f"{text(known[given])} {given} as given", "3(5)イ")


class Fluorescent(Item, frozen=True, kw_only=True, tag="fluorescent"):
    watts: Decimal
    power_factor: PowerFactor | None = None

    def input(self, unit: Unit) -> Input:
        percent = _column(tables.FLUORESCENT_PERCENT, unit, self.power_factor)
        return _share(self.watts, "W", percent, "3(1)イ")


class Neon(Item, frozen=True, kw_only=True, tag="neon"):
    volts: int
    power_factor: PowerFactor | None = None

    def input(self, unit: Unit) -> Input:
        if self.volts not in tables.NEON:
            raise KenshinError(f"volts must be one of {', '.join(map(str, tables.NEON))}, not {self.volts}")
        return Input(_column(tables.NEON[self.volts], unit, self.power_factor), f"row for {self.volts} V", "3(1)ロ")


class Slimline(Item, frozen=True, kw_only=True, tag="slimline"):
    length_mm: Decimal

    def input(self, unit: Unit) -> Input:
        bound, amount = row_for(tables.SLIMLINE, self.length_mm, "length_mm")
        return Input(amount, f"row up to {bound} mm", "3(1)ハ")


class Mercury(Item, frozen=True, kw_only=True, tag="mercury"):
    watts: Decimal
    power_factor: PowerFactor | None = None

    def input(self, unit: Unit) -> Input:
        bound, row = row_for(tables.MERCURY, self.watts, "watts")
        return Input(_column(row, unit, self.power_factor), f"row up to {bound} W", "3(1)ニ")


class Motor(Item, frozen=True, kw_only=True, tag="motor"):
    """An induction motor, by its output."""

    phases: Literal[1, 3]
    hp: Decimal | None = None
    watts: Decimal | None = None
    power_factor: PowerFactor | None = None

    def input(self, unit: Unit) -> Input:
        if self.hp and not self.watts:
            if self.phases == 1:
                return _share(self.hp, "hp", tables.SINGLE_PHASE_HP_PERCENT, "3(2)イ(イ)", kilo=True)
            return _share(self.hp, "hp", tables.THREE_PHASE_HP_PERCENT, "3(2)ロ", kilo=True)
        if self.hp or not self.watts:
            raise KenshinError("it needs its output as either hp or watts")
        if self.phases == 3:
            return _share(self.watts, "W", tables.THREE_PHASE_WATTS_PERCENT, "3(2)ロ")
        if unit == "W":
            return _share(self.watts, "W", tables.SINGLE_PHASE_WATTS_PERCENT, "3(2)イ(ロ)")
        bound, row = row_for(tables.SINGLE_PHASE_MOTOR, self.watts, "watts")
        return Input(_column(row, unit, self.power_factor), f"row up to {bound} W", "3(2)イ(ロ)")


class Xray(Item, frozen=True, kw_only=True, tag="xray"):
    """A set that is of several types counts as the largest of them."""

    therapy_kva: Decimal | None = None
    kvp: Decimal | None = None
    milliamperes: Decimal | None = None
    microfarads: Decimal | None = None

    def input(self, unit: Unit) -> Input:
        types = []
        if self.therapy_kva:
            types.append(Input(self.therapy_kva * 1000, f"{text(self.therapy_kva)} kVA as rated", "3(3)"))
        if self.kvp and self.milliamperes:
            kvp, rows = row_for(tables.DIAGNOSTIC_XRAY, self.kvp, "kvp")
            milliamperes, amount = row_for(rows, self.milliamperes, "milliamperes")
            types.append(Input(amount, f"row up to {kvp} kVp and {milliamperes} mA", "3(3)"))
        if self.microfarads:
            microfarads, amount = row_for(tables.CAPACITOR_XRAY, self.microfarads, "microfarads")
            types.append(Input(amount, f"row up to {microfarads} µF", "3(3)"))
        if not types or bool(self.kvp) != bool(self.milliamperes):
            raise KenshinError("it needs therapy_kva, microfarads, or both kvp and milliamperes")
        return max(types)


class Welder(Item, frozen=True, kw_only=True, tag="welder"):
    """`kva` is the highest rated primary input, or the `measured` one of a set outside JIS or with a capacitor."""

    kva: Decimal
    measured: bool = False

    def input(self, unit: Unit) -> Input:
        return _share(self.kva, "kVA", tables.WELDER_PERCENT, "3(4)ロ" if self.measured else "3(4)イ", kilo=True)


Lighting = Fluorescent | Neon | Slimline | Mercury
Equipment = Appliance | Lighting | Motor | Xray | Welder


def row_for(table: Mapping[Bound, Row], value: Decimal | int, field: str) -> tuple[Bound, Row]:
    for bound, row in table.items():
        if value <= bound:
            return bound, row
    raise KenshinError(f"{field} is {text(value)}, and the table ends at {max(table)}")


def _column(row: tables.Inputs, unit: Unit, power_factor: PowerFactor | None) -> int:
    if unit == "VA" and power_factor is None:
        raise KenshinError("it needs power_factor, 'high' or 'low'")
    amount = row.watts if unit == "W" else row.high if power_factor == "high" else row.low
    if amount is None:
        raise KenshinError("the table has no figure for it, so list it as an appliance with its measured input")
    return amount


def _share(rating: Decimal, unit: str, percent: Decimal | int, table: str, *, kilo: bool = False) -> Input:
    arithmetic = f"{text(rating)} {unit} × {percent}%" + (" × 1,000" if kilo else "")
    return Input(rating * percent * (1000 if kilo else 1) / 100, arithmetic, table)
