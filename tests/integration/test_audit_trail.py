"""What commands leave in the audit trail, and that nobody can take it out again."""

import csv
import io

import pytest
from msgspec import json, structs

from kenshin.console.server import in_background
from rating.errors import KenshinError
from schemas.topics import RETAIL
from tests.support import builders as b
from tests.support.desk import Person, json_lines, with_console_rights
from tests.support.service import Service, running

TABLES = {"trail": "actor", "trail_facts": "keys", "trail_outcomes": "outcome"}


async def test_commands_leave_who_did_what_and_the_events_and_those_that_only_read_leave_nothing(settings, tmp_path):
    events = [b.low_prices(), b.low_contract(contract_id="GAP"), b.flat_readings("2026-05-11", "2026-06-10", 250)]
    (file := tmp_path / "june.jsonl").write_bytes(json_lines(events))
    with running(settings) as service:
        await service.send_raw(RETAIL, [b"not Avro"])
        service.command("send", "--wait", file)
        service.command("close", "--contract", "GAP", "--month", "2026-06", "--yes")
        service.command("dead-letters", "dismiss", "1")
        service.command("holds")
    with in_background(structs.replace(settings, console_port=0)) as url, Person(url) as reader:

        def found(**search):
            return [json.decode(line) for line in reader.get("/audit.jsonl", params=search).content.splitlines()]

        dismissal, closing, sending = found()
        assert [(one["via"], one["action"]) for one in (dismissal, closing, sending)] == [
            ("command", action) for action in ("dead-letters dismiss", "close", "send")
        ]
        assert sending["outcome"]["events"] == {"price_list": 1, "contract": 1, "readings": 1}
        assert sum(span["end"] - span["first"] for span in sending["outcome"]["offsets"]) == 3
        assert dismissal["outcome"]["results"] == {"dismissed": [1]}
        assert json.decode(reader.get(f"/audit/{closing['id']}/events.jsonl").content)["method"] == "fill_gaps"
        assert (found(text="GAP"), found(text="JUNE.json")) == ([closing, sending], [sending])
        assert (found(action="close"), found(last="2020-01-01")) == ([closing], [])
        rows = csv.DictReader(io.StringIO(reader.get("/audit.csv").content.decode("utf-8-sig")))
        assert [(row["actor"], row["outcome"]) for row in rows] == [(sending["actor"], "done")] * 3
        assert reader.get(f"/audit/{dismissal['id']}?lang=ja").status_code == 200


async def test_the_trail_refuses_a_change_from_its_owner_and_the_console_cannot_get_round_that(settings):
    owner = Service(settings)
    owner.command("migrate")
    changes = [
        change
        for table, column in TABLES.items()
        for change in (f"UPDATE {table} SET {column} = NULL", f"DELETE FROM {table}", f"TRUNCATE {table} CASCADE")
    ]
    for change in changes:
        with pytest.raises(KenshinError, match="only ever added to"):
            await owner.fetch(change)
    ways_round = [
        *("DROP TRIGGER append_only ON trail", "SET session_replication_role = replica", "DELETE FROM charges"),
        "INSERT INTO trail (at, actor, via, action, details) VALUES ('2020-01-01', '', 'console', '', '{}')",
    ]
    with with_console_rights(settings) as limited:
        for change in changes + ways_round:
            with pytest.raises(KenshinError, match=r"permission denied|must be owner"):
                await Service(limited).fetch(change)
