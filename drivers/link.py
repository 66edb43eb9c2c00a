"""A byte stream to a TCP endpoint or a serial port, shared by the devices on it.

Invariants:
- Whoever sends or receives holds `lock`, so one exchange runs at a time.
- `buffer` holds what has arrived on the current connection and has not been taken, up to MAX_BUFFER.
- A link that fails closes its handle at once. The next `open` goes by the endpoint's name again.
"""

from __future__ import annotations

import asyncio
import os
import time
from typing import Any, cast

from ..config.endpoints import Endpoint, SerialPort
from .base import DeviceError

MAX_BUFFER = 1 << 17


class Link:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.lock = asyncio.Lock()
        self.buffer = bytearray()
        self.last_arrival = 0.0
        # Until then, bytes on the link may be the late answer to a request that was given up.
        self.suspect_until = 0.0
        self._connection: _Connection | None = None
        self._waiter: asyncio.Future[None] | None = None

    async def open(self, timeout: float) -> bool:
        """Make sure that the link is open. True if it had to connect."""
        if self._connection:
            return False
        self.buffer.clear()
        connection = _Connection(self)
        self._connection = connection
        try:
            async with asyncio.timeout(timeout):
                connection.transport = await _connect(self.endpoint, connection)
        except Exception as error:  # pyserial also lets termios.error and ValueError through
            raise DeviceError(f"cannot open {self.endpoint}: {reason(error)}") from None
        finally:
            if connection.transport is None:
                self._connection = None
        return True

    def send(self, data: bytes) -> None:
        if not self._connection or not self._connection.transport:
            raise DeviceError(f"{self.endpoint} was closed")
        self._connection.transport.write(data)

    async def more(self, deadline: float) -> bool:
        """Wait for more bytes in `buffer`. False if the monotonic clock reaches `deadline` first."""
        size = len(self.buffer)
        if self._connection and (remaining := deadline - time.monotonic()) > 0:
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_later(remaining, self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        if len(self.buffer) != size:
            return True
        if not self._connection:
            raise DeviceError(f"{self.endpoint} was closed")
        return False

    async def settle(self) -> None:
        """Throw away whatever is left of earlier exchanges, waiting out a reply that may still come."""
        self.buffer.clear()
        while await self.more(self.suspect_until):
            self.buffer.clear()

    def drop(self) -> None:
        connection, self._connection = self._connection, None
        if connection and connection.transport and not connection.transport.is_closing():
            connection.transport.abort()
        self._wake()

    async def close(self) -> None:
        connection = self._connection
        self.drop()
        if connection and connection.transport:
            await connection.closed.wait()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


class _Connection(asyncio.Protocol):
    """One for each time the link opens, so that the last events of an old connection touch nothing."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.transport: asyncio.Transport | None = None
        self.closed = asyncio.Event()

    def data_received(self, data: bytes) -> None:
        link = self.link
        if link._connection is not self:
            return
        if len(link.buffer) > MAX_BUFFER:
            link.buffer.clear()
            link.drop()
            return
        link.buffer += data
        link.last_arrival = time.monotonic()
        link._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        if self.link._connection is self:
            self.transport = None
            self.link.drop()


async def _connect(endpoint: Endpoint, protocol: asyncio.Protocol) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    if not isinstance(endpoint, SerialPort):
        transport, _ = await loop.create_connection(lambda: protocol, endpoint.host, endpoint.port)
        return cast(asyncio.Transport, transport)

    from serial_asyncio_fast import create_serial_connection

    framing: dict[str, Any] = {"parity": endpoint.parity, "bytesize": endpoint.bytesize}
    if os.path.realpath(endpoint.path).startswith("/dev/pts/"):
        framing = {}  # a pseudo-terminal has no wire, and refuses parity
    transport, _ = await create_serial_connection(
        loop,
        lambda: protocol,
        endpoint.path,
        baudrate=endpoint.baud,
        stopbits=endpoint.stopbits,
        exclusive=True,
        **framing,
    )
    return transport


def reason(error: BaseException) -> str:
    """The cause of an I/O error, in few words."""
    if isinstance(error, TimeoutError):
        return "timed out"
    if "exclusively lock" in str(error):
        return "another program has it open"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
