"""A byte stream to a TCP endpoint or a serial port, shared by the devices on it.

Invariants:
- Whoever sends or receives holds `lock`, so one exchange runs at a time. Only on an `idle` link may a driver
  be its `listener` instead.
- `buffer` holds what has arrived on the current connection and has not been taken, up to MAX_BUFFER.
- A link that fails closes its handle at once. The next `open` goes by the endpoint's name again.
- What a link knows of its devices outlasts its connections, and a reload of the rig.
"""

from __future__ import annotations

import asyncio
import math
import os
import socket
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

from ..config import Fault
from ..config.devices.base import DeviceTable, PolledTable
from ..config.endpoints import Endpoint, SerialPort
from ..config.rig import Device
from .errors import ClosedError, DeviceError, NoAnswerError
from .serial_port import check_parity, close_unwanted, send_keyed
from .serial_port import open_port as _open_port

MAX_BUFFER = 1 << 17
READ_SIZE = 1 << 15
MAX_OVERDUE = 1.0
MAX_TIMED = 4096  # bytes of a reply of unknown length that are given their time on the wire
# A connection that the other end closes this soon after a reply was closed because of it.
HANG_UP = 0.1

T = TypeVar("T")


class Link:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.lock = asyncio.Lock()
        self.buffer = bytearray()
        self.last_arrival = 0.0
        # Until then, bytes on the link may be the late answer to a request that was given up.
        self.suspect_until = 0.0
        self.opened = 0.0  # when the current connection was made
        # How long the link can be held up before a reading on it is in danger of going stale.
        self.slack = math.inf
        self.devices: Sequence[Device] = ()
        # Called when bytes arrive or the link closes, in place of a task that waits in `more`.
        self.listener: Callable[[], None] | None = None
        self._silences = 0
        self._hangs_up = False  # the other end closes the connection after each reply
        self._shared: dict[object, Any] = {}
        self._connection: _Connection | None = None
        self._closing: _Connection | None = None
        self._opening: Future[Any] | None = None
        self._waiter: asyncio.Future[None] | None = None

    def serve(self, devices: Sequence[Device]) -> None:
        """Note the devices that are on the link now. Their line settings hold from the next `open`."""
        self.devices = devices
        self.slack = min(((device.max_age - device.period) / 2 for device in devices), default=math.inf)
        if devices:
            self.endpoint = devices[0].table.url.endpoint

    @property
    def idle(self) -> bool:
        """Whether it is open, has one device, and may be sent a request at once."""
        if self.buffer or self._hangs_up or self.lock.locked() or not self._connection:
            return False
        return len(self.devices) == 1 and self._connection.transport is not None

    def shared(self, kind: Callable[[], T]) -> T:
        """The link's one object of this class, for what the devices of a protocol have in common."""
        if kind not in self._shared:
            self._shared[kind] = kind()
        return self._shared[kind]

    async def open(self, timeout: float) -> bool:
        """Make sure that the link is open. True if it had to connect."""
        if self._connection:
            return False
        self.buffer.clear()
        connection = _Connection(self)
        self._connection = connection
        try:
            async with asyncio.timeout(timeout):
                if self._closing:  # a serial port closes in a thread, and is locked until then
                    await self._closing.closed.wait()
                connection.transport = transport = await self._connect(connection)
        except Exception as error:  # pyserial also lets termios.error and ValueError through
            raise DeviceError(f"cannot open {self.endpoint}: {reason(error)}") from None
        finally:
            if connection.transport is None:
                self._connection = None
        if self._connection is not connection:
            transport.abort()
            raise ClosedError(f"{self.endpoint} was closed")
        self.opened, self._silences = time.monotonic(), 0
        return True

    async def take_turn(self, table: PolledTable, rested: float) -> None:
        """Acquire `lock`, with the link open and the device's pauses over. Others may use it meanwhile.

        The pause after another device's reply can only be had by holding the link, so it is kept only if
        that makes no reading stale.
        """
        while True:
            await self.lock.acquire()
            try:
                if self._hangs_up:
                    await self._await_hang_up()
                if not self._connection:
                    await self.open(table.timeout)
                pause = (
                    max(self.opened + table.connect_pause, rested + table.request_pause) - time.monotonic()
                )
                if pause <= 0:
                    if 0 < table.request_pause <= self.slack * (1 + 1e-9):
                        await self.quiet(table.request_pause, table.timeout)
                    return
            except BaseException:
                self.lock.release()
                raise
            self.lock.release()
            await asyncio.sleep(pause)
            if not self._connection and not self._hangs_up:
                raise ClosedError(f"{self.endpoint} was closed")

    async def _await_hang_up(self) -> None:
        """A request sent before the other end's close arrives would be lost."""
        if self._connection and self.last_arrival > self.opened:
            with suppress(DeviceError):
                await self.more(self.last_arrival + HANG_UP)
            self._hangs_up = not self._connection

    def wire_time(self, size: int) -> float:
        """The seconds that so many bytes take, where the baud rate is known. A timeout comes on top."""
        return self.endpoint.wire_time(size) if isinstance(self.endpoint, SerialPort) else 0.0

    async def communicate(
        self, table: DeviceTable, request: bytes, reply: int | bytes | Callable[[bytes], bool]
    ) -> bytes:
        """Send a request and return its reply, or raise DeviceError.

        `reply` is its length, its terminator, or a test of whether the bytes so far are all of it. A reply
        that comes too late is waited out before the next request, and a connection that stays silent is
        made anew.
        """
        if not isinstance(table, PolledTable):
            table = PolledTable.model_construct(timeout=table.timeout)
        await self.take_turn(table, self.last_arrival)
        try:
            await self.settle()
            self.send(request)
            sent, echo = time.monotonic(), request if table.echo else b""
            # Set first, so that it also holds if this is cancelled.
            self.suspect_until = sent + table.longest_delay
            while (size := _reply_size(received := bytes(self.buffer[len(echo) :]), reply)) is None:
                deadline = sent + table.timeout + self.wire_time(len(request) + min(len(received), MAX_TIMED))
                if not await self.more(deadline):
                    self.unanswered()
                    if received:
                        raise DeviceError("the reply was cut short", Fault.BAD_REPLY)
                    raise NoAnswerError(f"no reply within {table.timeout:g} s")
            self.refuse_if_overdue(sent + table.timeout + self.wire_time(len(request) + size))
            if size != len(received) or not self.buffer.startswith(echo):
                raise DeviceError("more came than the reply", Fault.BAD_REPLY)
            self.suspect_until = 0.0
            return received
        finally:
            self.lock.release()

    def refuse_if_overdue(self, deadline: float) -> None:
        """A reply or a line that lay unread while this process was suspended is no new reading."""
        if self.last_arrival > deadline + MAX_OVERDUE:
            raise DeviceError("its data were read too long after they were due", Fault.STALE)

    def send(self, data: bytes) -> None:
        if not self._connection or not self._connection.transport:
            raise ClosedError(f"{self.endpoint} was closed")
        transport, endpoint = self._connection.transport, self.endpoint
        if isinstance(endpoint, SerialPort) and endpoint.rts in ("send", "receive"):
            self._connection.send_keyed(transport, endpoint, data)
        else:
            transport.write(data)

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
            raise ClosedError(f"{self.endpoint} was closed")
        return False

    async def settle(self) -> None:
        """Throw away whatever is left of earlier exchanges, waiting out a reply that may still come."""
        self.buffer.clear()
        while await self.more(self.suspect_until):
            self.buffer.clear()

    async def quiet(self, gap: float, patience: float) -> None:
        """Wait until nothing has arrived for `gap` seconds, or a serial port's gap between frames."""
        if isinstance(self.endpoint, SerialPort):
            gap = max(gap, 3.5 * 11 / self.endpoint.baud, 0.00175)  # as Modbus RTU has it
        deadline = time.monotonic() + gap + patience
        while (end := self.last_arrival + gap) > time.monotonic():
            if end > deadline:
                raise DeviceError("the line never goes quiet", Fault.BAD_REPLY)
            await self.more(end)

    def unanswered(self) -> None:
        """Note a timeout. After two with no byte between them, a TCP connection may be half open."""
        self._silences += 1
        if self._silences > 1 and not isinstance(self.endpoint, SerialPort):
            self.drop()

    def drop(self) -> None:
        connection, self._connection = self._connection, None
        if connection and connection.transport:
            self._closing = connection
            if not connection.transport.is_closing():
                connection.transport.abort()
        self._wake()

    async def close(self) -> None:
        self.drop()
        if self._closing:
            await self._closing.closed.wait()

    async def _connect(self, protocol: asyncio.Protocol) -> asyncio.Transport:
        loop, endpoint = asyncio.get_running_loop(), self.endpoint
        if not isinstance(endpoint, SerialPort):
            transport, _ = await loop.create_connection(lambda: protocol, endpoint.host, endpoint.port)
            # asyncio reads into 256 KiB, which the allocator maps and unmaps for every reply.
            cast(Any, transport).max_size = READ_SIZE
            return cast(asyncio.Transport, transport)

        from serial_asyncio_fast import SerialTransport

        # A thread of its own, and only one: a port that hangs must not use up the loop's threads.
        if self._opening and not self._opening.done():
            raise TimeoutError
        executor = ThreadPoolExecutor(1, "serial-open")
        opening = self._opening = executor.submit(_open_port, endpoint)
        executor.shutdown(wait=False)
        try:
            port = await asyncio.wrap_future(opening)
            serial_transport = SerialTransport(loop, protocol, port)
        except BaseException:
            opening.add_done_callback(close_unwanted)
            raise
        check_parity(port)  # last, since the transport sets the port up again
        return serial_transport

    def _wake(self) -> None:
        if self.listener:
            self.listener()
        elif self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


