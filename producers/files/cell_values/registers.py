"""Telling a register's running totals from usage, by how the values move."""

from collections import Counter
from collections.abc import Sequence
from operator import gt, sub

RUNNING_TOTALS = (
    "the values keep rising, so they are a register's running totals (積算値), not 30-minute usage; "
    "ask for the 30-minute values (30分値)"
)
_RISES_TO_A_FALL = 12
"""Usage falls about as often as it rises. A register falls only when it is reset, replaced or not read."""


def are_running_totals(values: Sequence[int], headed_so: bool = False) -> bool:
    """Of one meter's values in the order of time. Less proof is needed under a heading such as 積算."""
    later = values[1:]
    falls = sum(map(gt, values, later))
    if falls * _RISES_TO_A_FALL > len(later):
        return False
    steps = list(map(sub, later, values))
    rises = sorted(step for step in steps if step > 0)
    if not rises or falls * _RISES_TO_A_FALL > len(rises):
        return False
    level = sorted(values)[len(values) // 2] // rises[len(rises) // 2]
    if not falls and (headed_so or (len(rises) >= 3 and level >= 500)):
        return True
    # A low, even ramp is what people make up to try a program, and no register that real use drives.
    is_even = Counter(steps)[rises[len(rises) // 2]] >= 0.8 * len(steps)
    return len(rises) >= 20 and (level >= 200 or not is_even)
