"""PostgreSQL refuses to run as root. This lends it another account without opening any folder to that account."""

import os
import pwd
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, NamedTuple

from kenshin.local.undertaker import Undertaker
from rating.errors import KenshinError


class Account(NamedTuple):
    """The account that the server runs as. With no `uid`, our own."""

    uid: int | None = None
    gid: int | None = None

    @classmethod
    def for_data(cls, data: Path) -> "Account":
        if os.geteuid() != 0:
            return cls()
        if data.exists() and (owner := data.stat()).st_uid != 0:
            return cls(owner.st_uid, owner.st_gid)
        for name in ("nobody", "daemon"):
            for user in pwd.getpwall():
                if user.pw_name == name:
                    return cls(user.pw_uid, user.pw_gid)
        raise KenshinError("PostgreSQL does not run as root, and there is no user `nobody`: run as an ordinary user.")

    @property
    def process_options(self) -> dict[str, Any]:
        return {} if self.uid is None else {"user": self.uid, "group": self.gid, "extra_groups": []}

    def give(self, path: Path) -> None:
        if self.uid is not None and self.gid is not None:
            os.chown(path, self.uid, self.gid, follow_symlinks=False)

    def can_execute(self, path: Path) -> bool:
        """For a folder, whether the account can enter it. Only trying takes in ACLs and mount options."""
        command = ["/bin/sh", "-c", 'test -x "$0"', str(path)]
        return self.uid is None or subprocess.run(command, cwd="/", **self.process_options).returncode == 0

    @contextmanager
    def way_into(self, folder: Path) -> Iterator[tuple[str, int]]:
        """A path to the account's own folder that skips its parents, and the descriptor that a child needs for it."""
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            yield str(folder) if self.can_execute(folder) else f"/proc/self/fd/{descriptor}", descriptor
        finally:
            os.close(descriptor)

    @contextmanager
    def runnable(self, programs: Path) -> Iterator[Path]:
        """PostgreSQL finds its files by its real path, so programs that the account cannot reach are copied out."""
        if self.can_execute(programs / "postgres"):
            yield programs
            return
        with TemporaryDirectory(prefix="kenshin-postgres-", dir=self._public_folder()) as copy:
            undertaker = Undertaker('rm -rf -- "$1"', copy)
            try:
                yield _copy_installation(programs, Path(copy))
            finally:
                undertaker.dismiss()

    def _public_folder(self) -> Path:
        for folder in map(Path, (gettempdir(), "/tmp", "/var/tmp")):
            if self.can_execute(folder) and not os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0):
                return folder
        raise KenshinError("As root, PostgreSQL needs a folder from which any user may run programs: set TMPDIR.")


def _copy_installation(programs: Path, copy: Path) -> Path:
    """Keeps the wheel's layout, in which the programs look for shared libraries three folders up."""
    installation = programs.parent
    package = installation.parent
    target = copy / package.name / installation.name
    shutil.copytree(installation, target, ignore=shutil.ignore_patterns("include", "pgxs", "*.a"))
    if (libraries := package.with_name(f"{package.name}.libs")).is_dir():
        shutil.copytree(libraries, copy / libraries.name)
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o755)
    return target / programs.name
