"""Free ports on loopback."""

import random
import socket
from collections.abc import Iterable, Mapping

from rating.errors import KenshinError

HOST = "127.0.0.1"
# Below the ports that the system gives to outgoing connections, which could take one while its server is down.
RANGE = range(20_000, 30_000)


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            return False
        return True


def choose_ports(names: Iterable[str], previous: Mapping[str, int]) -> dict[str, int]:
    """A port for each name: its previous one if that is still free."""
    drawn = random.SystemRandom().sample(RANGE, 200)
    spare = (port for port in drawn if port not in previous.values() and is_free(port))
    try:
        return {name: previous[name] if name in previous and is_free(previous[name]) else next(spare) for name in names}
    except StopIteration:
        raise KenshinError(f"Cannot listen on {HOST}: no port from {RANGE.start} to {RANGE[-1]} is free.") from None
