"""A grid-side sender of 30-minute values. It needs aiokafka, fastavro and Kenshin's .avsc files, and nothing else.

    python examples/grid_producer.py SUPPLY_POINT 2026-06-10T00:00+09:00 120 110 - 130

Each value is the Wh of one half hour, and `-` is one that is missing. KENSHIN_KAFKA names the broker.
"""

import argparse
import asyncio
import io
import os
from datetime import UTC, datetime
from pathlib import Path

import fastavro
from aiokafka import AIOKafkaProducer
from fastavro.schema import fingerprint, load_schema, to_parsing_canonical_form

SCHEMA = load_schema(Path(__file__).resolve().parents[1] / "schemas/avro/readings.avsc")
PREFIX = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(SCHEMA), "CRC-64-AVRO"))


def encode(record: dict) -> bytes:
    body = io.BytesIO()
    # Without `strict`, fastavro drops a misspelt optional field in silence.
    fastavro.schemaless_writer(body, SCHEMA, record, strict=True)
    return PREFIX + body.getvalue()


async def send(record: dict) -> None:
    """Sending a record twice is harmless, so after any doubt send it again with the same `issued_at`."""
    topic = os.environ.get("KENSHIN_TOPIC_PREFIX", "") + "meter.readings"
    broker = os.environ.get("KENSHIN_KAFKA", "localhost:9092")
    async with AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True) as producer:
        await producer.send_and_wait(topic, encode(record), key=record["supply_point"].encode())


def instant(text: str) -> datetime:
    # fastavro would take a time with no offset to be in this machine's zone.
    if (value := datetime.fromisoformat(text)).tzinfo is None:
        raise argparse.ArgumentTypeError("give the offset, as in 2026-06-10T00:00+09:00")
    return value


def slot(text: str) -> int | None:
    return None if text == "-" else int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description="Publish consecutive 30-minute values.")
    parser.add_argument("supply_point")
    parser.add_argument("start", type=instant)
    parser.add_argument("wh", type=slot, nargs="+")
    parser.add_argument("--quality", choices=["provisional", "confirmed"], default="confirmed")
    parser.add_argument("--issued-at", type=instant, default=datetime.now(UTC))
    record = vars(parser.parse_args()) | {"varh": None}
    asyncio.run(send(record))
    print(f"Sent {len(record['wh'])} half hours.")


if __name__ == "__main__":
    main()
