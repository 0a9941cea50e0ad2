"""A network link that a test can cut."""

import asyncio
from contextlib import suppress

from tests.support.servers import HOST, free_port


class Relay:
    """Passes connections on to a loopback port. While `cut`, bytes vanish, as on a radio link, and nobody is told."""

    def __init__(self, target_port):
        self.port, self._target_port = free_port(), target_port
        self._cut = False
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connected, HOST, self.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self._drop_connections()

    def cut(self):
        self._cut = True

    def mend(self):
        """A stream that has lost bytes cannot go on, so both ends now learn that it is dead."""
        if self._cut:
            self._drop_connections()
        self._cut = False

    def _drop_connections(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _connected(self, near_reader, near_writer):
        writers = {near_writer}
        self._writers |= writers
        try:
            with suppress(OSError, asyncio.CancelledError):
                far_reader, far_writer = await asyncio.open_connection(HOST, self._target_port)
                writers.add(far_writer)
                self._writers |= writers
                await asyncio.gather(self._pass_on(near_reader, far_writer), self._pass_on(far_reader, near_writer))
        finally:
            self._writers -= writers
            for writer in writers:
                writer.close()

    async def _pass_on(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if not self._cut and not writer.is_closing():
                    writer.write(data)
                    await writer.drain()
        writer.close()
