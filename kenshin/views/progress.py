"""How far a long load has come, on standard error."""

import sys
import time
from collections.abc import Callable


class ProgressLine:
    """Silent for the first two seconds. Then one line on a terminal, or a line every ten seconds in a log."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._due = clock() + 2
        self._drawn = False

    def show(self, doing: str, share: float) -> None:
        if self._clock() < self._due:
            return
        self._drawn = sys.stderr.isatty()
        self._due = self._clock() + (0.2 if self._drawn else 10)
        line = f"{doing}: {share:.0%}"
        print(f"\r\x1b[K{line}" if self._drawn else f"{line}\n", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._drawn = False
