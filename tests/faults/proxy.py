"""A TCP proxy on loopback in front of the tests' PostgreSQL, which can cut a connection at its COMMIT."""

import asyncio
import re
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

REQUEST = re.compile(rb"(cut-before|cut-after) commit at [a-z-]+")
"""A connection asks for its own cut, by sending this in a query."""

COMMIT = b"Q\0\0\0\x0cCOMMIT;\0"
COMMITTED = b"C\0\0\0\x0bCOMMIT\0"


class Proxy:
    def __init__(self, database_url):
        self.outcomes = defaultdict(list)
        """By request: whether each was carried out, or the connection ended some other way first."""
        self.url = None
        self._target = urlsplit(database_url)
        self._links = set()

    def lead_to(self, database_url):
        """For new connections, as a name does after a failover."""
        self._target = urlsplit(database_url)

    @asynccontextmanager
    async def serving(self):
        async with await asyncio.start_server(self._accept, "127.0.0.1", 0) as server:
            account = self._target.netloc.rpartition("@")[0]
            self.url = self._target._replace(
                netloc=f"{account}@127.0.0.1:{server.sockets[0].getsockname()[1]}"
            ).geturl()
            try:
                yield self
            finally:
                for link in self._links:
                    link.cancel()
                await asyncio.gather(*self._links, return_exceptions=True)

    def _accept(self, reader, writer):
        link = asyncio.create_task(self._link(reader, writer))
        self._links.add(link)
        link.add_done_callback(self._links.discard)

    async def _link(self, from_client, to_client):
        request, is_committing, is_cut = None, False, False

        async def upstream():
            nonlocal request, is_committing, is_cut
            while data := await from_client.read(1 << 16):
                request = request or REQUEST.search(data)
                is_committing = request and COMMIT in data
                if is_committing and request[1] == b"cut-before":
                    is_cut = True
                    return
                to_server.write(data)

        async def downstream():
            nonlocal is_cut
            while data := await from_server.read(1 << 16):
                if is_committing and COMMITTED in data:
                    is_cut = True
                    return
                to_client.write(data)

        to_server, pumps = None, []
        try:
            with suppress(OSError):
                from_server, to_server = await asyncio.open_connection(self._target.hostname, self._target.port)
                pumps = [asyncio.create_task(pump()) for pump in (upstream, downstream)]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if request:
                self.outcomes[request[0].decode()].append(is_cut)
            for writer in filter(None, (to_client, to_server)):
                writer.close()
            for pump in pumps:
                pump.cancel()
            await asyncio.gather(*pumps, return_exceptions=True)
