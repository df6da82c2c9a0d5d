"""Listening, starting and stopping."""

import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from ipaddress import ip_address

import uvicorn
import uvloop

from kenshin.console.app import build
from kenshin.console.database import Database
from kenshin.console.guard import Guard
from kenshin.settings import Settings
from rating.errors import KenshinError


@contextmanager
def in_background(settings: Settings) -> Iterator[str]:
    """The console on a thread of this process. Gives its base URL once it answers, whether or not the database does."""
    database = Database(settings)
    config = uvicorn.Config(
        Guard(build(database), settings.console_token, settings.console_host),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="critical",  # the application logs its own failures
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=max(int(settings.shutdown_seconds / 4), 1),
    )
    server = uvicorn.Server(config)
    with _listening(settings) as listener:
        url, ended = _url(listener), Future[None]()
        thread = threading.Thread(target=_run, args=(server, listener, database, ended), name="console", daemon=True)
        thread.start()
        try:
            while not server.started and not ended.done():
                thread.join(0.01)
            if ended.done():
                ended.result()
            yield url
        finally:
            server.should_exit = True
            thread.join(settings.shutdown_seconds)


def _run(server: uvicorn.Server, listener: socket.socket, database: Database, ended: Future[None]) -> None:
    async def serve() -> None:
        async with database.opened():
            await server.serve([listener])

    try:
        ended.set_result(uvloop.run(serve()))
    except BaseException as error:
        ended.set_exception(error)


def _listening(settings: Settings) -> socket.socket:
    host, port = settings.console_host, settings.console_port
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        if not settings.console_token and not ip_address(address[0]).is_loopback:
            raise KenshinError(f"The console will not listen on {host} without a token: set KENSHIN_CONSOLE_TOKEN.")
        both = family == socket.AF_INET6 and ip_address(address[0]).is_unspecified and socket.has_dualstack_ipv6()
        return socket.create_server(address, family=family, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        why = (getattr(error, "strerror", None) or "not a host name").partition(" (")[0]
        raise KenshinError(
            f"The console cannot listen on {host}:{port} (KENSHIN_CONSOLE_HOST, KENSHIN_CONSOLE_PORT): {why}."
        ) from None


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
