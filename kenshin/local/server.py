"""The life of a server that is our child process: one folder, one log, ports that stay, and no survivors."""

import os
import re
import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any, ClassVar, Self

import msgspec

from kenshin.local.extra import require_extra
from kenshin.local.files import lock, write_private
from kenshin.local.ports import choose_ports
from kenshin.local.undertaker import Undertaker
from rating.errors import KenshinError

START_SECONDS = 180
STOP_SECONDS = 30
HANDOVER_SECONDS = 10
COMPLAINT = re.compile(r"^.*(?:FATAL|PANIC|Exception|[Ee]rror\b|already in use).*$", re.MULTILINE)


class Server(ABC):
    name: ClassVar[str]
    ready_line: ClassVar[str]
    stop_signal: ClassVar[signal.Signals]
    abort_signal: ClassVar[signal.Signals]

    def __init__(self, directory: Path, port_names: Sequence[str]) -> None:
        self.directory = directory.absolute()
        self.log = self.directory / "log"
        self.ports: dict[str, int] = {}
        self._port_names = port_names
        self._process: subprocess.Popen[bytes] | None = None
        self._undertaker: Undertaker | None = None
        self._held = ExitStack()
        self._lock = -1
        self._log_start = 0
        self._cancelled = Event()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        if self._process is None:
            raise KenshinError(f"{self.name} is not running.")
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self, cancelled: Event | None = None) -> None:
        """Return once the server is ready. Another thread can set `cancelled` to make it give up."""
        if self.running:
            return
        require_extra()
        self.kill()
        self._cancelled = cancelled or Event()
        try:
            with explained(f"Cannot start {self.name}"):
                self._take_directory()
                self._prepare()
                self._launch_on_free_ports()
        except BaseException:
            self.abort()
            raise

    def stop(self) -> None:
        """Shut down in good order."""
        self._end_with(self.stop_signal)

    def abort(self) -> None:
        """Shut down at once, but unlike `kill` let PostgreSQL give its shared memory back."""
        self._end_with(self.abort_signal)

    def kill(self) -> None:
        """End all the server's processes with SIGKILL, as a crash would."""
        self._end_process()
        self._held.close()

    def check(self) -> None:
        if not self.running:
            raise KenshinError(f"The local {self.name} has stopped; its log is {self.log}.")

    @abstractmethod
    def _prepare(self) -> None:
        """Make the data directory ready, once the folder is ours alone."""

    @abstractmethod
    def _launch(self) -> None:
        """Spawn the server on `self.ports`."""

    def _take_directory(self) -> None:
        """Every process of the server inherits the lock, so having it proves that the last server is wholly gone."""
        self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = os.open(self.directory / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        self._held.callback(os.close, self._lock)
        if not lock(self._lock, HANDOVER_SECONDS):
            raise KenshinError(f"Another {self.name} is still running in {self.directory}: stop it first.")

    def _launch_on_free_ports(self) -> None:
        may_move = not self.ports
        for attempts_left in (2, 1, 0):
            if may_move:
                self.ports = choose_ports(self._port_names, self._previous_ports())
            try:
                self._launch()
                self._wait_until_ready()
                break
            except KenshinError:
                # Someone can take a port between our choosing it and the server's binding it.
                if not (may_move and attempts_left and "Address already in use" in self._new_log()):
                    raise
                self._end_process()
        write_private(self.directory / "ports.json", msgspec.json.encode(self.ports))

    def _previous_ports(self) -> dict[str, int]:
        with suppress(FileNotFoundError, msgspec.DecodeError):
            return msgspec.json.decode((self.directory / "ports.json").read_bytes(), type=dict[str, int])
        return {}

    def _spawn(self, command: Sequence[str | Path], pass_fds: Sequence[int] = (), **options: Any) -> None:
        """In a session of its own, so that Ctrl-C reaches only us, and we can finish our work before it stops."""
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._lock, *pass_fds],
                start_new_session=True,
                **options,
            )
        abort = self.abort_signal.name.removeprefix("SIG")
        self._undertaker = Undertaker(f'kill -s {abort} -- "-$1"; kill -s CONT -- "-$1"', str(self.pid))

    def _wait_until_done(self) -> None:
        """Wait for a program that sets the server up."""
        for _ in self._moments():
            if not self.running:
                break
        if self._process and self._process.returncode:
            raise self._failure()
        self._end_process()

    def _wait_until_ready(self) -> None:
        for _ in self._moments():
            if not self.running:
                raise self._failure()
            if self.ready_line in self._new_log():
                return

    def _moments(self) -> Iterator[None]:
        deadline = time.monotonic() + START_SECONDS
        while not self._cancelled.wait(0.02):
            if time.monotonic() > deadline:
                raise KenshinError(f"{self.name} was not ready after {START_SECONDS} s; its log is {self.log}.")
            yield
        raise KenshinError(f"The start of {self.name} was cancelled.")

    def _new_log(self) -> str:
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def _failure(self) -> KenshinError:
        complaint = COMPLAINT.search(self._new_log())
        why = f" ({complaint[0].strip()[:300]})" if complaint else ""
        return KenshinError(f"{self.name} did not start{why}; its log is {self.log}.")

    def _end_with(self, request: signal.Signals) -> None:
        """A server that takes too long is killed, and so is one whose wait is interrupted."""
        try:
            if self._process is not None:
                self._process.send_signal(request)
                self._process.send_signal(signal.SIGCONT)
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(STOP_SECONDS)
        finally:
            self.kill()

    def _end_process(self) -> None:
        if self._process is not None:
            if self.running:
                _kill_family(self._process.pid)
            self._process.wait()
        if self._undertaker is not None:
            self._undertaker.dismiss()
        self._process = self._undertaker = None


def _kill_family(pid: int) -> None:
    """PostgreSQL's children each lead a process group, so they are found one by one while their parent cannot fork."""
    import psutil  # type: ignore[import-untyped]

    os.kill(pid, signal.SIGSTOP)
    try:
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
    finally:
        os.kill(pid, signal.SIGKILL)


@contextmanager
def explained(failure: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        raise KenshinError(f"{failure}: {error.strerror or error}{where}.") from None
