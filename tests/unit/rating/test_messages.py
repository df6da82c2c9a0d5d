import json
import pickle
from datetime import date

import msgspec

from rating.errors import Refused
from rating.messages import Message, edited, in_a_row, recalled, said_by, say, wording_of

WHY = say("why", "cell {cell!r} is odd", cell="{0} 山田")
WHOLE = say("whole", "{yen:,} yen on {day}: {why}.", yen=1200, day=date(2025, 7, 1), why=WHY)
ENGLISH = "1,200 yen on 2025-07-01: cell '{0} 山田' is odd."


def parts(text):
    if not isinstance(text, Message):
        return text
    return str(text), text.code, {name: parts(value) for name, value in text.values().items()}


def test_a_message_is_its_english_to_whatever_takes_a_string():
    assert (WHOLE, hash(WHOLE), f"{WHOLE}", repr(WHOLE)) == (ENGLISH, hash(ENGLISH), ENGLISH, repr(ENGLISH))
    assert json.loads(json.dumps([WHOLE])) == msgspec.json.decode(msgspec.json.encode([WHOLE])) == [ENGLISH]
    assert type(msgspec.to_builtins(WHOLE)) is type(str(WHOLE)) is str


def test_code_and_values_come_through_storage_pickling_and_an_exception():
    why = (str(WHY), "why", {"cell": "'{0} 山田'"})
    stored = recalled(ENGLISH, json.loads(json.dumps(wording_of([WHOLE, "bare", None]))))
    for kept in (WHOLE, stored, pickle.loads(pickle.dumps(WHOLE)), said_by(Refused("reason", WHOLE))):
        assert parts(kept) == (ENGLISH, "whole", {"yen": "1,200", "day": "2025-07-01", "why": why})


def test_a_text_stays_bare_without_wording_or_with_that_of_another_text():
    assert [type(recalled("Other.", wording)) for wording in (None, wording_of([WHOLE]))] == [str, str]


def test_an_edit_reaches_the_values():
    hidden = edited(in_a_row([WHOLE, "", None, "山田"]), lambda text: text.replace("山田", "…"))
    assert hidden == f"{ENGLISH} 山田".replace("山田", "…")
    assert "山田" not in repr(wording_of([hidden]))
