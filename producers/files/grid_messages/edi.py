"""The XML envelope of grid operators' messages, as a stream of records. Unknown elements are passed over whole."""

import re
from collections.abc import Iterator, Set
from xml.parsers import expat

from producers.files.cell_values.cells import tidy
from producers.files.opening.source import CUT_SHORT, Mistake, Source
from producers.files.opening.text import open_text

_CHUNK = 1 << 16
_DEEPEST = 50
_LONGEST_VALUE = 1000
_LONGEST_MARKUP = 1 << 20
_MOST_NAMES = 10_000
_RECORD = re.compile(r"JPTRM|JPMR0001[0134]")
_WRAPPER = re.compile(r"SBD-MSG|JPMGRP|JPM0001[0134]")
_ENDED_EARLY = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


class Record:
    """A message (`JPTRM`) or an item of one of its lists. It does not keep its items."""

    __slots__ = ("fields", "line", "parent", "path")

    def __init__(self, name: str, parent: "Record | None", line: int) -> None:
        self.path: str = f"{parent.path}/{name[-2:]}" if parent else ""
        """The last two digits of each list that leads here, as in `/10/13/14`."""
        self.parent, self.line = parent, line
        self.fields: dict[str, str] = {}

    def get(self, name: str) -> str:
        """Its own value, else that of the nearest record around it."""
        return self.fields.get(name) or (self.parent.get(name) if self.parent else "")


def records(source: Source, encoding: str, wanted: Set[str]) -> Iterator[Record]:
    """Each record as it ends, with only the `wanted` elements: no other text is ever kept."""
    reader = _Reader(wanted)
    with open_text(source, encoding) as text:
        chunk = text.read(_CHUNK).lstrip()
        while True:
            try:
                reader.feed(chunk)
            except expat.ExpatError as error:
                why = expat.ErrorString(error.code)
                mistake = Mistake(f"the XML is broken ({why})")
                if why in _ENDED_EARLY:
                    mistake = Mistake("the XML is cut short; fetch the file again", CUT_SHORT)
                raise source.refusal(mistake, f"line {error.lineno}") from None
            except Mistake as error:
                raise source.refusal(error, f"line {reader.line}") from None
            yield from reader.take()
            if not chunk:
                return
            chunk = text.read(_CHUNK)


class _Reader:
    def __init__(self, wanted: Set[str]) -> None:
        self._wanted = wanted
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._roles: dict[str, tuple[str, str]] = {}
        self._open: list[tuple[str, str]] = []
        self._record: Record | None = None
        self._ended: list[Record] = []
        self._text = ""
        self._since_element = 0

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def feed(self, chunk: str) -> None:
        self._since_element += len(chunk)
        if self._since_element > _LONGEST_MARKUP:
            raise Mistake("an element or a comment is oversized")
        self._parser.Parse(chunk, not chunk)

    def take(self) -> list[Record]:
        ended, self._ended = self._ended, []
        return ended

    def _doctype(self, *_: object) -> None:
        raise Mistake("a DOCTYPE, which can declare entities, is not allowed in a message")

    def _learn(self, tag: str) -> tuple[str, str]:
        if len(self._roles) >= _MOST_NAMES:
            raise Mistake("the XML has too many different elements to be a message")
        name = tag.rpartition(":")[2]
        role = "record" if _RECORD.fullmatch(name) else "wrapper" if _WRAPPER.fullmatch(name) else "unknown"
        return self._roles.setdefault(tag, ("field" if name in self._wanted else role, name))

    def _start(self, tag: str, _attributes: object) -> None:
        self._since_element = 0
        role, name = self._roles.get(tag) or self._learn(tag)
        if len(self._open) >= _DEEPEST:
            raise Mistake("the XML is nested too deep to be a message")
        if self._record is None:
            role = "record" if name == "JPTRM" else "wrapper"
        elif self._open[-1][0] in ("unknown", "field"):
            role = "unknown"
        if role == "record":
            self._record = Record(name, self._record, self.line)
        self._open.append((role, name))

    def _characters(self, text: str) -> None:
        if self._open[-1][0] == "field":
            self._text += text
            if len(self._text) > _LONGEST_VALUE:
                raise Mistake(f"{self._open[-1][1]} is too long")

    def _end(self, _tag: str) -> None:
        role, name = self._open.pop()
        if self._record is None:
            return
        if role == "field":
            value, self._text = tidy(self._text), ""
            if self._record.fields.setdefault(name, value) != value:
                raise Mistake(f"{name} is given twice, with different values")
        elif role == "record":
            self._ended.append(self._record)
            self._record = self._record.parent
