"""Every message has both languages. These read the source, so a message need not be raised to be checked."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path
from string import Formatter

import pytest

from kenshin import japanese
from kenshin.japanese import FORMS, catalogue, in_japanese
from rating.messages import in_a_row, recalled, say

ROOT = Path(japanese.__file__).parents[2]
PACKAGES = ("rating", "schemas", "store", "consumers", "producers", "kenshin")


@pytest.fixture(scope="module")
def sources():
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8")) for path in paths}


def calls(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            yield getattr(node.func, "id", None) or getattr(node.func, "attr", None), node


@pytest.fixture(scope="module")
def messages(sources):
    """Each `say(code, english, ...)` and `partial(say, code, english)`: its place, code, English and given values."""
    found = []
    for path, tree in sources.items():
        for name, call in calls(tree):
            if name == "say" and len(call.args) == 2:
                texts, given = call.args, {keyword.arg for keyword in call.keywords}
            elif name == "partial" and getattr(call.args[0], "id", None) == "say":
                texts, given = call.args[1:], None
            else:
                continue
            assert all(isinstance(text, ast.Constant) for text in texts), f"{path}:{call.lineno} needs literal texts"
            found.append((f"{path}:{call.lineno}", *(text.value for text in texts), given))
    return found


def values_of(template):
    return {name for _, name, _, _ in Formatter().parse(template) if name is not None}


def texts():
    return {code: text for code, text in catalogue().items() if isinstance(text, str)}


def test_every_message_has_japanese_and_no_japanese_is_left_over(messages):
    assert [(place, code) for place, code, _, _ in messages if code not in texts()] == []
    assert texts().keys() - {code for _, code, _, _ in messages} == set()


def test_both_languages_take_the_values_that_are_given(messages):
    for place, code, english, given in messages:
        assert values_of(texts().get(code, english)) == values_of(english), (place, code)
        assert given in (None, values_of(english)), (place, code)


def test_a_code_has_one_text_in_each_language(messages):
    files = Path(japanese.__file__).parent.glob("*.toml")
    in_files = Counter(code for file in files for code in tomllib.loads(file.read_text(encoding="utf-8")))
    in_source = Counter(code for code, _ in {(code, english) for _, code, english, _ in messages})
    assert [code for counts in (in_files, in_source) for code, count in counts.items() if count > 1] == []


def test_the_japanese_names_known_forms_and_neither_a_command_nor_an_option():
    for code, text in texts().items():
        assert {form for _, name, form, _ in Formatter().parse(text) if name} <= FORMS.keys(), code
        assert not re.search(r"kenshin [a-z]|--[a-z]", text), code


def test_what_has_no_japanese_here_is_not_made_up():
    later = recalled("New.", {"New.": {"code": "of_a_later_release", "values": {}}})
    assert [in_japanese(text) for text in ("Bare.", later, in_a_row([say("unknown", "One."), later]))] == [None] * 3
