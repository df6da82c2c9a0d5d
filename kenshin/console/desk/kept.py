"""Answers that take a pass over every contract, kept for a few minutes."""

from collections.abc import Awaitable, Callable, Hashable
from time import monotonic
from typing import Any, TypeVar

from fastapi import Request

T = TypeVar("T")

_SECONDS = 300
_MOST = 4


class Kept:
    def __init__(self) -> None:
        self._answers: dict[Hashable, tuple[object, float, Any]] = {}

    async def answer(self, question: Hashable, signs: object, work_out: Callable[[], Awaitable[T]]) -> T:
        """It is worked out afresh as soon as `signs`, which are cheap to read, have changed."""
        kept = self._answers.pop(question, None)
        if not kept or kept[0] != signs or monotonic() > kept[1]:
            kept = signs, monotonic() + _SECONDS, await work_out()
        self._answers = dict([*self._answers.items(), (question, kept)][-_MOST:])
        answer: T = kept[2]
        return answer


def kept_by(request: Request) -> Kept:
    kept: Kept = request.app.state.kept
    return kept
