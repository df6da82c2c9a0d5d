"""What a table's dates show: which of several columns has the day of use, and whether a row is a whole day."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise
from statistics import median

from producers.files.cell_values.cells import column_name, supply_points_in
from producers.files.cell_values.dates import Dates, split_moment
from producers.files.cell_values.energy import is_value
from producers.files.meter_tables import headings, spacing
from producers.files.opening.sheets import Row
from producers.files.opening.source import Mistake
from rating.messages import say

# Only to compare dates with each other, for which a wrong guess at their order does little harm.
_ORDERS = [Dates(order, tuple) for order in ("dmy", "mdy", "ymd")]


def standing(heading: str) -> int:
    """How well a heading speaks for its dates being the days of use. Below 0, it says that they are something else."""
    if headings.DAY_OF_USE.search(heading):
        return 1
    return -1 if headings.OTHER_DAY.search(heading) else 0


def preference(heading: str) -> tuple[bool, ...]:
    """Among those of one `standing`. It does not settle a rivalry."""
    return _is_plain(heading), bool(headings.DATE.search(heading)), bool(headings.START.search(heading))


def _is_plain(heading: str) -> bool:
    """日付 is, and ファイル日付 is not."""
    return bool(headings.DATE.search(heading)) and not headings.DAY_HANDLED.search(heading)


def check_no_rival(rows: Sequence[Row], chosen: int, rivals: Mapping[int, str]) -> None:
    """`rivals` has the heading of the chosen column, and of each that has as good a `standing`."""
    for rival in sorted(set(rivals) - {chosen}):
        if _is_plain(rivals[chosen]) and headings.DAY_HANDLED.search(rivals[rival]):
            continue
        if headings.START.search(rivals[chosen]) and headings.END.search(rivals[rival]):
            continue
        pairs = [(_day(row.at(chosen)), _day(row.at(rival))) for row in rows]
        if sum(None not in pair and pair[0] != pair[1] for pair in pairs) > len(pairs) / 2:
            left, right = map(column_name, sorted((chosen, rival)))
            raise Mistake(
                say(
                    "two_date_columns",
                    "two columns hold dates ({left} and {right}), and nothing shows which is the day of use; "
                    "head that one 対象日 or usage_date, or remove the other",
                    left=left,
                    right=right,
                )
            )


def written_date_columns(rows: Sequence[Row]) -> list[int]:
    """Those with a date in every row, and not just a number that could be one of Excel's."""
    return [column for column in range(len(rows[0].cells)) if all(_is_written_date(row.at(column)) for row in rows)]


def _is_written_date(cell: str) -> bool:
    moment = split_moment(cell)
    return bool(moment and not moment.is_serial and not moment.clock.isdigit() and _day(cell))


def rows_a_day(rows: Sequence[Row], column: int) -> float:
    """How many rows a supply point usually has for one date."""
    counts: Counter[object] = Counter()
    cell, points = "", list[str]()
    for row in rows:  # an empty cell may be merged with the one above
        cell, points = row.at(column) or cell, supply_points_in("|".join(row.cells)) or points
        counts[_day(cell), *points] += 1
    return median(counts.values())


def count_days(rows: Sequence[Row], column: int) -> int:
    return len({_day(row.at(column)) for row in rows} - {None})


def runs_day_by_day(rows: Sequence[Row], column: int) -> bool:
    moments = {moment.date for row in rows if (moment := split_moment(row.at(column)))}
    for dates in _ORDERS:
        days = sorted({day for text in moments if (day := _read(dates, text))})
        steps = [(after - before).days for before, after in pairwise(days)]
        if steps and steps.count(1) > len(steps) / 2:
            return True
    return False


def other_spacing(head: Sequence[Row]) -> str | None:
    """Of a sheet in which no half hours were found: what to call its numbers, if they are for one day after another."""
    valued = [row for row in head if any(map(is_value, row.cells))]
    for column in range(8):
        if dated := [row for row in valued if _day(row.at(column))]:
            down, across = rows_a_day(dated, column), median(sum(map(is_value, row.cells)) for row in dated)
            if runs_day_by_day(dated, column) or (down in (24, 96) and _is_written_date(dated[0].at(column))):
                return spacing.called(max(down, across))
    as_columns = ([Row(0, [cell], [cell]) for cell in row.cells] for row in head if 1 < len(head) < 20)
    return spacing.DAILY if any(runs_day_by_day(row, 0) for row in as_columns) else None


def _day(cell: str) -> date | None:
    moment = split_moment(cell)
    return next(filter(None, (_read(dates, moment.date) for dates in _ORDERS)), None) if moment else None


def _read(dates: Dates, text: str) -> date | None:
    try:
        return dates.read(text)
    except Mistake:
        return None
