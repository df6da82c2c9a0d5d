"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from producers.files.cell_values.cells import shown
from producers.files.opening.source import Mistake, Unsettled
from producers.files.options import DateOrder
from rating.messages import say

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_BEFORE_ERA = {"r": 2018, "令": 2018, "h": 1988, "平": 1988}
_EXCEL_EPOCH = date(1899, 12, 30)
_SERIALS = range(36526, 73051)
"""The years 2000 to 2099."""

_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_ERA = r"(?:令和?|平成?|[rh])\.? ?"
_DATE = (
    rf"(?:{_ERA}(?:\d\d?|元)|\d{{1,4}}) ?[-/.年] ?\d\d? ?[-/.月] ?(?:\d{{4}}|\d\d?)(?!\d)(?: ?日)?"
    rf"|\d\d?(?:st|nd|rd|th)?[- ]{_MONTH_NAME},?[- ](?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_MONTH_NAME} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d"
)
_MOMENT = re.compile(
    rf"(?:{_WEEKDAY},? )?({_DATE})(?: ?\([^)]{{1,9}}\)| ?[月火水木金土日]曜日?| [月火水木金土日](?!\S)| {_WEEKDAY})?"
    r"[t_,\s]*((?:\d|午|[ap]m).*)?"
)
_TIME_IN_BRACKETS = re.compile(r"([^:]+?) ?[(\[](\d\d?:\d\d[-~\d: ]*)[)\]]")
_SERIAL = re.compile(r"(\d{5})(?:[.,](\d+))?")
_YEAR_MONTH = re.compile(rf"({_ERA}(?:\d\d?|元)|\d{{4}}) ?[-/.年]? ?(\d\d?) ?(?:月分?)?")


class Moment(NamedTuple):
    """A cell cut into its date and its time of day, which may be empty. Neither has been read yet."""

    date: str
    clock: str
    is_serial: bool = False


def split_moment(cell: str) -> Moment | None:
    if cell.endswith((")", "]")) and (found := _TIME_IN_BRACKETS.fullmatch(cell)):
        cell = f"{found[1]} {found[2]}"
    if found := _MOMENT.fullmatch(cell.lower()):
        clock = found[2] or ""
        if re.fullmatch(r"\d{4}(\d\d)?(z|\+\d{4})?", clock):
            clock = f"{clock[:2]}:{clock[2:4]}" + re.sub(r"^(\d\d)", r":\1", clock[4:])
        elif found[1].isdigit() and re.fullmatch(r"([01]\d|2[0-4])(z|\+\d{4})?", clock):
            clock = f"{clock[:2]}:00{clock[2:]}"
        return Moment(found[1], clock)
    if (found := _SERIAL.fullmatch(cell)) and int(found[1]) in _SERIALS:
        seconds = round(float(f"0.{found[2] or 0}") * 86400)
        day = _EXCEL_EPOCH + timedelta(days=int(found[1]) + seconds // 86400)
        return Moment(day.isoformat(), f"{seconds // 3600 % 24}:{seconds // 60 % 60:02}:{seconds % 60:02}", True)
    return None


class Dates:
    """Reads one table's dates. `cells` gives all of the table, in case a date like 01/02/2026 needs their evidence."""

    def __init__(self, order: DateOrder | None, cells: Callable[[], Iterable[str]]) -> None:
        self._order = order
        self._cells = cells
        self._searched = False
        self.read = lru_cache(maxsize=4096)(self._read)

    def of_cell(self, cell: str) -> date:
        """The date of a cell that holds no time of day but midnight."""
        moment = split_moment(cell)
        if not moment or (moment.clock.strip("0:. ") and not re.fullmatch(r"12:00(:00)? ?am", moment.clock)):
            raise Mistake(say("not_a_date_like", "{cell} is not a date like 2026-01-10", cell=shown(cell)))
        return self.read(moment.date)

    def _read(self, text: str) -> date:
        try:
            return date(*self._year_month_day(text))
        except ValueError:
            raise Mistake(say("not_in_calendar", "{cell} is not a day of the calendar", cell=shown(text))) from None

    def _year_month_day(self, text: str) -> tuple[int, int, int]:
        if text.isdigit():
            return int(text[:4]), int(text[4:6]), int(text[6:])
        parts = re.findall(r"\d+", text.replace("元", "1"))
        numbers = [int(part) for part in parts]
        if len(numbers) == 2:
            month = next(number for number, name in enumerate(_MONTHS, 1) if name in text)
            return _full_year(numbers[1]), month, numbers[0]
        if text[0] in _YEAR_BEFORE_ERA or len(parts[0]) == 4:
            return numbers[0] + _YEAR_BEFORE_ERA.get(text[0], 0), numbers[1], numbers[2]
        order = self._order_for(text, year_last=len(parts[2]) == 4)
        return _full_year(numbers[order.index("y")]), numbers[order.index("m")], numbers[order.index("d")]

    def _order_for(self, text: str, year_last: bool) -> DateOrder:
        if not self._order and year_last and not self._searched:
            self._searched, self._order = True, _proven_order(self._cells())
        if not self._order:
            choices = "dmy or mdy" if year_last else "ymd, dmy or mdy"
            raise Unsettled(
                say(
                    "date_order_in_doubt",
                    "{cell} can be read as more than one date; pass --date-order {choices}",
                    cell=shown(text),
                    choices=choices,
                )
            )
        return self._order


def _full_year(year: int) -> int:
    return year + 2000 if year < 100 else year


def _proven_order(cells: Iterable[str]) -> DateOrder | None:
    """A number above 12 cannot be the month."""
    for cell in cells:
        if (found := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}", cell)) and max(int(found[1]), int(found[2])) > 12:
            return "dmy" if int(found[1]) > 12 else "mdy"
    return None


def year_month(cell: str) -> str | None:
    """`2026-02` from 2026/2, 202602, 2026年2月分 or R8.2."""
    if not (found := _YEAR_MONTH.fullmatch(cell.lower())):
        return None
    year = int(re.sub(r"\D", "", found[1].replace("元", "1"))) + _YEAR_BEFORE_ERA.get(found[1][0], 0)
    return f"{year:04}-{int(found[2]):02}"
