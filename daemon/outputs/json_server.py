"""Scans as lines of JSON ended by CRLF, which LabVIEW's TCP Read takes one at a time."""

import asyncio
import socket

from ..tasks import race
from .raw_server import RawServer

# Whatever waits in the system's buffer is older than the newest scan, so the buffer is kept small.
SEND_BUFFER = 8192
MAX_HEARD = 4096


class JsonServer(RawServer):
    SECTION = "json_server"

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
        writer.transport.set_write_buffer_limits(0)
        await race(self._send(writer), _ignore(reader))

    async def _send(self, writer: asyncio.StreamWriter) -> None:
        seq = 0
        while True:
            scan = await self.hub.newest_after(seq)
            seq = scan.seq
            # A client that reconnects after each silence would otherwise get one old scan for ever.
            if not self.hub.stalled:
                writer.write(scan.json + b"\r\n")
                await writer.drain()


async def _ignore(reader: asyncio.StreamReader) -> None:
    """Returns when the client has said too much. One that only closes its sending half is still served."""
    heard = 0
    while data := await reader.read(MAX_HEARD):
        if (heard := heard + len(data)) > MAX_HEARD:
            return
    await asyncio.Event().wait()


OUTPUT = JsonServer
