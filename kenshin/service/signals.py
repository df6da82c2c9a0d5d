"""Stopping on Ctrl-C or SIGTERM."""

import os
import signal
import threading

import structlog

log = structlog.get_logger()


def stop_on_signal(stopping: threading.Event, deadline_seconds: float) -> None:
    """Set `stopping` at the first signal, and end the process if it is still there at the deadline."""

    def stop() -> None:
        stopping.set()
        threading.Event().wait(deadline_seconds)
        log.error("shutdown_deadline_passed", seconds=deadline_seconds)
        os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        # On a thread, because the handler may have interrupted a wait on the same event.
        signal.signal(number, lambda *_: threading.Thread(target=stop, daemon=True).start())
