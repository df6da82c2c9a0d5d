"""The real PgBouncer, on loopback in front of a test's database."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urlsplit

import pytest
from msgspec import structs

from tests.support.operating import until


@contextmanager
def behind_pgbouncer(settings, **options):
    """The same settings, by way of a PgBouncer with its defaults but for these options."""
    if not (program := shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")):
        pytest.skip("Install Debian's package pgbouncer.")
    url = urlsplit(settings.database_url)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with TemporaryDirectory() as folder:
        users, config = Path(folder, "users"), Path(folder, "pgbouncer.ini")
        options |= {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": "", "auth_file": users}
        lines = [f"{name} = {value}" for name, value in options.items()]
        server = f"* = host={url.hostname} port={url.port}"
        config.write_text("\n".join(["[databases]", server, "[pgbouncer]", "auth_type = md5", *lines, ""]))
        users.write_text(f'"{url.username}" "{unquote(url.password)}"\n')
        user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        if user:
            shutil.chown(folder, user)
        with subprocess.Popen([program, "--quiet", config], user=user) as process:
            try:
                until(lambda: _is_listening(port))
                netloc = f"{url.netloc.rpartition('@')[0]}@127.0.0.1:{port}"
                yield structs.replace(settings, database_url=url._replace(netloc=netloc).geturl())
            finally:
                process.kill()


def _is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False
