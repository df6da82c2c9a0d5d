"""Messages in Japanese. Each TOML file here has those of one source folder, by the code that `say` was given.

A value is shown as the English shows it, unless its place in the text names a form: `{month:month}`.
"""

import re
import tomllib
from collections.abc import Callable
from functools import cache
from importlib import resources
from string import Formatter
from typing import Any

from rating.messages import JOINED, Message

_SEPARATORS = {" ": "", ", ": "、", "; ": "、", " or ": "または", " and ": "と", ": ": "：", " to ": "〜"}


@cache
def catalogue() -> dict[str, Any]:
    """Texts by code, and the tables `names`, `fields` and `clauses`. Read when Japanese is first asked for."""
    files = (file for file in resources.files(__name__).iterdir() if file.name.endswith(".toml"))
    return {code: text for file in files for code, text in tomllib.loads(file.read_text(encoding="utf-8")).items()}


def in_japanese(text: str, *, at_a_shell: bool = False) -> str | None:
    """None for a bare string, such as an earlier release stored, and for a message that only a later one knows."""
    if not isinstance(text, Message):
        return None
    try:
        return _worded(text, at_a_shell).replace("。。", "。")  # a value may be a phrase or a whole sentence
    except KeyError:
        return None


def clause_in_japanese(clause: str) -> str:
    """A charge carries its clauses as text. What a retailer wrote in its own terms or price list is left as it is."""
    if found := re.fullmatch(r"The price list (.+?) of (\d{4}-\d\d-\d\d)(; .*)?", clause):
        return f"料金表 {found[1]}（{_day(found[2])}適用）{clause_in_japanese(found[3] or '')}"
    notes = {english.lower(): japanese for english, japanese in catalogue()["clauses"].items()}
    longest_first = "|".join(map(re.escape, sorted(notes, key=len, reverse=True)))
    return re.sub(longest_first, lambda note: notes[note[0].lower()], clause, flags=re.IGNORECASE | re.ASCII)


def _worded(message: Message, at_a_shell: bool) -> str:
    values = message.values()

    def shown(name: str, form: str | None = None) -> str:
        value = values[name]
        if form == "command" and at_a_shell:
            return f"（コマンドでは `{value}`）"
        if isinstance(value, Message) and form != "unsaid":
            return _worded(value, at_a_shell)
        return FORMS[form or ""](value)

    if message.code == JOINED:
        by = values.pop("by")
        return _SEPARATORS.get(by, by).join(shown(str(at)) for at in range(len(values)))
    parts = Formatter().parse(catalogue()[message.code])
    return "".join(words + (shown(name, form) if name else "") for words, name, form, _ in parts)


def _day(day: str) -> str:
    """With any time of day in Japan, to the minute."""
    day = re.sub(r"T(\d\d:\d\d):[\d.]+\+09:00", r" \1", day)
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\1/\2/\3", day)


def _month(month: str) -> str:
    return re.sub(r"(\d{4})-0?(\d+)", r"\1年\2月", month)


def _name(code: str) -> str:
    return str(catalogue()["names"].get(code.lower(), code))


def _field(path: str) -> str:
    """A clerk knows a field by its column's heading, and whoever sends events by its name."""
    heading = catalogue()["fields"].get(re.sub(r"\[\d+\]", "", path))
    return f"「{heading}」（`{path}`）" if heading else f"`{path}`"


_PLACES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"sheet (\d+)": r"シート\1",
    r"(?:line|row) (\d+)": r"\1行目",
    r"column (\d+)": r"\1文字目",
    r"column ([A-Z]+)": r"\1列",
    r"column ([A-Z]+) \((.+)\)": r"\1列 `\2`",
    r"supply point (\d+)": r"供給地点 \1",
    r"supply point (\d+) from (.+)": r"供給地点 \1 の\2以降",
    r"event (\d+)": r"\1件目",
    r"([-\d]+) in (\w+)": lambda found: f"{found[1]} {_name(found[2])}",
    r"(\w+) (\d+)": lambda found: f"{_name(found[1])}の{found[2]}件目",
    "end of document": "末尾",
}


def _place(place: str) -> str:
    """Readers write one for every row, so a place in a file is plain text with a form of its own."""

    def step(text: str) -> str:
        for pattern, japanese in _PLACES.items():
            if re.fullmatch(pattern, text):
                return re.sub(pattern, japanese, text)
        return text

    return _day(" ".join(map(step, place.split(", "))))


FORMS: dict[str, Callable[[str], str]] = {
    "": str,
    "day": _day,
    "month": _month,
    "name": _name,
    "names": lambda codes: " ".join(_month(_name(code)) for code in re.split(",? ", codes)),
    "plural": lambda words: _name(words.removesuffix("s").replace(" ", "_")),
    "choices": lambda choices: choices.replace("' or '", " / ").strip("'"),
    "field": _field,
    "place": _place,
    "command": lambda _: "",  # a page has buttons instead
    "unsaid": lambda _: "",  # what only English grammar needs, and a library's own English
}
