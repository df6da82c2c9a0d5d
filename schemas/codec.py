"""Records on Kafka, in either framing: bytes to checked values and back."""

import math
from collections.abc import Mapping
from time import monotonic
from typing import TypeVar

from rating.errors import Refused
from rating.events import Fact, Readings
from rating.tariffs.terms import Terms
from rating.usage.meter_days import Run
from schemas import catalog, limits
from schemas.check import EVENT_TYPES, check_event
from schemas.encoding import dead_letter, decode_output, encode, output_of, released_writer
from schemas.framing import Headers, confluent_prefix, header_prefix, split
from schemas.quick import quick_reader
from schemas.registry import Registry, RegistryUnavailable
from schemas.topics import Output
from schemas.writer import Writer

__all__ = ["Codec", "Output", "RegistryUnavailable", "SchemaNeeded", "dead_letter", "decode_output", "encode"]

V = TypeVar("V")

UNKNOWN_FOR_SECONDS = 60
"""How long a schema stays unknown before the registry is asked again. It may be restored or imported meanwhile."""

_WRITERS_KEPT = 1_000
_REFUSALS_KEPT = 50_000
_QUICK_PREFIXES = 32


class SchemaNeeded(Exception):
    """The record names a schema that is not at hand. Pass this to `Codec.learn`, then decode it again."""

    def __init__(self, prefix: bytes) -> None:
        super().__init__(prefix.hex())
        self.prefix = prefix


class Codec:
    def __init__(self, terms: Mapping[str, Terms], registry_url: str | None = None) -> None:
        self._terms = terms
        self._registry = Registry(registry_url) if registry_url else None
        self._writers: dict[bytes, Writer] = {}
        self._refusals: dict[bytes, tuple[float, str, str]] = {}
        self._registered: dict[tuple[str, bytes], bytes] = {}
        self._quick_prefixes = [catalog.current("readings").prefix]
        self._read_quickly = quick_reader(self._quick_prefixes)

    def decode(self, raw: bytes | None, headers: Headers = ()) -> Run | Fact:
        """A checked event. Raises `Refused` or `SchemaNeeded`, and nothing else whatever the bytes."""
        if raw is None:
            raise _empty()
        if headers:
            raw = header_prefix(headers) + raw
        return self._read_quickly(raw) or self.decode_generally(raw)

    def decode_generally(self, raw: bytes) -> Run | Fact:
        """`decode` without its short cut for the usual readings."""
        if len(raw) > limits.RECORD_BYTES:
            raise Refused("too_large", f"The record has {len(raw):,} bytes, and the limit is {limits.RECORD_BYTES:,}.")
        writer, body = self._open(raw)
        if writer.type not in EVENT_TYPES:
            raise Refused("unknown_type", f"The record is a {writer.type}, which Kenshin publishes and does not read.")
        event = check_event({"type": writer.type, **writer.read(body)}, self._terms)
        return Run.of(event) if isinstance(event, Readings) else event

    async def learn(self, needed: SchemaNeeded) -> None:
        """Afterwards the record decodes or is refused. Raises `RegistryUnavailable` if neither can be said."""
        assert self._registry
        try:
            writer = Writer.parse(await self._registry.schema(needed.prefix))
        except Refused as refusal:
            until = monotonic() + UNKNOWN_FOR_SECONDS if refusal.reason == "unknown_schema" else math.inf
            _keep(self._refusals, needed.prefix, (until, refusal.reason, refusal.message), _REFUSALS_KEPT)
            return
        _keep(self._writers, needed.prefix, writer, _WRITERS_KEPT)
        if writer.type == "readings" and writer.has_our_layout and len(self._quick_prefixes) < _QUICK_PREFIXES:
            self._quick_prefixes.append(needed.prefix)
            self._read_quickly = quick_reader(self._quick_prefixes)

    async def frame(self, topic: str, encoded: bytes) -> bytes:
        """What `encode` gave, as it is sent to this topic. `topic` is the full name, with any prefix."""
        if not self._registry:
            return encoded
        prefix, body = split(encoded)
        if (topic, prefix) not in self._registered:
            released_writer(prefix)
            version = catalog.released()[prefix]
            schema_id = await self._registry.id_of(f"{topic}-{version.full_name}", version.schema)
            self._registered[topic, prefix] = confluent_prefix(schema_id)
        return self._registered[topic, prefix] + body

    async def read_output(self, raw: bytes | None, headers: Headers = ()) -> Output:
        raw = header_prefix(headers) + (raw or b"")
        try:
            writer, body = self._open(raw)
        except SchemaNeeded as needed:
            await self.learn(needed)
            writer, body = self._open(raw)
        return output_of(writer.type, writer.read(body))

    async def close(self) -> None:
        if self._registry:
            await self._registry.close()

    def _open(self, raw: bytes) -> tuple[Writer, bytes]:
        if not raw:
            raise _empty()
        prefix, body = split(raw)
        if not self._registry or prefix.startswith(catalog.SINGLE_OBJECT_MARKER):
            return released_writer(prefix), body
        if writer := self._writers.get(prefix):
            return writer, body
        until, reason, message = self._refusals.get(prefix, (-math.inf, "", ""))
        raise Refused(reason, message) if monotonic() < until else SchemaNeeded(prefix)


def _empty() -> Refused:
    return Refused("empty", "The record has no value; to cancel an event, send it again with withdrawn set to true.")


def _keep(kept: dict[bytes, V], prefix: bytes, value: V, most: int) -> None:
    kept.pop(prefix, None)
    if len(kept) >= most:
        del kept[next(iter(kept))]
    kept[prefix] = value
