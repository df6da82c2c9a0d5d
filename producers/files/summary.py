"""What was read from a file. It never holds a customer's name or address, and never grows with the file."""

from datetime import datetime

from msgspec import Struct

from rating.errors import Refused
from rating.messages import in_a_row, parts_of, said_by, say

MOST_NAMED = 5
MOST_NOTES = 20
_COUNTS = ("supply_points", "wh", "slots", "zero", "missing", "repeated", "refused", "rounded", "not_provided")


class Summary(Struct, kw_only=True):
    """The counts from `supply_points` on are of tables and grid operators' messages. `end` is outside the range."""

    file: str
    shape: str = ""
    encoding: str | None = None
    unit: str | None = None
    issued_at: datetime | None = None
    events: dict[str, int] = {}
    supply_points: int = 0
    first_supply_points: list[str] = []
    start: datetime | None = None
    end: datetime | None = None
    wh: int = 0
    slots: int = 0
    zero: int = 0
    missing: int = 0
    repeated: int = 0
    refused: int = 0
    rounded: int = 0
    not_provided: int = 0
    notes: list[str] = []

    def note(self, sentence: str) -> None:
        if sentence not in self.notes and len(self.notes) < MOST_NOTES:
            self.notes.append(sentence)

    def found(self, shape: str) -> None:
        """A workbook or an archive may hold several shapes, and several units."""
        if shape not in self.shape.split("; "):
            self.shape = in_a_row([*parts_of(self.shape, "; "), shape], "; ")

    def found_unit(self, unit: str) -> None:
        if unit not in (self.unit or "").split("; "):
            self.unit = f"{self.unit}; {unit}" if self.unit else unit

    def cover(self, start: datetime, end: datetime) -> None:
        self.start, self.end = min(start, self.start or start), max(end, self.end or end)

    def count_supply_point(self, supply_point: str) -> None:
        self.supply_points += 1
        if len(self.first_supply_points) < MOST_NAMED:
            self.first_supply_points.append(supply_point)

    def count_not_provided(self, line: int) -> None:
        self.not_provided += 1
        if self.not_provided <= MOST_NAMED:
            self.note(
                say(
                    "not_provided",
                    "The supply point at line {line} is marked as not provided, and gave no event.",
                    line=line,
                )
            )

    def refuse(self, why: str) -> None:
        self.refused += 1
        if self.refused <= MOST_NAMED:
            self.note(say("left_out", "Left out, {why}", why=why))

    def leave_out(self, why: Refused, place: str | None) -> None:
        self.refuse(say("at_place", "{place}: {why}.", place=place, why=said_by(why)))

    def add(self, later: "Summary") -> None:
        """Take in the summary of a part that was read apart."""
        for shape in parts_of(later.shape, "; "):
            self.found(shape)
        for unit in later.unit.split("; ") if later.unit else ():
            self.found_unit(unit)
        if later.start and later.end:
            self.cover(later.start, later.end)
        for sentence in later.notes:
            self.note(sentence)
        for kind, count in later.events.items():
            self.events[kind] = self.events.get(kind, 0) + count
        for name in _COUNTS:
            setattr(self, name, getattr(self, name) + getattr(later, name))
        self.encoding, self.issued_at = later.encoding or self.encoding, later.issued_at or self.issued_at
        self.first_supply_points = (self.first_supply_points + later.first_supply_points)[:MOST_NAMED]
