import re
from pathlib import Path

import pytest

from kenshin.logs import redactor
from kenshin.settings import Settings

ROOT = Path(__file__).parents[3]


def test_the_manual_lists_every_log_event_with_its_level():
    """A new event needs one row in the table "Log events" of docs/operations.md."""
    sources = [path for package in ("consumers", "kenshin", "producers") for path in (ROOT / package).rglob("*.py")]
    calls = re.compile(r'\blog\.(debug|info|warning|error|exception)\(\s*"(\w+)"')
    logged = {
        (name, level.replace("exception", "error"))
        for p in sources
        for level, name in calls.findall(p.read_text("utf-8"))
    }
    manual = (ROOT / "docs/operations.md").read_text("utf-8").partition("## Log events")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)` \| (\w+) \|", manual, re.MULTILINE)) == logged


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (Settings(kafka_password="a.*(b"), "a.*(b"),
        (Settings(kafka_key_password="a\\b\né"), repr("a\\b\né")[1:-1]),
        (Settings(console_token="検針"), repr("検針".encode())[2:-1]),
        (Settings(database_url="postgresql://u:p%40ss@db/d"), "p@ss"),
        (Settings(database_url="postgresql://u@corp:p/ss@db/d"), "p/ss"),
        (Settings(database_url="postgresql://db/d?sslpassword=p%26ss&x=1"), "p&ss"),
        (Settings(schema_registry_url="https://u:p%2Fss@registry"), "p%2Fss"),
    ],
)
def test_a_secret_is_hidden_in_any_form_in_which_a_library_may_quote_it(settings, message):
    assert redactor(settings)(f"Failed with {message} today.") == "Failed with *** today."
