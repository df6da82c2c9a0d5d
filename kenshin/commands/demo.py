import asyncio
import signal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from msgspec import structs

from kenshin import logs
from kenshin.demo.tour import Tour
from kenshin.local.extra import require_extra
from kenshin.local.stack import LocalStack
from kenshin.service import worker
from kenshin.service.signals import stop_on_signal
from kenshin.settings import Settings


def command(
    serve: Annotated[bool, typer.Option("--serve", help="Then keep the console up, with a month to finish.")] = False,
) -> None:
    """Start a real Kafka and PostgreSQL in a temporary folder, stream a generated portfolio through the service, and
    show what comes out on its topics. Nothing is kept but the downloaded Kafka jars.
    """
    require_extra()
    given = Settings.from_environment()
    print("Kenshin demo. The customers, readings and prices are generated: none of them is real.")
    print("Starting Kafka, PostgreSQL and the service.", flush=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with TemporaryDirectory(prefix="kenshin-demo-") as data, LocalStack(Path(data), given) as stack:
        # Whatever the shell has set for a real installation stays out of it.
        settings = Settings(kafka=stack.kafka.address, database_url=stack.postgres.url, partitions=1, console_port=0)
        logs.configure(structs.replace(settings, log_level="error", log_format="text"))
        with worker.in_background(settings) as service:
            service.wait_until_ready()
            tour = Tour(settings, is_live=serve)
            asyncio.run(tour.show())
            if serve:
                _serve(settings, service, tour, Path(data))
            else:
                print(
                    "Next: `kenshin demo --serve` shows all this in the console, and `kenshin up` takes your own files."
                )
        stack.abort()


def _serve(settings: Settings, service: worker.Worker, tour: Tour, folder: Path) -> None:
    from kenshin.console import server

    files = asyncio.run(tour.leave_work(folder))
    print("6. Eight more customers leave the console's work list a doubt, a gap, a period without data, a missing")
    print("price, a dead letter and arrears. One is on a market-linked plan. Upload these to finish the month:\n")
    print(*(f"  {file}" for file in files), "", sep="\n")
    stop_on_signal(service.stopping, settings.shutdown_seconds)
    with server.in_background(settings, local=True) as url:
        print(f"The console is at {url}, with live readings flowing. Ctrl-C stops it.", flush=True)
        asyncio.run(tour.flow(service.stopping))
