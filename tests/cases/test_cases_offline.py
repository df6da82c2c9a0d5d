"""Each folder is a worked case: its events, and the charges that they must give."""

import json
from pathlib import Path

import msgspec
import pytest

from rating.events import Event
from tests.support.builders import rate

CASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))


def key(charge):
    return charge["contract_id"], charge["kind"], charge.get("bill_month"), charge.get("reference")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_gives_its_charges_and_no_others(case):
    events = msgspec.json.Decoder(Event).decode_lines((case / "events.jsonl").read_bytes())
    wanted = json.loads((case / "expected.json").read_bytes())
    expected = {key(charge): charge for charge in wanted["charges"]}

    rating = rate(events)

    charges = {key(charge): charge for charge in msgspec.to_builtins(rating.charges)}
    holds = sorted([hold.contract_id or "", hold.bill_month or "", hold.reason] for hold in rating.holds)
    assert holds == sorted(wanted.get("holds", holds))
    assert charges.keys() == expected.keys()
    assert {name: {field: charges[name][field] for field in want} for name, want in expected.items()} == expected
