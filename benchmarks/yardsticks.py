"""What Kenshin is measured against, on the same records in the same topic."""

import io
import json
import logging
from importlib import resources
from tempfile import TemporaryDirectory
from time import monotonic
from urllib.parse import urlsplit

import fastavro
from aiokafka import TopicPartition

from kenshin.clients import kafka
from kenshin.settings import Settings
from schemas.topics import READINGS

SCHEMA = fastavro.parse_schema(json.loads(resources.files("schemas").joinpath("avro/readings.avsc").read_text()))
HEADER_BYTES = 10


def decode(value: bytes) -> dict:
    return fastavro.schemaless_reader(io.BytesIO(value[HEADER_BYTES:]), SCHEMA)


async def ceiling(settings: Settings, firsts: dict[TopicPartition, int], count: int) -> float:
    """aiokafka and fastavro fetch and decode, and nothing is stored. Records a second."""
    async with kafka.consumer(settings) as consumer:
        consumer.assign([tp for tp in firsts if tp.topic.endswith(READINGS)])
        for tp in consumer.assignment():
            consumer.seek(tp, firsts[tp])
        started, done = monotonic(), 0
        while done < count:
            for records in (await consumer.getmany(timeout_ms=1000, max_records=1000)).values():
                done += sum(len(decode(record.value)["wh"]) for record in records)
        return done / (monotonic() - started)


def peer(settings: Settings, firsts: dict[int, int], count: int, commit_every: int) -> float:
    """Quix Streams upserts each reading as a plain row. Records a second, from the first one that it sees."""
    import confluent_kafka
    import psycopg2
    from quixstreams import Application
    from quixstreams.sinks.community.postgresql import PostgreSQLSink

    name, topic, url = f"peer_{commit_every}", settings.topic_prefix + READINGS, urlsplit(settings.database_url)
    group = confluent_kafka.Consumer({"bootstrap.servers": settings.kafka, "group.id": name})
    group.commit(offsets=[confluent_kafka.TopicPartition(topic, *at) for at in firsts.items()], asynchronous=False)
    group.close()
    seen: list[float] = []

    def row(value: bytes) -> dict:
        if not seen:
            seen.append(monotonic())
        record = decode(value)
        return {name: record[name] for name in ("supply_point", "start", "quality", "issued_at")} | {
            "wh": record["wh"][0]
        }

    class Sink(PostgreSQLSink):
        def flush(self) -> None:
            super().flush()
            seen.append(monotonic())

    sink = Sink(
        *(url.hostname, url.port, url.path[1:], url.username, url.password, name),
        primary_key_columns=("supply_point", "start"),
        upsert_on_primary_key=True,
        include_metadata=False,
        statement_timeout_seconds=300,
    )
    with TemporaryDirectory() as state:
        options = {"commit_every": commit_every, "commit_interval": 3600, "state_dir": state, "loglevel": logging.ERROR}
        app = Application(settings.kafka, consumer_group=name, auto_create_topics=False, **options)
        app.dataframe(app.topic(topic, value_deserializer="bytes")).apply(row).sink(sink)
        app.run(count=count, timeout=30, collect=False)
    with psycopg2.connect(settings.database_url) as connection, connection.cursor() as cursor:
        cursor.execute(f"SELECT count(*) FROM {name}")
        assert cursor.fetchone() == (count,), "the peer did not store every reading"
        cursor.execute(f"DROP TABLE {name}")
    return count / (seen[-1] - seen[0])
