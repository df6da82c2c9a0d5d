import os
import shlex
import signal
from pathlib import Path
from typing import Annotated

import typer
from msgspec import structs

from kenshin import logs, worker
from kenshin.local.stack import LocalStack
from kenshin.settings import Settings
from kenshin.signals import stop_on_signal


def command(
    data: Annotated[Path, typer.Option(help="The folder for the servers' data, which outlives a restart.")] = Path(
        "kenshin-data"
    ),
) -> None:
    """Run Kafka, PostgreSQL, the service and the console on loopback until Ctrl-C.

    Once all is ready, DIR/env has the settings that other commands need.
    """
    given = Settings.from_environment()
    logs.configure(given)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with LocalStack(data, given) as stack:
        env_file = stack.data / "env"
        env_file.unlink(missing_ok=True)
        settings = structs.replace(given, kafka=stack.kafka.address, database_url=stack.postgres.url)
        try:
            with worker.in_background(settings) as service:
                stop_on_signal(service.stopping, 2 * settings.shutdown_seconds)
                service.wait_until_ready()
                _write_env(env_file, stack.environment)
                print(
                    f"Kenshin is up. In another shell:\n\n    set -a; . {shlex.quote(str(env_file))}; set +a\n",
                    flush=True,
                )
                while not service.stopping.wait(0.5):
                    stack.check()
        finally:
            env_file.unlink(missing_ok=True)
    if service.failure:
        raise service.failure


def _write_env(path: Path, variables: dict[str, str]) -> None:
    """Whole or not at all, since its presence says that all is ready. It holds the database's password."""
    partial = path.with_suffix(".partial")
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as file:
        file.writelines(f"{name}={shlex.quote(value)}\n" for name, value in variables.items())
    partial.replace(path)
