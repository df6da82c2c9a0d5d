"""Released named tuples that have gained fields."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from msgspec import Struct, structs


class GrownTuple(Struct, frozen=True, order=True, array_like=True):
    """Unpacks into the released `_fields` alone, as one more value would break every `a, b, c = ...`."""

    _fields: ClassVar[tuple[str, ...]]

    def __iter__(self) -> Iterator[Any]:
        yield from self[:]

    def __getitem__(self, index: int | slice) -> Any:
        return structs.astuple(self)[: len(self)][index]

    def __len__(self) -> int:
        return len(self._fields)

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **changes: Any) -> Self:
        return structs.replace(self, **changes)

    @classmethod
    def _make(cls, values: Any) -> Self:
        return cls(*values)
