"""Telling a register's running totals from usage, by how the values move."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import gt, sub

from rating.messages import say

RUNNING_TOTALS = say(
    "running_totals",
    "the values keep rising, so they are a register's running totals (積算値), not 30-minute usage; ask for "
    "the 30-minute values (30分値)",
)
_RISES_TO_A_FALL = 12
"""Usage falls about as often as it rises. A register falls only when it is reset, replaced or not read."""
_FAR_UP_WH = 50_000
"""More than a low-voltage supply takes in half an hour, and less than a register shows after its first weeks."""


def are_running_totals(values: Sequence[int], headed_so: bool = False) -> bool:
    """Of one meter's values in the order of time. Less proof is needed under a heading such as 積算."""
    values = list(filter(None, values))  # loggers write 0 for a register that they could not read
    later = values[1:]
    falls = sum(map(gt, values, later))
    if not values or falls * _RISES_TO_A_FALL > len(later):
        return False
    rises = sorted(step for step in map(sub, later, values) if step > 0)
    if falls * _RISES_TO_A_FALL > len(rises):
        return False
    is_far_up = max(values) >= _FAR_UP_WH
    if not rises:
        return headed_so and is_far_up
    step = rises[len(rises) // 2]
    if headed_so and (not falls or min(values) <= 2 * step):  # or it falls because it begins again from nothing
        return True
    level = sorted(values)[len(values) // 2] // step
    if is_far_up and len(rises) >= 3 and (level >= 5000 if falls else level >= 500 or len(rises) >= 96):
        return True
    if is_far_up and level >= 20_000 and len(values) >= 48:  # of an empty house
        return True
    # An even ramp is what people make up to try a program, and no register that real use drives.
    alike = bisect_right(rises, step + step // 8) - bisect_left(rises, step - step // 8)
    return len(rises) >= 20 and alike < 0.8 * len(later)
