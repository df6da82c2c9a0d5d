"""Topics that someone else made, with settings under which records are lost."""

import pytest
from aiokafka.admin import NewTopic
from structlog.testing import capture_logs

from kenshin.clients import kafka, topic_settings
from kenshin.clients.topic_setup import ensure_topics
from kenshin.commands.status import check_all
from schemas.topics import ALERTS, CHARGES, DEAD_LETTERS, GRID, READINGS
from tests.support.operating import kenshin
from tests.support.service import running

DAY = 24 * 3600 * 1000


async def make(settings, topic, **config):
    async with kafka.admin_client(settings) as admin:
        named = {name.replace("_", "."): str(value) for name, value in config.items()}
        await admin.create_topics([NewTopic(settings.topic_prefix + topic, 1, 1, topic_configs=named)])
        await ensure_topics(admin, settings, [topic])


async def test_migrate_status_and_the_log_name_each_setting_that_loses_records(settings):
    await make(settings, READINGS, cleanup_policy="compact")
    await make(settings, CHARGES, retention_ms=7 * DAY)
    await make(settings, GRID, retention_bytes=10**9)
    said = kenshin(settings, "migrate")
    assert said.returncode == 1
    for words in ("meter.readings: cleanup.policy is compact", "Set cleanup.policy=delete", "Set retention.ms=-1"):
        assert words in said.stderr
    found = [(c.state, c.finding.partition(", so")[0]) for c in await check_all(settings) if c.name == "topics"]
    assert found == [
        ("failing", f"{settings.topic_prefix}billing.charges: retention.ms is 604800000"),
        ("failing", f"{settings.topic_prefix}meter.readings: cleanup.policy is compact"),
        ("attention", f"{settings.topic_prefix}grid.events: retention.bytes is 1000000000"),
    ]
    with capture_logs() as logged, running(settings):
        assert sum(entry["event"] == "topic_misconfigured" for entry in logged) == 3


async def test_migrate_only_warns_of_a_setting_whose_loss_would_show(settings):
    await make(settings, READINGS, retention_ms=7 * DAY)
    said = kenshin(settings, "migrate")
    assert (said.returncode, "a backup older than that cannot catch up" in said.stderr) == (0, True)


@pytest.mark.parametrize(
    ("topic", "setting", "value", "replicas", "loses_records"),
    [
        (CHARGES, "cleanup.policy", "compact,delete", 1, [True]),
        (ALERTS, "cleanup.policy", "compact", 1, [False]),
        (CHARGES, "retention.bytes", "1073741824", 1, [True]),
        (CHARGES, "retention.ms", str(3650 * DAY), 1, [False]),
        (READINGS, "retention.ms", str(35 * DAY), 1, []),
        (READINGS, "retention.ms", "-1", 1, []),
        (ALERTS, "retention.ms", str(DAY), 1, []),
        (DEAD_LETTERS, "max.message.bytes", "100000", 1, [False]),
        (READINGS, "min.insync.replicas", "1", 3, [False]),
        (READINGS, "min.insync.replicas", "1", 2, []),
        (READINGS, "unclean.leader.election.enable", "true", 2, [False]),
        (READINGS, "unclean.leader.election.enable", "true", 1, []),
    ],
)
def test_what_each_setting_costs(topic, setting, value, replicas, loses_records):
    found = topic_settings._departures(topic, {setting: value}, replicas, wanted_replicas=replicas)
    assert [departure.loses_records for departure in found] == loses_records


def test_fewer_replicas_than_the_cluster_could_keep_are_named():
    [found] = topic_settings._departures(READINGS, {}, replicas=2, wanted_replicas=3)
    assert (found.setting, found.value, found.wanted) == ("replication.factor", "2", "3")
