"""What reading a file costs: the CPU of `kenshin send --dry-run`, over what the standard library takes to split it."""

import argparse
import csv
import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.parsers import expat

from rating.timeline import SLOTS_PER_DAY, time_label

ROUNDS = 3
READING_DAY = date(2026, 2, 9)
DAYS = [READING_DAY - timedelta(days=back) for back in range(30, 0, -1)]

Item = tuple[str, Sequence[date], Sequence[int]]
"""A supply point, its days, and the Wh of all their slots."""


def _kwh(wh: int) -> str:
    return f"{wh // 1000}.{wh % 1000:03}".removesuffix("0")


def _items(meters: int, slots: int) -> Iterator[Item]:
    """Households' values, in the hundredths of a kWh that low-voltage meters give."""
    rng = random.Random(1)
    pool = [10 * round(rng.lognormvariate(3, 0.8)) for _ in range(50_000)]
    for meter in range(meters):
        first = rng.randrange(len(pool) - slots)
        yield f"03{meter * 7919:020}", DAYS, pool[first : first + slots]


def _write_message(path: Path, head: str, items: Iterable[str]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<SBD-MSG><JPMGRP><JPTRM>{head}<JPM00010>\n')
        file.writelines(f"<JPMR00010>{item}</JPMR00010>\n" for item in items)
        file.write("</JPM00010></JPTRM></JPMGRP></SBD-MSG>\n")
    return path


def _meter(point: str) -> str:
    return f"<JP06400>{point}</JP06400><JP06120>見本太郎</JP06120><JP06121>M{point[-12:]}</JP06121>"


def _month(point: str, days: Sequence[date], wh: Sequence[int]) -> str:
    parts = [_meter(point), "<JP06404>1</JP06404><JP06405>0</JP06405><JPM00013>"]
    for index, day in enumerate(days):
        parts.append(f"<JPMR00013><JP06423>{day:%Y%m%d}</JP06423><JPM00014>\n")
        parts += (
            f"<JPMR00014><JP06219>{slot:02}</JP06219><JP06424>{_kwh(value)}</JP06424></JPMR00014>\n"
            for slot, value in enumerate(wh[index * SLOTS_PER_DAY : (index + 1) * SLOTS_PER_DAY], 1)
        )
        parts.append("</JPM00014></JPMR00013>\n")
    return "".join(parts) + f"</JPM00013><JP06426>{(sum(wh) + 500) // 1000}</JP06426>"


def write_monthly_message(folder: Path, reading_day: date, items: Iterable[Item]) -> Path:
    head = f"<JP00002>1220</JP00002><JP06401>{reading_day:%Y%m}</JP06401>"
    return _write_message(folder / f"W51220{reading_day:%Y%m%d}0000000.xml", head, (_month(*item) for item in items))


def _monthly_message(folder: Path, meters: int) -> Path:
    return write_monthly_message(folder, READING_DAY, _items(meters, len(DAYS) * SLOTS_PER_DAY))


def _one_slot_message(folder: Path, meters: int) -> Path:
    head = f"<JP00002>1110</JP00002><JP06116>{READING_DAY:%Y%m%d}</JP06116><JP06219>20</JP06219>"
    items = (
        f"{_meter(point)}<JP06122>0</JP06122><JP06125>{_kwh(wh)}</JP06125>" for point, _, (wh,) in _items(meters, 1)
    )
    return _write_message(folder / f"W41110{READING_DAY:%Y%m%d}0930000000.xml", head, items)


def _long_csv(folder: Path, meters: int) -> Path:
    labels = [f"{day},{time_label(slot)}" for day in DAYS for slot in range(SLOTS_PER_DAY)]
    with (folder / "long.csv").open("w", encoding="utf-8") as file:
        file.write("供給地点特定番号,年月日,開始時刻,使用電力量(kWh)\n")
        for point, _, wh in _items(meters, len(labels)):
            file.writelines(f"{point},{label},{_kwh(value)}\n" for label, value in zip(labels, wh, strict=True))
    return folder / "long.csv"


def split_seconds(path: Path) -> float:
    """The CPU that expat with no handlers, or `csv.reader`, takes to go through a file."""
    started = time.process_time()
    if path.suffix == ".xml":
        with path.open("rb") as file:
            expat.ParserCreate().ParseFile(file)
    else:
        with path.open(encoding="utf-8", newline="") as text:
            for _ in csv.reader(text):
                pass
    return time.process_time() - started


class _Cost(NamedTuple):
    seconds: float
    peak_mb: float


def _dry_run(path: Path, slots: int) -> _Cost:
    command = [sys.executable, "-m", "kenshin", "send", "--dry-run", "--json", str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    if not output or json.loads(output)["slots"] != slots:
        raise SystemExit(f"{path.name} has {slots:,} values, but the summary is {output!r}.")
    return _Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


_FILES: dict[str, tuple[Callable[[Path, int], Path], int, int]] = {
    "monthly_message": (_monthly_message, 1_000, len(DAYS) * SLOTS_PER_DAY),
    "one_slot_message": (_one_slot_message, 100_000, 1),
    "long_csv": (_long_csv, 1_000, len(DAYS) * SLOTS_PER_DAY),
}
"""How each is written, its meters, and the slots of a meter."""


def run(scale: float = 1, rounds: int = ROUNDS, memory: bool = False) -> dict[str, float]:
    """Both sides of each ratio are the least of their rounds, since other work on the machine only ever adds.

    A child's peak `memory` is never below its parent's, so it is worth showing only from a small process.
    """
    figures = {}
    for name, (write, meters, slots) in _FILES.items():
        meters = round(meters * scale)
        with TemporaryDirectory(prefix="kenshin-bench-") as folder:
            path = write(Path(folder), meters)
            splits, costs = zip(
                *((split_seconds(path), _dry_run(path, meters * slots)) for _ in range(rounds)), strict=True
            )
        cost = min(costs)
        figures[f"{name}_times_split"] = times = round(cost.seconds / min(splits), 1)
        peak = f", {cost.peak_mb:.0f} MB" if memory else ""
        print(
            f"{name}, {meters:,} meters: {cost.seconds:.2f} s of CPU, {times} times the split{peak}.", file=sys.stderr
        )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of meters")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    print(json.dumps(run(**vars(parser.parse_args()), memory=True)))


if __name__ == "__main__":
    main()
