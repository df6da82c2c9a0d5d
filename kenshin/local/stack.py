"""Kafka and PostgreSQL together, with their data in one folder."""

from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from typing import Self

from kenshin.local.extra import require_extra
from kenshin.local.files import lock
from kenshin.local.kafka import KafkaServer
from kenshin.local.postgres import PostgresServer
from kenshin.local.server import explained
from kenshin.settings import Settings, variable
from rating.errors import KenshinError


class LocalStack:
    """Both servers run inside a `with` block. They end with this process, however that ends."""

    def __init__(self, data: Path, settings: Settings) -> None:
        self.data = data.absolute()
        self.kafka = KafkaServer(self.data / "kafka", settings)
        self.postgres = PostgresServer(self.data / "postgres")

    def __enter__(self) -> Self:
        require_extra()
        with ExitStack() as held:
            self._take_directory(held)
            _ = self.kafka.jars  # fetched in this thread, where Ctrl-C can interrupt it
            held.callback(self.kafka.stop)
            held.callback(self.postgres.stop)
            try:
                self._start_both()
            except BaseException:
                self.abort()
                raise
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def environment(self) -> dict[str, str]:
        return {variable("kafka"): self.kafka.address, variable("database_url"): self.postgres.url}

    def check(self) -> None:
        """Raise if a server has died."""
        self.kafka.check()
        self.postgres.check()

    def abort(self) -> None:
        """End both servers at once, for when the data will be thrown away."""
        self.kafka.abort()
        self.postgres.abort()

    def _take_directory(self, held: ExitStack) -> None:
        with explained(f"Cannot keep the local stack's data in {self.data}"):
            self.data.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = held.enter_context((self.data / "lock").open("ab"))
            if not lock(file.fileno()):
                raise KenshinError(f"Another local stack is running in {self.data}: stop it, or use another folder.")

    def _start_both(self) -> None:
        cancelled = Event()
        with ThreadPoolExecutor() as pool:
            try:
                for start in as_completed(pool.submit(each.start, cancelled) for each in (self.kafka, self.postgres)):
                    start.result()
            finally:
                cancelled.set()
