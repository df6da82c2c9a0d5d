"""Checked events, waiting on disk until every file is known to be good."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

from msgspec import json

from rating.errors import KenshinError
from rating.events import Event
from rating.messages import say


class Spool:
    """Can be gone through any number of times, one at a time."""

    def __init__(self, file: IO[bytes], count: int) -> None:
        self._file = file
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Event]:
        self._file.seek(0)
        return map(json.Decoder(Event).decode, self._file)


@contextmanager
def spooled(events: Iterable[Event]) -> Iterator[Spool]:
    encoder, count = json.Encoder(), 0
    with tempfile.TemporaryFile() as file:
        try:
            for event in events:
                file.write(encoder.encode(event) + b"\n")
                count += 1
            file.flush()
        except OSError as error:
            raise KenshinError(
                say(
                    "cannot_spool",
                    "Cannot write to {folder} ({error}); set TMPDIR.",
                    folder=tempfile.gettempdir(),
                    error=error.strerror,
                )
            ) from None
        yield Spool(file, count)
