"""The elements of grid operators' messages, and what a message's file name says."""

import re
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from producers.files.cell_values.cells import is_missing, number, required_supply_point, shown
from producers.files.grid_messages.edi import Items, Record
from producers.files.opening.source import Mistake
from rating.messages import say

CODE = "JP00002"
DATE = "JP06116"
METER = "JP06121"
COLLECTED = "JP06122"
HIGH_VOLTAGE_KWH = "JP06123"
LOW_VOLTAGE_KWH = "JP06125"
SLOT = "JP06219"
SUPPLY_POINT = "JP06400"
BILL_MONTH = "JP06401"
SUPPLY = "JP06404"
NOT_PROVIDED = "JP06405"
POWER_FACTOR = "JP06406"
DAY = "JP06423"
SLOT_KWH = "JP06424"
SLOT_SHARE = "JP06425"
MONTH_KWH = "JP06426"
MONTH_SHARE = "JP06427"
MAX_DEMAND = "JP06445"
NEXT_READING = "JP06446"

# The customer's name and address (JP06120, JP06402) must never be added.
WANTED = frozenset(
    {CODE, DATE, METER, COLLECTED, HIGH_VOLTAGE_KWH, LOW_VOLTAGE_KWH, SLOT, SUPPLY_POINT, BILL_MONTH, SUPPLY}
    | {NOT_PROVIDED, POWER_FACTOR, DAY, SLOT_KWH, SLOT_SHARE, MONTH_KWH, MONTH_SHARE, MAX_DEMAND, NEXT_READING}
)

SLOTS_OF_DAY = {f"{number:0{width}}": number - 1 for number in range(1, 49) for width in (1, 2)}
"""`slot_of_day` of the usual ways to write one."""

_NAME = re.compile(r"(?i)W(?:4([01]1[12]0)[_-]?(\d{8})[_-]?\d{4}|5(12[12]0)[_-]?(\d{8}))[_-]?(\d\d)")


class FileName(NamedTuple):
    code: str
    date: str
    revision: int


def file_name(name: str) -> FileName | None:
    """From the member's name if that is a standard one, else from its archive's."""
    if not (found := _NAME.findall(name)):
        return None
    code, day, monthly_code, reading_day, revision = found[-1]
    return FileName(code or monthly_code, day or reading_day, int(revision))


def required(record: Record, element: str) -> str:
    if text := record.get(element):
        return text
    raise Mistake(say("element_missing", "{element} is missing", element=element))


def supply_point(record: Record) -> str:
    return required_supply_point(required(record, SUPPLY_POINT))


@lru_cache(maxsize=256)
def day(text: str, what: str) -> date:
    try:
        if re.fullmatch(r"20\d\d-?\d\d-?\d\d", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise Mistake(
        say("element_not_a_date", "{what} is {text}, which is not a date like 20260110", what=what, text=shown(text))
    )


def slot_of_day(record: Record) -> int:
    """Counted from 0."""
    text = required(record, SLOT)
    if not (text.isdecimal() and 1 <= int(text) <= 48):
        raise Mistake(
            say(
                "element_not_a_slot", "{element} is {text}, and slots run from 01 to 48", element=SLOT, text=shown(text)
            )
        )
    return int(text) - 1


def value(record: Record, element: str) -> str:
    """Empty where the meter was not read, whatever number stands in its place."""
    return record.fields.get(element, "") if record.fields.get(COLLECTED, "0") == "0" else ""


def values(items: Items, element: str) -> list[str]:
    """`value` of each."""
    cells, states = items.column(element), items.columns.get(COLLECTED, [])
    if states.count("0") == len(states):
        return cells
    return [cell if state == "0" else "" for cell, state in zip(cells, states, strict=True)]


def quantity(record: Record, element: str) -> Decimal | None:
    text = record.fields.get(element, "")
    if is_missing(text):
        return None
    if (found := number(text)) is None:
        raise Mistake(
            say("element_not_a_number", "{element} is {text}, which is not a number", element=element, text=shown(text))
        )
    return found
