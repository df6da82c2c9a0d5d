import os
import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from msgspec import structs

from kenshin import logs
from kenshin.console import server
from kenshin.local.stack import LocalStack
from kenshin.service import worker
from kenshin.service.signals import stop_on_signal
from kenshin.settings import Settings, variable

DataOption = Annotated[Path, typer.Option(help="The folder for the servers' data, which outlives a restart.")]


def command(data: DataOption = Path("kenshin-data")) -> None:
    """Run Kafka, PostgreSQL, the service and the console on loopback until Ctrl-C.

    Once all is ready, DIR/env has the settings that other commands need.
    """
    given = Settings.from_environment()
    logs.configure(given)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with LocalStack(data, given) as stack:
        (stack.data / "env").unlink(missing_ok=True)
        settings = _on_stack(given, stack)
        with worker.in_background(settings) as service, server.in_background(settings, local=True) as url:
            stop_on_signal(service.stopping, 2 * settings.shutdown_seconds)
            service.wait_until_ready()
            prefix = {variable("topic_prefix"): settings.topic_prefix} if settings.topic_prefix else {}
            with _env_file(stack.data / "env", stack.environment | {variable("console_url"): url} | prefix) as path:
                print(f"Kenshin is up, with its console at {url}. In another shell:")
                print(f"\n    set -a; . {shlex.quote(str(path))}; set +a\n", flush=True)
                while not service.stopping.wait(0.5):
                    stack.check()
    if service.failure:
        raise service.failure


def _on_stack(given: Settings, stack: LocalStack) -> Settings:
    """The shell may be set up for a real cluster, whose credentials and replication do not fit this broker."""
    theirs = [name for name in Settings.__struct_fields__ if name.startswith("kafka_")]
    defaults = {name: getattr(Settings(), name) for name in (*theirs, "create_topics", "replication_factor")}
    console_port = given.console_port if os.environ.get(variable("console_port")) else 0
    servers = {"kafka": stack.kafka.address, "database_url": stack.postgres.url}
    return structs.replace(given, **defaults, **servers, console_port=console_port)


@contextmanager
def _env_file(path: Path, variables: dict[str, str]) -> Iterator[Path]:
    """Whole or not there at all, since its presence says that all is ready. It holds the database's password."""
    partial = path.with_suffix(".partial")
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as file:
        file.writelines(f"{name}={shlex.quote(value)}\n" for name, value in variables.items())
    try:
        yield partial.replace(path)
    finally:
        path.unlink(missing_ok=True)
