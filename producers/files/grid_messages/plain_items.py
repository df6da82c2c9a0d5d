"""Items of a list that are all written alike, taken from the text with one regular expression.

Nearly all of a message is such items. The expression accepts only well-formed XML, and only values that need no
tidying, so whatever it leaves is for the XML parser to read or refuse.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

START = re.compile(r"<((?:[A-Za-z]\w{0,30}:)?JPMR0001[014])>", re.ASCII)

_SPACE = r"[ \t\n]{0,200}+"
_NAME = r"[A-Za-z][\w:]{0,60}+"
_VALUE = r"[0-9A-Za-z_.+-]{0,1000}+"
_TEXT = r"[^<&\]\x00-\x1f\ud800-\udfff\ufffe\uffff]{0,1000}+"
_ELEMENT = re.compile(rf"({_SPACE})<({_NAME})(?:>{_TEXT}</\2>|( ?/>))", re.ASCII)
_ITEM = re.compile(
    rf"<({_NAME})>((?:{_SPACE}<({_NAME})(?:>{_TEXT}</\3>| ?/>)){{1,40}})({_SPACE})</\1>({_SPACE})", re.ASCII
)


class Element(NamedTuple):
    """`empty_end` is that of an element such as `<JP06125/>`."""

    space: str
    tag: str
    empty_end: str


class Form(NamedTuple):
    """How an item is written, down to the white space in it and after it."""

    tag: str
    elements: tuple[Element, ...]
    space_inside: str
    space_after: str


def form_at(text: str, position: int) -> Form | None:
    """Of the item that begins there, if it holds nothing but elements with plain text."""
    found = _ITEM.match(text, position)
    return _form(found[1], tuple(_ELEMENT.findall(found[2])), found[4], found[5]) if found else None


@lru_cache(maxsize=64)
def _form(tag: str, elements: tuple[tuple[str, str, str], ...], inside: str, after: str) -> Form:
    return Form(tag, tuple(Element(*element) for element in elements), inside, after)


class Matcher:
    """Reads items of one form. `names` has the name of each element that is wanted, and None for each other."""

    def __init__(self, form: Form, names: Sequence[str | None]) -> None:
        self._names = [name for name in names if name]
        self._after = form.space_after
        self.lines = "".join([*(each.space for each in form.elements), form.space_inside, self._after]).count("\n")
        """From the start of one item to the start of the next."""
        item = _pattern(form, names, _VALUE, _TEXT, "{}")
        self._stretch = re.compile(f"{item}(?:{self._after}{item})*+").match
        # What has matched already can be taken apart with less care.
        self._split = re.compile(_pattern(form, names, "[^<]*+", "[^<]*+", "({})")).split

    def read(self, text: str, position: int) -> tuple[int, int, dict[str, list[str]]] | None:
        """Where the last of the items from there on ends, their number, and their values by name."""
        if not (found := self._stretch(text, position)):
            return None
        parts, step = self._split(found[0]), len(self._names) + 1
        return found.end(), len(parts) // step, {name: parts[at::step] for at, name in enumerate(self._names, 1)}


def _pattern(form: Form, names: Sequence[str | None], value: str, text: str, wanted: str) -> str:
    parts = []
    for (space, tag, empty_end), name in zip(form.elements, names, strict=True):
        content = "" if empty_end else value if name else text
        content = wanted.format(content) if name else content
        parts.append(f"{space}<{tag}{empty_end}{content}" if empty_end else f"{space}<{tag}>{content}</{tag}>")
    return f"<{form.tag}>{''.join(parts)}{form.space_inside}</{form.tag}>"
