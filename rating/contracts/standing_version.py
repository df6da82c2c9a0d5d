"""Which of several versions of a fact stands. The answer never depends on the order of arrival."""

from collections.abc import Iterable
from typing import Any, TypeVar

from msgspec import Struct, json, structs

from rating.events import BaseFact

F = TypeVar("F", bound=BaseFact)


def supersedes(new: BaseFact, old: BaseFact) -> bool:
    """The later stamp stands. On a tie a withdrawal wins, and then the greater content."""
    if (new.issued_at, new.withdrawn) != (old.issued_at, old.withdrawn):
        return (new.issued_at, new.withdrawn) > (old.issued_at, old.withdrawn)
    # Numbers compare as numbers. The text settles 1.0 against 1.00.
    return _text(new) > _text(old) if new == old else _comparable(new) > _comparable(old)


def latest(facts: Iterable[F]) -> dict[tuple[str, str], F]:
    """The winning version for each type and identity, withdrawals included."""
    winners: dict[tuple[str, str], F] = {}
    for fact in facts:
        key = fact.type, fact.identity
        if key not in winners or supersedes(fact, winners[key]):
            winners[key] = fact
    return winners


def standing(facts: Iterable[F]) -> list[F]:
    """The facts that count, by type and identity."""
    return [fact for _, fact in sorted(latest(facts).items()) if not fact.withdrawn]


def same_content(one: BaseFact, other: BaseFact) -> bool:
    """Whether two versions say the same, whenever they were issued."""
    return structs.replace(one, issued_at=other.issued_at) == other


def _text(fact: BaseFact) -> bytes:
    return json.encode(fact, order="deterministic")


def _comparable(value: object) -> tuple[Any, ...]:
    if value is None:
        return (0,)
    if isinstance(value, Struct):
        value = structs.astuple(value)
    if isinstance(value, dict):
        value = tuple(sorted(value.items()))
    if isinstance(value, tuple):
        return (1, [_comparable(part) for part in value])
    return (1, value)