class _Connection(asyncio.Protocol):
    """One for each time the link opens, so that the last events of an old connection touch nothing."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.transport: asyncio.Transport | None = None
        self.closed = asyncio.Event()
        self._keyer: ThreadPoolExecutor | None = None

    def send_keyed(self, transport: Any, endpoint: SerialPort, data: bytes) -> None:
        def sent(sending: asyncio.Future[None]) -> None:
            if not sending.cancelled() and sending.exception() and self.link._connection is self:
                self.link.drop()

        self._keyer = self._keyer or ThreadPoolExecutor(1, "serial-send")
        sending = self._keyer.submit(send_keyed, transport.serial, endpoint, data)
        asyncio.wrap_future(sending).add_done_callback(sent)

    def data_received(self, data: bytes) -> None:
        link = self.link
        if link._connection is not self:
            return
        if len(link.buffer) > MAX_BUFFER:
            link.buffer.clear()
            link.drop()
            return
        link.buffer += data
        link.last_arrival, link._silences = time.monotonic(), 0
        link._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        if self._keyer:
            self._keyer.shutdown(wait=False, cancel_futures=True)
        if (link := self.link)._connection is self:
            replied = link.last_arrival > max(link.opened, time.monotonic() - HANG_UP)
            link._hangs_up = replied and not isinstance(link.endpoint, SerialPort)
            link.drop()


def _reply_size(received: bytes, reply: int | bytes | Callable[[bytes], bool]) -> int | None:
    """None until it is whole."""
    if isinstance(reply, int):
        return reply if len(received) >= reply else None
    if isinstance(reply, bytes):
        return received.index(reply) + len(reply) if reply in received else None
    return len(received) if received and reply(received) else None


def keep_alive(writer: asyncio.StreamWriter) -> None:
    """Have a client that vanished without a word free its place in about a minute."""
    channel = writer.get_extra_info("socket")
    channel.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}.items():
        if hasattr(socket, option):
            channel.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def reason(error: BaseException) -> str:
    """The cause of an I/O error, in few words."""
    if isinstance(error, TimeoutError):
        return "timed out"
    if "exclusively lock" in str(error):
        return "another program has it open"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
