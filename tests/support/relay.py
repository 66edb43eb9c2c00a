"""A TCP relay to a loopback port, whose link can die without a word."""

import asyncio
from contextlib import suppress

from .ports import free_port


class Relay:
    def __init__(self, target, tls=None):
        self.port = free_port()
        self.dead = False  # connections that carry anything while this is set never carry anything again
        self.accepted = 0
        self._target = target
        self._tls = tls
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port, ssl=self._tls)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.sleep(0)

    async def _serve(self, reader, writer):
        self.accepted += 1
        self._writers.append(writer)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
        self._writers.append(far_writer)
        severed = False

        async def pump(source, sink):
            nonlocal severed
            with suppress(OSError):
                while data := await source.read(65536):
                    if not (severed := severed or self.dead):
                        sink.write(data)
            if not severed:
                sink.close()

        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))
