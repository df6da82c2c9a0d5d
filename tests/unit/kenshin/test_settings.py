import re
import subprocess
import sys
from pathlib import Path

import pytest

from kenshin.clients.kafka import client_options
from kenshin.settings import Settings, unknown_variables, variable
from rating.errors import KenshinError

MANUAL = Path(__file__).parents[3] / "docs" / "settings.md"


def test_the_manual_lists_every_setting_with_its_default():
    rows = dict(re.findall(r"(?m)^\| `(KENSHIN_\w+)` \| (?:`([^`]+)` )?\|", MANUAL.read_text(encoding="utf-8")))
    defaults = {variable(name): getattr(Settings(), name) for name in Settings.__struct_fields__}
    assert {name: bool(text) for name, text in rows.items()} == {n: v not in (None, "") for n, v in defaults.items()}
    assert Settings.from_environment(rows) == Settings()


@pytest.mark.parametrize(
    ("name", "text", "form"),
    [
        (
            "KENSHIN_KAFKA_SASL_MECHANISM",
            "s3cret",
            "one of PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER, AWS_MSK_IAM",
        ),
        ("KENSHIN_LOG_FORMAT", "xml", "one of json, text"),
        ("KENSHIN_CREATE_TOPICS", "no", "true or false"),
        ("KENSHIN_REPLICATION_FACTOR", "0", "a whole number above 0, up to 1,000,000"),
        ("KENSHIN_CONSOLE_PORT", "tcp://console:80", "a whole number from 0, up to 65,535"),
        ("KENSHIN_SHUTDOWN_SECONDS", "nan", "a number above 0, up to 1,000,000"),
        ("KENSHIN_TOPIC_PREFIX", "staging.\n", "at most 200 letters, digits, dots, hyphens and underscores"),
        ("KENSHIN_KAFKA_PASSWORD", "s3cret\udcff", "text in UTF-8"),
    ],
)
def test_a_value_of_the_wrong_form_is_told_the_right_one_and_never_quoted(name, text, form):
    with pytest.raises(KenshinError) as raised:
        Settings.from_environment({name: text})
    assert str(raised.value) == f"{name} must be {form}."


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"kafka": "user:s3cret@broker:9092"}, "must look like"),
        ({"kafka": "SASL_SSL://broker:9092"}, "must look like"),
        ({"kafka": "broker:9092,"}, "must look like"),
        ({"kafka": "broker:99999"}, "must look like"),
        ({"kafka_password": "s3cret"}, "is PLAINTEXT"),
        ({"kafka_ca_file": "ca.pem"}, "is PLAINTEXT"),
        ({"kafka_security_protocol": "SASL_PLAINTEXT", "kafka_password": "s3cret"}, "needs both"),
    ],
)
def test_kafka_settings_that_cannot_be_meant_are_refused_before_connecting(changes, said):
    with pytest.raises(KenshinError, match=said) as raised:
        client_options(Settings(**{"kafka": "broker:9092"} | changes))
    assert "s3cret" not in str(raised.value)


def test_brokers_may_be_names_or_addresses_with_or_without_a_port():
    addresses = ["b-1.kafka_a.example.com:9093", "kafka", "127.0.0.1:9092", "[::1]:9092"]
    assert client_options(Settings(kafka=", ".join(addresses)))["bootstrap_servers"] == addresses


def test_only_variables_that_look_like_ours_and_are_not_get_a_warning():
    names = ["KENSHIN_KAFKA", "KENSHIN", "KENSHIN_TEST_KAFKA", "HOME", "KENSHIN_ZZZ", "kenshin_group"]
    assert unknown_variables(dict.fromkeys(names, "s3cret")) == [
        "KENSHIN_ZZZ is not a setting, and has no effect.",
        "kenshin_group is not a setting, and has no effect. Did you mean KENSHIN_GROUP?",
    ]


def test_a_command_warns_of_a_misspelt_variable():
    command = [sys.executable, "-m", "kenshin", "charges"]
    said = subprocess.run(command, env={"KENSHIN_DATABSE_URL": "s3cret"}, capture_output=True, text=True).stderr
    assert "Did you mean KENSHIN_DATABASE_URL?" in said
    assert "s3cret" not in said
