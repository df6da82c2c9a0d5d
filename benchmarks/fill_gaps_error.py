"""Measure the error of `fill_gaps` by hiding values that are known.

    python benchmarks/fill_gaps_error.py PATH...

Each PATH is one meter: a CSV file, a folder of CSV files or a workbook. In every row the first timestamp is taken as
the start of a half hour, and the last number in a CSV row (the first in a workbook's) as its energy, in any unit.
"""

import csv
import random
import sys
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby
from pathlib import Path
from statistics import mean, quantiles

import openpyxl

from rating.timeline import JST, SLOTS_PER_DAY, day_date, slot_at
from rating.usage.billable_values import confirmed
from rating.usage.gap_filling import GapFiller
from rating.usage.meter_days import CONFIRMED, MeterDays, Run, merge_run
from rating.usage.site_history import Site

GAPS = {"30 minutes": 1, "2 hours": 4, "6 hours": 12, "1 day": 48, "7 days": 336}
TRIALS_A_MONTH = 10


def read_meter(path: Path) -> dict[int, int]:
    """Thousandths of the file's unit, by slot."""
    values = {}
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        for row in (row for sheet in book for row in sheet.iter_rows(values_only=True)):
            times = [cell for cell in row if isinstance(cell, datetime)]
            numbers = [cell for cell in row if isinstance(cell, int | float)]
            if times and numbers:
                values.setdefault(
                    slot_at(times[0].replace(tzinfo=JST) + timedelta(seconds=1)), round(1000 * numbers[0])
                )
        return values
    for file in sorted(path.glob("*.csv")) if path.is_dir() else [path]:
        for row in csv.reader(file.read_text().splitlines()):
            with suppress(ValueError, ArithmeticError, StopIteration):
                start = datetime.fromisoformat(next(cell for cell in row if ":" in cell)[:19]).replace(tzinfo=JST)
                values[slot_at(start)] = round(1000 * Decimal(row[-1]))
    return values


def as_days(values: dict[int, int], numbers: range, hidden: range = range(0)) -> MeterDays:
    slots = range(numbers.start * SLOTS_PER_DAY, numbers.stop * SLOTS_PER_DAY)
    days: MeterDays = {}
    merge_run(days, Run("", slots.start, CONFIRMED, [None if slot in hidden else values.get(slot) for slot in slots]))
    return days


def months(values: dict[int, int]) -> list[range]:
    """The calendar months that have no gap of their own and some use, as day numbers."""
    numbers = range(min(values) // SLOTS_PER_DAY, max(values) // SLOTS_PER_DAY + 1)
    found = []
    for _, group in groupby(numbers, lambda number: day_date(number).month):
        days = list(group)
        month = [values.get(slot) for slot in range(days[0] * SLOTS_PER_DAY, (days[-1] + 1) * SLOTS_PER_DAY)]
        if len(days) >= 28 and None not in month and any(month):
            found.append(range(days[0], days[-1] + 1))
    return found


def trial(values: dict[int, int], whole: MeterDays, month: range, length: int, rng: random.Random) -> tuple[int, ...]:
    """The error in the hidden energy, that energy, and the month's."""
    slots = range(month.start * SLOTS_PER_DAY, month.stop * SLOTS_PER_DAY)
    hidden = range(first := rng.randrange(slots.start, slots.stop - length + 1), first + length)
    touched = range(hidden.start // SLOTS_PER_DAY, hidden[-1] // SLOTS_PER_DAY + 1)
    kept = {number: day for number, day in whole.items() if number not in touched}
    site = Site("", (), kept | as_days(values, touched, hidden))
    filler = GapFiller(site, month, lambda number: confirmed(site, number))
    estimated = sum(estimate.wh for number in touched for estimate in filler.estimates(number).values())
    actual = sum(values[slot] for slot in hidden)
    return estimated - actual, actual, sum(values[slot] for slot in slots)


def main(paths: list[Path]) -> None:
    meters = [read_meter(path) for path in paths]
    loaded = [(v, as_days(v, range(min(v) // SLOTS_PER_DAY, max(v) // SLOTS_PER_DAY + 1)), months(v)) for v in meters]
    print(
        f"{len(meters)} meters, {sum(len(found) for *_, found in loaded)} whole months, {TRIALS_A_MONTH} gaps in each\n"
    )
    print("| Gap | Error, of the hidden energy | Bias | Error, of the month: mean | 95th percentile |")
    print("|---|---|---|---|---|")
    for name, length in GAPS.items():
        rng = random.Random(length)
        trials = [
            trial(values, whole, month, length, rng)
            for values, whole, found in loaded
            for month in found
            for _ in range(TRIALS_A_MONTH)
        ]
        # As shares of the month, so that a factory does not drown out the homes.
        errors, hidden = [error / total for error, _, total in trials], sum(part / total for _, part, total in trials)
        sizes = [abs(error) for error in errors]
        print(
            f"| {name} | {sum(sizes) / hidden:.0%} | {sum(errors) / hidden:+.1%} "
            f"| {mean(sizes):.2%} | {quantiles(sizes, n=20)[-1]:.2%} |"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main([Path(argument) for argument in sys.argv[1:]])
