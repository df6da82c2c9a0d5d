"""PostgreSQL from the machine's programs or else the extra's, on TCP with a generated password."""

import os
import secrets
import shutil
import signal
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from kenshin.local.extra import NEWEST_POSTGRES, postgres_bin
from kenshin.local.files import write_private
from kenshin.local.installed_postgres import installed_postgres
from kenshin.local.ports import HOST
from kenshin.local.server import Server
from kenshin.local.unprivileged import Account
from rating.errors import KenshinError

USER = "kenshin"
DATABASE = "postgres"
OPTIONS = {
    "listen_addresses": HOST,
    "unix_socket_directories": "",
    "max_connections": "200",
    "shared_buffers": "512MB",
    "work_mem": "16MB",
    "max_wal_size": "4GB",
    "checkpoint_timeout": "15min",
    "random_page_cost": "1.1",
    "jit": "off",
    "timezone": "UTC",
}


class PostgresServer(Server):
    """`options` are the server's settings. `files`, such as server.crt and server.key, go into its data directory."""

    name = "PostgreSQL"
    ready_line = "database system is ready to accept connections"
    stop_signal = signal.SIGINT
    abort_signal = signal.SIGQUIT

    def __init__(
        self,
        directory: Path,
        *,
        bin: Path | None = None,
        options: Mapping[str, str] | None = None,
        files: Mapping[str, bytes] | None = None,
    ) -> None:
        super().__init__(directory, ["postgres"])
        self.data = self.directory / "data"
        self.options = dict(options or {})
        self._bin = bin
        self._files = files or {}
        self._password_file = self.directory / "password"

    @property
    def port(self) -> int:
        return self.ports["postgres"]

    @property
    def url(self) -> str:
        return f"postgresql://{USER}:{self._password}@{HOST}:{self.port}/{DATABASE}"

    @property
    def bin(self) -> Path:
        written_by = self.data / "PG_VERSION"
        version = written_by.read_text().strip() if written_by.exists() else NEWEST_POSTGRES
        return self._bin or installed_postgres(version, Account.for_data(self.data)) or postgres_bin(version)

    def _prepare(self) -> None:
        self._account = Account.for_data(self.data)
        self._programs = self._held.enter_context(self._account.runnable(self.bin))
        if not self.data.exists():
            self._create_cluster()
        self._password = self._password_file.read_text().strip()
        self._take_over_data()
        for name, content in self._files.items():
            self._put(self.data / name, content)

    def _create_cluster(self) -> None:
        """Beside the data directory, so that an interrupted start leaves no half-made one."""
        draft = self.directory / "new"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        password = secrets.token_hex(16).encode()
        self._put(draft / "password", password)
        self._account.give(draft)
        with self._account.way_into(draft) as (path, descriptor):
            access = [f"--username={USER}", f"--pwfile={path}/password", "--auth=scram-sha-256"]
            layout = [f"--pgdata={path}/data", "--encoding=UTF8", "--locale=C", "--no-instructions"]
            self._spawn_program(descriptor, "initdb", *access, *layout)
        self._wait_until_done()
        write_private(self._password_file, password)
        (draft / "data").rename(self.data)
        shutil.rmtree(draft)

    def _take_over_data(self) -> None:
        if os.geteuid() == 0 and self.data.stat().st_uid == 0:  # as after `cp -r` by root
            for path in (*self.data.rglob("*"), self.data):
                self._account.give(path)
        self.data.chmod(0o700)
        # PostgreSQL would refuse to start if the dead server's id has since gone to another process.
        pid_file = self.data / "postmaster.pid"
        if pid := _server_named_in(pid_file):
            raise KenshinError(f"A PostgreSQL started by hand (process {pid}) is using {self.data}: stop it first.")
        pid_file.unlink(missing_ok=True)

    def _launch(self) -> None:
        options = OPTIONS | self.options | {"port": str(self.port)}
        arguments = [f"--{name}={value}" for name, value in options.items()]
        with self._account.way_into(self.data) as (path, descriptor):
            self._spawn_program(descriptor, "postgres", "-D", path, *arguments)

    def _spawn_program(self, descriptor: int, program: str, *arguments: str) -> None:
        inherited = {name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ}
        self._spawn(
            [self._programs / program, *arguments],
            pass_fds=[descriptor],
            cwd="/",
            env={"LC_ALL": "C", "TZ": "UTC", "PATH": os.defpath} | inherited,
            **self._account.process_options,
        )

    def _put(self, path: Path, content: bytes) -> None:
        write_private(path, content)
        self._account.give(path)


def _server_named_in(pid_file: Path) -> int | None:
    """The id in the file, if it is that of a live server working in the file's folder."""
    import psutil  # type: ignore[import-untyped]

    with suppress(FileNotFoundError, ValueError, psutil.Error):
        process = psutil.Process(int(pid_file.read_text().partition("\n")[0]))
        if process.name() in ("postgres", "postmaster") and pid_file.parent.samefile(process.cwd()):
            return int(process.pid)
    return None
