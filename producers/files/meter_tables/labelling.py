"""Which half hour a label stands for. Whether labels are starts or ends is settled once all have been seen."""

from collections.abc import Iterable

from producers.files.cell_values.cells import shown
from producers.files.cell_values.times import DAY, HALF_HOUR, JAPAN, NOTATIONS, Notation, half_hours
from producers.files.meter_tables import headings
from producers.files.meter_tables.spacing import FINER, HOURLY, BeyondTheDay, OffGrid
from producers.files.opening.source import Mistake, Source
from producers.files.options import Labels
from producers.files.sorter import Sorter
from rating.messages import in_a_row, say
from rating.timeline import SLOTS_PER_DAY, slot_start

_A_DAY_APART = say(
    "values_a_day_apart",
    "the values are daily, and hourly or coarser ones cannot be billed; ask for the 30-minute values (30分値)",
)


class Labelling:
    """The labels of one table. Until `settle`, its values lie in the sorter as if every label were a start."""

    def __init__(self, source: Source, sorter: Sorter, notation: Notation, heading: str = "") -> None:
        self._source, self._sorter, self._since = source, sorter, sorter.size
        self._notation, self._heading = notation, heading
        self._zone = 0 if headings.UTC.search(heading) else None
        self._seen: set[int] = set()
        self._ranges = self._hourly_ranges = False
        self._day: object = None
        self._opener: object = None
        self._first = self._last = -1

    def check_spacing(self, cells: Iterable[str]) -> None:
        """Leaving out a 15-minute table's rows as bad values would read half of its energy."""
        labels = [label for cell in cells if (label := NOTATIONS[self._notation](cell))]
        off = sum(half_hours(label.seconds) is None or (label.length or HALF_HOUR) < HALF_HOUR for label in labels)
        if off > max(1, len(labels) / 4):
            raise Mistake(FINER)

    def half_hour(self, cell: str, day: object = None, owner: object = None) -> int | None:
        """Half hours after Japan's midnight of the day as written. None for an hour's total among the half hours."""
        count, is_settled = self.by_itself(cell)
        return count if count is None or is_settled else self.in_its_day(count, day, owner)

    def by_itself(self, cell: str) -> tuple[int | None, bool]:
        """What a label says whatever stands around it, and whether that is all. If not, ask `in_its_day`."""
        label = NOTATIONS[self._notation](cell)
        if label is None:
            if self._notation != "number":
                raise Mistake(say("not_a_time", "{cell} is not a time of day", cell=shown(cell)))
            kind = BeyondTheDay if cell.isdigit() else Mistake
            raise kind(say("not_a_slot_number", "{cell} is not a slot number", cell=shown(cell)))
        if label.length == 2 * HALF_HOUR:
            self._hourly_ranges = True
            return None, True
        count = half_hours(label.seconds)
        if count is None or label.length not in (None, HALF_HOUR):
            raise OffGrid(
                say(
                    "off_the_half_hour",
                    "{cell} is not on the half hour, and only 30-minute values are read",
                    cell=shown(cell),
                )
            )
        self._ranges |= label.length is not None
        zone = self._zone if label.offset is None else label.offset
        if zone not in (None, JAPAN):
            self._source.summary.note(say("zone_converted", "Times in another zone were converted to Japan time."))
            return count + (JAPAN - (zone or 0)) // HALF_HOUR, True
        # 23:59:59.996 is the next day's 0:00, not a 24:00.
        return count, count == SLOTS_PER_DAY and label.seconds < DAY

    def in_its_day(self, count: int, day: object, owner: object) -> int:
        """0:00 is 24:00 where it closes a day that the same meter began later than that."""
        if day != self._day or self._last < 0 or (count == 1 and self._last == SLOTS_PER_DAY):
            self._day, self._first, self._opener = day, count, owner
        elif count == 0 and self._first > 0 and self._closes(owner) and not self._ranges:
            count = SLOTS_PER_DAY
        self._last = count
        self._seen.add(count)
        return count

    def _closes(self, owner: object) -> bool:
        return self._last == SLOTS_PER_DAY or (self._last == SLOTS_PER_DAY - 1 and owner == self._opener)

    def settle(self) -> None:
        if self._sorter.size == self._since:
            if self._hourly_ranges:
                raise Mistake(HOURLY)
            return
        first, last, whole_hours_apart = self._sorter.extent(self._since)
        if self._numbers_hours(last - first) or (whole_hours_apart and last - first > 2):
            raise Mistake(_A_DAY_APART if len(self._seen) == 1 else HOURLY)
        if self._hourly_ranges:
            self._source.summary.note(
                say("hourly_totals_passed_over", "Hourly totals among the 30-minute values were passed over.")
            )
        if self._labels(first, last) == "end":
            self._sorter.move_back(self._since)

    def _numbers_hours(self, span: int) -> bool:
        """Or bands of hours. The day's first few slots, day after day, must be headed as slots."""
        highest = max(self._seen, default=0)
        if self._notation != "number" or highest > 24:
            return False
        are_bands = 1 < highest <= len(self._seen) and span > 2 * SLOTS_PER_DAY
        return (
            highest >= 23
            or (are_bands and not headings.SLOT.search(self._heading))
            or bool(headings.HOUR.search(self._heading))
        )

    def _labels(self, first: int, last: int) -> Labels:
        given, (said, why) = self._source.options.labels, self._what_the_table_says()
        if said:
            unused = say("labels_not_used", "--labels was not used.")
            self._source.summary.note(in_a_row([why, unused]) if given and given != said else why)
            return said
        if given:
            self._source.summary.note(
                say("labels_as_given", "Each time is its slot's {given}, as --labels says.", given=given)
            )
            return given
        ends = (first % SLOTS_PER_DAY, last % SLOTS_PER_DAY)
        # Labelled by their ends, whole days run from 0:30 to 0:00. One edge that fits starts, and none that fits ends.
        if (ends[0] == 0 or ends[1] == SLOTS_PER_DAY - 1) and ends[0] != 1 and (ends[1] != 0 or first == last):
            self._source.summary.note(
                say("labels_are_starts", "Each time is its slot's start, since the days run from 0:00 to 23:30.")
            )
            return "start"
        raise Mistake(
            say(
                "labels_in_doubt",
                "its times run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, which does not show "
                "whether each is its slot's start or end; pass --labels start or --labels end",
                first=slot_start(first),
                last=slot_start(last),
            )
        )

    def _what_the_table_says(self) -> tuple[Labels | None, str]:
        has_0, has_24 = 0 in self._seen, SLOTS_PER_DAY in self._seen
        if self._ranges:
            return "start", say("labels_are_ranges", "Slots are labelled by their start and end.")
        if has_0 and has_24:
            if self._notation == "number":
                raise Mistake(
                    say("slot_numbers_too_many", "its slot numbers run from 0 to 48, and a day has only 48 slots")
                )
            return None, ""
        if self._notation == "number":
            return "start" if has_0 else "end", say(
                "first_slot_number", "Slot {number} is 0:00 to 0:30.", number=0 if has_0 else 1
            )
        if has_24:
            return "end", say("labels_are_ends", "Each time is its slot's end, since the days run to 24:00.")
        start, end = headings.START.search(self._heading), headings.END.search(self._heading)
        if bool(start) != bool(end):
            said: Labels = "start" if start else "end"
            return said, say("labels_as_headed", "Each time is its slot's {said}, as the heading says.", said=said)
        return None, ""
