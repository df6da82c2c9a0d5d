"""Readings in our own schema, read and written without fastavro, because nearly every record is one.

The reader never refuses. It takes only records that are laid out in the usual way and pass every check, and leaves
all others to the general path, which says what is wrong. A change to readings.avsc needs a change here.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from rating.events import Readings
from rating.slots import CONFIRMED, Run
from rating.timeline import slot_at, to_micros
from schemas import limits
from schemas.scalars import SUPPLY_POINT

K = TypeVar("K")
V = TypeVar("V")

_FIRST_MICROS, _END_MICROS = to_micros(limits.FIRST_INSTANT), to_micros(limits.END_INSTANT)
_FIRST_SLOT = slot_at(limits.FIRST_INSTANT)
_SLOT_MICROS = 30 * 60 * 10**6
_QUALITIES = {"provisional": b"\x00", "confirmed": b"\x02"}

# Every instant within the limits takes eight bytes. The lowest bit of the first is its sign.
_POSITIVE = b"[" + bytes(range(0x80, 0x100, 2)) + b"]"
_INSTANT = _POSITIVE + rb"[\x80-\xff]{6}[\x00-\x7f]"
_VALUE = rb"\x02[\x80-\xff]{0,4}+[\x00-\x7f]"
_BODY = (
    rb"\x2c(%b)(%b[\x00\x02])(%b)" % (SUPPLY_POINT.encode(), _INSTANT, _INSTANT)
    + rb"(?:\x02(%b)\x00(?:\x00|\x02\x02(%b)\x00)" % (_VALUE, _VALUE)  # one slot
    + rb"|([\x80-\xff]?+[\x00-\x7f])(.*))"  # or a count, and the rest
)
_ITEMS = re.compile(_VALUE + b"|.", re.DOTALL)


class _Unusual(Exception):
    """Left to the general path."""


class _Memo(dict[K, V]):
    """A function's results, forgotten when there are too many. A hit costs half of what `lru_cache` does."""

    __slots__ = ("_function", "_most")

    def __init__(self, function: Callable[[K], V], most: int) -> None:
        self._function, self._most = function, most

    def __missing__(self, key: K) -> V:
        if len(self) >= self._most:
            self.clear()
        value = self[key] = self._function(key)
        return value


def quick_reader(prefixes: Iterable[bytes]) -> Callable[[bytes], Run | None]:
    """A reader of records that begin with one of these prefixes. It gives None for those that it leaves."""
    match = re.compile(b"(?:%b)%b" % (b"|".join(map(re.escape, prefixes)), _BODY), re.DOTALL).fullmatch
    new = tuple.__new__  # Run(...) would add a call in Python

    def read(raw: bytes) -> Run | None:
        found = match(raw)
        if found is None:
            return None
        point, issued, start, wh, varh, count, rest = found.groups()
        try:
            if wh is None:
                return Run(point.decode(), _slots[start], _stamps[issued], *_series(count, rest))
            return new(Run, (point.decode(), _slots[start], _stamps[issued], (_wh[wh],), varh and (_varh[varh],)))
        except _Unusual:
            return None

    return read


def _series(count: bytes, rest: bytes) -> tuple[Sequence[int | None], Sequence[int | None] | None]:
    # The end of an array looks like a null item, and the start of `varh` like an item whose value is the count.
    slots = _item(b"\x02" + count) or 0
    if not 0 < slots <= limits.SLOTS or len(rest) > 12 * slots + 5:
        raise _Unusual
    items = _ITEMS.findall(rest)
    wh, after = tuple(map(_wh.__getitem__, items[:slots])), items[slots:]
    if after == [b"\x00", b"\x00"]:
        return wh, None
    if len(after) != slots + 3 or after[:2] != [b"\x00", b"\x02" + count] or after[-1] != b"\x00":
        raise _Unusual
    return wh, tuple(map(_varh.__getitem__, after[2:-1]))


def _item(item: bytes) -> int | None:
    if len(item) == 1:
        if item == b"\x00":
            return None
        raise _Unusual
    zigzag = 0
    for byte in item[:0:-1]:
        zigzag = zigzag << 7 | byte & 0x7F
    value = -(zigzag >> 1) - 1 if zigzag & 1 else zigzag >> 1
    if abs(value) > limits.SLOT_WH:
        raise _Unusual
    return value


def _active_item(item: bytes) -> int | None:
    if len(item) > 1 and item[1] & 1:  # negative
        raise _Unusual
    return _item(item)


def _stamp(encoded: bytes) -> int:
    """An instant in microseconds, marked if it is followed by the quality `confirmed`."""
    # Close up the eight groups of seven bits: in pairs, in fours, then all, dropping the sign.
    bits = int.from_bytes(encoded, "little")
    confirmed = bits >> 65
    bits = bits & 0x007F007F007F007F | (bits & 0x7F007F007F007F00) >> 1
    bits = bits & 0x00003FFF00003FFF | (bits & 0x3FFF00003FFF0000) >> 2
    micros = (bits & 0x0FFFFFFF) >> 1 | bits >> 32 << 27
    if not _FIRST_MICROS <= micros < _END_MICROS:
        raise _Unusual
    return micros + CONFIRMED if confirmed else micros


def _slot(encoded: bytes) -> int:
    slots, over = divmod(_stamp(encoded) - _FIRST_MICROS, _SLOT_MICROS)
    if over:
        raise _Unusual
    return _FIRST_SLOT + slots


def write_readings(readings: Readings) -> bytes:
    point = readings.supply_point.encode()
    head = _longs[len(point)] + point + _longs[to_micros(readings.issued_at)] + _QUALITIES[readings.quality]
    varh = b"\x00" if readings.varh is None else b"\x02" + _array(readings.varh)
    return head + _longs[to_micros(readings.start)] + _array(readings.wh) + varh


def _array(values: Sequence[int | None]) -> bytes:
    return _longs[len(values)] + b"".join(map(_written_items.__getitem__, values)) + b"\x00" if values else b"\x00"


def _long(value: int) -> bytes:
    zigzag = value << 1 if value >= 0 else ~(value << 1)
    if zigzag >> 64:
        raise OverflowError(value)
    encoded = bytearray()
    while zigzag > 0x7F:
        encoded.append(zigzag & 0x7F | 0x80)
        zigzag >>= 7
    encoded.append(zigzag)
    return bytes(encoded)


_stamps = _Memo(_stamp, 1_024)
_slots = _Memo(_slot, 32_768)
_wh = _Memo(_active_item, 32_768)
_varh = _Memo(_item, 32_768)
_longs = _Memo(_long, 8_192)
_written_items = _Memo[int | None, bytes](lambda value: b"\x00" if value is None else b"\x02" + _long(value), 32_768)
