from decimal import Decimal
from itertools import pairwise

import msgspec
import pytest

from rating.errors import KenshinError
from rating.events import Breaker
from rating.sizing.capacity import EquipmentList, from_breaker, from_equipment
from rating.sizing.capacity_tables import LAMPS


def sized(*equipment, unit="kVA", **site):
    return from_equipment(msgspec.convert({"equipment": equipment, **site}, EquipmentList), unit)


def item(kind, **fields):
    return {"kind": kind, **fields}


def appliance(va, **fields):
    return item("appliance", va=va, **fields)


@pytest.mark.parametrize(
    ("amperes", "wiring", "arithmetic", "unrounded", "size"),
    [
        (25, "1p2w100", "25 A × 100 V", "2.5", 3),
        (30, "1p2w200", "30 A × 200 V", "6", 6),
        (60, "1p3w", "60 A × 200 V", "12", 12),
        (30, "3p3w", "30 A × 200 V × 1.732", "10.392", 10),
    ],
)
def test_a_breaker_gives_amperes_times_volts(amperes, wiring, arithmetic, unrounded, size):
    capacity = from_breaker(Breaker(amperes=Decimal(amperes), wiring=wiring), "kVA")
    assert (capacity.steps[0].arithmetic, str(capacity.unrounded), capacity.size) == (arithmetic, unrounded, size)


@pytest.mark.parametrize(
    ("equipment", "va", "watts"),
    [
        (item("appliance", va=700, watts=650), 700, 650),
        (item("appliance", watts="99.5"), 100, 100),
        (item("fluorescent", watts=15, power_factor="high"), 23, 19),
        (item("fluorescent", watts=40, power_factor="low"), 80, 50),
        (item("neon", volts=12000, power_factor="high"), 140, 140),
        (item("neon", volts=15000, power_factor="low"), 350, 180),
        (item("slimline", length_mm=999), 40, 40),
        (item("slimline", length_mm=1000), 60, 60),
        (item("mercury", watts=100, power_factor="high"), 150, 130),
        (item("mercury", watts=701, power_factor="low"), 1750, 1005),
        (item("motor", phases=1, hp="0.5"), 500, 500),
        (item("motor", phases=1, watts=65, power_factor="low"), 230, 86),
        (item("motor", phases=1, watts=750, power_factor="high"), 1000, 998),
        (item("motor", phases=3, hp=5), 4665, 4665),
        (item("motor", phases=3, watts=3700), 4625, 4625),
        (item("xray", therapy_kva="2.5"), 2500, 2500),
        (item("xray", kvp=95, milliamperes=500), 7500, 7500),
        (item("xray", kvp=96, milliamperes=501), 13500, 13500),
        (item("xray", microfarads="0.75"), 1000, 1000),
        (item("xray", kvp=90, milliamperes=25, microfarads=1, therapy_kva=1), 2000, 2000),
        (item("welder", kva=12), 8400, 8400),
    ],
)
def test_table_3_converts_each_kind_to_whole_va_or_watts(equipment, va, watts):
    assert [sized(equipment, unit=unit).steps[0].each for unit in ("kVA", "kW")] == [va, watts]


def test_each_piece_is_rounded_before_they_are_added():
    assert sized(item("fluorescent", watts=15, power_factor="high", count=100)).unrounded == Decimal("2.3")


def test_the_largest_appliances_take_the_outlets():
    equipment = appliance(100), appliance(600, count=3), appliance(1500), appliance(50, wired=True)
    capacity = sized(*equipment, appliance(9000, spare=True), outlets=3, premises="home")
    assert [step.counted for step in capacity.steps] == [0, 2, 1, 1, 0]
    assert (capacity.unrounded, capacity.size) == (Decimal("2.75"), 3)


@pytest.mark.parametrize(("premises", "kva"), [("home", "1.2"), ("temple", "1.2"), ("other", "1.4")])
def test_each_unused_outlet_adds_50_or_100_va(premises, kva):
    assert sized(appliance(1000), outlets=5, premises=premises).unrounded == Decimal(kva)


@pytest.mark.parametrize(
    ("lamps", "premises", "kva"),
    [(1, "home", "1.4"), (10, "other", "1.7"), (11, "home", "1.7"), (137, "school", "9.1"), (400, "home", "16.7")],
)
def test_table_2_gives_the_row_at_or_above_the_number_of_lamps(lamps, premises, kva):
    assert sized(lamps=lamps, premises=premises).unrounded == Decimal(kva)


def test_only_appliances_of_500_va_are_added_to_the_lamps():
    floodlight = item("mercury", watts=700, power_factor="high")
    assert sized(appliance(499), appliance(500, count=2), floodlight, lamps=20, premises="home").unrounded == 4


def test_table_2_has_every_even_row_and_rises_steadily():
    assert list(LAMPS) == list(range(10, 401, 2))
    for column in zip(*LAMPS.values(), strict=True):
        assert all(0 <= after - before <= 400 for before, after in pairwise(column))


@pytest.mark.parametrize(
    ("equipment", "site", "words"),
    [
        ([], {}, "lists no equipment"),
        ([], {"outlets": 3}, "premises is needed"),
        ([], {"outlets": 3, "lamps": 3}, "either outlets or lamps"),
        ([item("appliance", name="fan")], {}, r"equipment\[0\] \(fan\): it needs va or watts"),
        ([item("fluorescent", watts=40)], {}, "needs power_factor"),
        ([item("neon", volts=7000)], {}, "volts must be one of"),
        ([item("slimline", length_mm=2369)], {}, "the table ends at 2368"),
        ([item("motor", phases=1, watts=65, power_factor="high")], {}, "no figure for it"),
        ([item("motor", phases=3, watts=750, hp=1)], {}, "either hp or watts"),
        ([item("xray", kvp=90, microfarads=1)], {}, "both kvp and milliamperes"),
    ],
)
def test_what_the_tables_do_not_cover_is_refused(equipment, site, words):
    with pytest.raises(KenshinError, match=words):
        sized(*equipment, **site)
