"""The local stack, held by a process of its own wherever a signal is involved."""

import json
import os
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager, suppress

import asyncpg
import psutil
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAuthorizationFailedError

from kenshin.local.kafka import KafkaServer
from kenshin.local.stack import LocalStack
from rating.errors import KenshinError
from tests.support.servers import alive, environment_of, eventually, machine_settings

HOLDER = """
import json, pathlib, signal, sys, time
from kenshin.local.stack import LocalStack, Settings
signal.signal(signal.SIGINT, signal.default_int_handler)
with LocalStack(pathlib.Path(sys.argv[1]), Settings.from_environment()) as stack:
    try:
        print(json.dumps(stack.environment), flush=True)
        time.sleep(300)
    except KeyboardInterrupt:
        print("finishing", flush=True)
        sys.stdin.readline()
"""


@contextmanager
def holder_of(data):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", HOLDER, data]
    with psutil.Popen(command, env=environment_of(machine_settings()), start_new_session=True, **pipes) as holder:
        try:
            yield holder
        finally:
            with suppress(psutil.NoSuchProcess):
                holder.kill()


def listening_hosts(processes):
    servers = [process for process in processes if process.name() in ("java", "postgres")]
    sockets = [each for server in servers for each in server.net_connections()]
    return [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]


async def create_topic(address, topic):
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    await admin.start()
    await admin.create_topics([NewTopic(topic, 1, 1)])
    await admin.close()


async def write(environment, word):
    async with AIOKafkaProducer(bootstrap_servers=environment["KENSHIN_KAFKA"], enable_idempotence=True) as producer:
        await producer.send_and_wait("words", word.encode())
    connection = await asyncpg.connect(environment["KENSHIN_DATABASE_URL"])
    await connection.execute(f"CREATE TABLE IF NOT EXISTS words (word text); INSERT INTO words VALUES ('{word}')")
    await connection.close()


async def read(environment, count):
    options = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
    async with AIOKafkaConsumer("words", bootstrap_servers=environment["KENSHIN_KAFKA"], **options) as consumer:
        records = [(await consumer.getone()).value.decode() for _ in range(count)]
    connection = await asyncpg.connect(environment["KENSHIN_DATABASE_URL"])
    rows = await connection.fetchval("SELECT array_agg(word ORDER BY word) FROM words")
    await connection.close()
    return records, rows


async def test_data_and_addresses_outlive_ctrl_c_and_a_crash_but_the_servers_do_not(tmp_path):
    data = tmp_path / "検針 data, 2"
    with holder_of(data) as holder:
        environment = json.loads(holder.stdout.readline())
        family = holder.children(recursive=True)
        assert listening_hosts(holder.children()) == ["127.0.0.1"] * 3
        assert stat.S_IMODE((data / "postgres/password").stat().st_mode) == 0o600
        with pytest.raises(KenshinError, match="Another local stack is running in"):
            LocalStack(data, machine_settings()).__enter__()

        os.killpg(holder.pid, signal.SIGINT)
        assert holder.stdout.readline() == "finishing\n"
        await create_topic(environment["KENSHIN_KAFKA"], "words")
        await write(environment, "after Ctrl-C")
        holder.communicate("\n")
        assert (holder.returncode, alive(family)) == (0, [])

    with holder_of(data) as holder:
        assert json.loads(holder.stdout.readline()) == environment
        await write(environment, "before SIGKILL")
        family = holder.children(recursive=True)
        holder.kill()
        await eventually(lambda: not alive(family))

    with LocalStack(data, machine_settings()) as stack:
        words = ["after Ctrl-C", "before SIGKILL"]
        assert await read(stack.environment, 2) == (words, words)
        stack.check()
        for server in (stack.postgres, stack.kafka):
            os.kill(server.pid, signal.SIGKILL)
            await eventually(lambda server=server: not server.running)
            with pytest.raises(KenshinError, match=f"{server.name} has stopped; its log is {server.log}"):
                stack.check()


@pytest.mark.parametrize("request_to_end", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
async def test_a_signal_during_the_start_leaves_no_process_and_no_half_made_data(tmp_path, request_to_end):
    with holder_of(tmp_path) as holder:
        await eventually((tmp_path / "postgres/ports.json").exists, timeout=120)
        family = holder.children(recursive=True)
        assert family
        holder.send_signal(request_to_end)
        holder.wait()
        await eventually(lambda: not alive(family))
    assert not (tmp_path / "kafka/data").exists() or (tmp_path / "kafka/data/meta.properties").exists()


def test_when_one_server_cannot_start_the_other_is_ended_and_the_folder_is_free(tmp_path):
    before = set(psutil.Process().children())
    stack = LocalStack(tmp_path, machine_settings())
    stack.kafka.properties["num.io.threads"] = "many"
    with pytest.raises(KenshinError, match=r"Kafka did not start \(.*num.io.threads.*\); its log is .*kafka/log"):
        stack.__enter__()
    assert set(psutil.Process().children()) <= before

    stack = LocalStack(tmp_path, machine_settings())
    stack.postgres.options["work_mem"] = "plenty"
    with pytest.raises(KenshinError, match=r"PostgreSQL did not start \(.*work_mem.*\); its log is .*postgres/log"):
        stack.__enter__()
    assert set(psutil.Process().children()) <= before


def test_a_file_in_place_of_the_data_folder_is_explained(tmp_path):
    (tmp_path / "data").touch()
    with pytest.raises(KenshinError, match=r"Cannot keep the local stack's data in .*: File exists"):
        LocalStack(tmp_path / "data", machine_settings()).__enter__()


async def test_a_broker_takes_further_listeners_properties_and_users(tmp_path):
    properties = {
        "sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.guarded.scram-sha-256.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    users = ["--add-scram", "SCRAM-SHA-256=[name=clerk,password=secret]"]
    options = {"properties": properties, "listeners": {"GUARDED": "SASL_PLAINTEXT"}, "format_options": users}
    with KafkaServer(tmp_path, machine_settings(), **options) as kafka:
        await create_topic(kafka.address, "words")
        login = {"sasl_mechanism": "SCRAM-SHA-256", "sasl_plain_username": "clerk", "sasl_plain_password": "secret"}
        guarded = {"bootstrap_servers": kafka.address_of("GUARDED"), "security_protocol": "SASL_PLAINTEXT"}
        async with AIOKafkaProducer(**guarded, **login) as producer:
            with pytest.raises(TopicAuthorizationFailedError):
                await producer.send_and_wait("words", b"not allowed")
        arguments = ["--bootstrap-server", kafka.address, "--describe", "--entity-type", "users"]
        assert "clerk" in kafka.run_tool("kafka.admin.ConfigCommand", *arguments)
