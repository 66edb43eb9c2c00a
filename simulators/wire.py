"""The instrument's end of a connection or a serial line."""

import asyncio
from collections.abc import Callable


class Wire:
    def __init__(self, reader: asyncio.StreamReader, write: Callable[[bytes], None]) -> None:
        self._reader = reader
        self._write = write

    async def receive(self) -> bytes:
        """The next bytes to arrive, or none once the other end has gone."""
        return await self._reader.read(4096)

    async def send(self, device: str, data: bytes) -> None:
        """Send one whole reply, or one streamed message, from the named device."""
        self._write(data)
