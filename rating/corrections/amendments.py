"""What changed from one revision of a charge to the next."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal

from msgspec import Struct

from rating.results import Cause, Line, Revision

_PARTICULARS = ("supply_point", "terms", "plan", "start", "end", "kwh", "usage", "due", "tax_percent", "tax_yen")


class LineChange(Struct, frozen=True):
    """A line that came has no `before`, and one that went has no `after`."""

    before: Line | None
    after: Line | None
    delta_yen: Decimal


class Amendment(Struct, frozen=True, kw_only=True):
    """`particulars` has each other field that changed, before and after. A first revision lists no changes."""

    revision: int
    total_yen: int
    delta_yen: int
    causes: tuple[Cause, ...]
    particulars: dict[str, tuple[object, object]]
    lines: tuple[LineChange, ...]


def amendments(revisions: Sequence[Revision]) -> tuple[Amendment, ...]:
    return tuple(map(_amendment, [*revisions[:1], *revisions], revisions))


def _amendment(before: Revision, after: Revision) -> Amendment:
    pairs = {name: (getattr(before, name), getattr(after, name)) for name in _PARTICULARS}
    return Amendment(
        revision=after.revision,
        total_yen=after.total_yen,
        delta_yen=after.delta_yen,
        causes=after.causes,
        particulars={name: pair for name, pair in pairs.items() if pair[0] != pair[1]},
        lines=tuple(_line_changes(_keyed(before.lines), _keyed(after.lines))),
    )


def _keyed(lines: Sequence[Line]) -> dict[tuple[str, int], Line]:
    """By code and place among the lines of that code, since a label can carry figures that change."""
    seen: Counter[str] = Counter()
    keyed = {}
    for line in lines:
        seen[line.code] += 1
        keyed[line.code, seen[line.code]] = line
    return keyed


def _line_changes(old: dict[tuple[str, int], Line], new: dict[tuple[str, int], Line]) -> Iterator[LineChange]:
    for key in new | old:
        before, after = old.get(key), new.get(key)
        if _figures(before) != _figures(after):
            yield LineChange(before, after, Decimal(after.yen if after else 0) - (before.yen if before else 0))


def _figures(line: Line | None) -> tuple[Decimal, ...] | None:
    return (line.quantity, line.unit_price, line.yen) if line else None
