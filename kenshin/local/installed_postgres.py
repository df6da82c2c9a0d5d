"""A PostgreSQL server that the machine already has. Its distributor's build gets fixes sooner than the wheel's."""

import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

from kenshin.local.unprivileged import Account

_DEBIAN = "/usr/lib/postgresql/{}/bin"


def installed_postgres(version: str, account: Account) -> Path | None:
    """The programs of that major version: on the PATH, as in a conda environment, or else where Debian puts them."""
    for folder in (*os.get_exec_path(), _DEBIAN.format(version)):
        server = Path(os.path.realpath(Path(folder, "postgres")))
        if os.access(server.with_name("initdb"), os.X_OK) and account.can_execute(server) and _major(server) == version:
            return server.parent
    return None


def _major(server: Path) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        if number := re.search(r"\d+", subprocess.check_output([server, "--version"], text=True, timeout=10)):
            return number[0]
    return None
