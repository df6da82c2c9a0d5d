"""Times of day, and the other ways in which tables label a half hour."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from producers.files.cell_values.cells import number

HALF_HOUR = 1800
DAY = 86400
JAPAN = 9 * 3600

_TIME = re.compile(
    r"(午前|午後|am|pm)? ?(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|時(?:(\d\d?)分(?:(\d\d?)秒)?|(半))?)"
    r" ?(am|pm)? ?(z|utc|gmt|jst)? ?(?:([+-])(\d\d)(?::?(\d\d))?)?"
)
_RANGE = re.compile(r"(.+?) ?(?:[~ー-]|から|to) ?(.+?)(?:まで)?")
_REMARK = re.compile(r" ?[(\[].*[)\]]$|[ _]?k?wh?$")
_BRACKETED = re.compile(r"[(\[【<「〔] ?([^()\[\]]+?) ?[)\]】>」〕](.*)")
_SLOT_NUMBER = re.compile(r"(?:第|コマ|slot|#)?[ _]?(\d\d?)(?:\.0+)?(?:コマ目?)?")


class Label(NamedTuple):
    """Seconds after midnight. `length` is known only of a range, and `offset` only if the time names its zone."""

    seconds: float
    length: float | None = None
    offset: int | None = None


def time_of_day(text: str) -> Label | None:
    if not (found := _TIME.fullmatch(text)):
        return None
    before, hours, minutes, seconds, minutes_ja, seconds_ja, half, after, zone, sign, east, east_minutes = (
        found.groups()
    )
    hour, minute = int(hours), 30 if half else int(minutes or minutes_ja or 0)
    if half_day := before or after:
        hour = hour % 12 + (12 if half_day in ("午後", "pm") else 0)
    total = hour * 3600 + minute * 60 + float((seconds or seconds_ja or "0").replace(",", "."))
    if minute > 59 or total > DAY + 1:
        return None
    if sign:
        return Label(total, offset=int(f"{sign}1") * (int(east) * 3600 + int(east_minutes or 0) * 60))
    return Label(total, offset={"jst": JAPAN, None: None}.get(zone, 0))


def _bare(cell: str) -> str:
    """Without brackets around it, or a remark or a unit after it."""
    found = _BRACKETED.fullmatch(cell)
    return _REMARK.sub("", (found[1] + found[2] if found else cell).lower())


@lru_cache(maxsize=1024)
def _clock(cell: str) -> Label | None:
    text = _bare(cell)
    if found := _range(text):
        return found
    if text.endswith(("~", "-")) and (found := time_of_day(text[:-1].strip())):
        return Label(found.seconds, HALF_HOUR)
    return time_of_day(text)


def _range(text: str) -> Label | None:
    found = _RANGE.fullmatch(text)
    if not found or found[1].count(":") > found[2].count(":"):  # 23:30:00-00:00 is a time with an offset
        return None
    start, end = time_of_day(found[1]), time_of_day(found[2])
    if not start or not end:
        return None
    length = (end.seconds - start.seconds) % DAY
    if length % HALF_HOUR >= HALF_HOUR - 60:  # 0:00-0:29, or 0:01-0:30
        return Label(
            start.seconds - (60 if start.seconds % HALF_HOUR == 60 else 0), -(-length // HALF_HOUR) * HALF_HOUR
        )
    return Label(start.seconds, length)


def _slot_number(cell: str) -> Label | None:
    found = _SLOT_NUMBER.fullmatch(_bare(cell))
    return Label(int(found[1]) * HALF_HOUR) if found and int(found[1]) <= 48 else None


def _in_units_of(seconds: int, cell: str) -> Label | None:
    value = number(cell.replace(",", "."))
    return Label(float(value) * seconds) if value is not None and 0 <= value * seconds <= DAY else None


def _hhmm(cell: str) -> Label | None:
    return time_of_day(f"{cell.zfill(4)[:-2]}:{cell.zfill(4)[-2:]}") if cell.isdigit() else None


Notation = Literal["clock", "number", "hours", "hhmm", "fraction"]
NOTATIONS: dict[Notation, Callable[[str], Label | None]] = {
    "clock": _clock,
    "number": _slot_number,
    "hours": lambda cell: _in_units_of(3600, cell),
    "hhmm": _hhmm,
    "fraction": lambda cell: _in_units_of(DAY, cell),
}


def half_hours(seconds: float) -> int | None:
    """None if off the half hour by more than the second that a spreadsheet's arithmetic loses."""
    count = round(seconds / HALF_HOUR)
    return count if abs(seconds - count * HALF_HOUR) <= 1 else None


def notation_of(cells: Sequence[str], headed_as_time: bool = False) -> Notation | None:
    """How these cells label half hours, if they do. Bare numbers must count along, or be headed as times."""
    cells = [cell for cell in cells if cell]
    if _most([_clock(cell) is not None for cell in cells], 0.5):
        return "clock"
    for notation in ("number", "hours", "hhmm", "fraction"):
        labels = map(NOTATIONS[notation], cells)
        counts = [count for label in labels if label and (count := half_hours(label.seconds)) is not None]
        if counts and len(counts) >= 0.8 * len(cells) and (headed_as_time or _counts_along(counts)):
            return notation
    return None


def _counts_along(counts: list[int]) -> bool:
    steps = [after - before for before, after in pairwise(counts) if after != before]
    return len(set(counts)) >= 3 and any(_most([step == way for step in steps], 0.8) for way in (1, -1))


def _most(truths: list[bool], share: float) -> bool:
    return bool(truths) and sum(truths) >= share * len(truths)
