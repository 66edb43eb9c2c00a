"""One connection to an MQTT broker, for publishing, which is closed however it ends.

A message is written at once and its acknowledgement is taken in the protocol's callback, so a scan costs one
write, one read and no timer. Invariants:

- Messages at QoS 1 leave in the order they were given, and no more await their answer than the broker allows.
- The future of each ends: with the broker's answer, with the timeout, or with the connection.
"""

import asyncio
import math
import secrets
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, cast

from ...config.outputs.mqtt import MqttTable
from ...drivers import mqtt_codec as codec
from ...drivers.tls import connection_problem

KEEPALIVE = 15
IN_FLIGHT = 50
# How long a stop waits for each of the last words.
FAREWELL = 0.5
# Some brokers that do not know MQTT 5 just never answer it.
TRIAL = 3.0
# Reason codes of MQTT 5.
_FAILED, _TAKEN_OVER, _TOO_LARGE = 0x80, 0x8E, 0x95
_REASONS = {
    0x87: "not authorized. See its access list",
    _TOO_LARGE: "too large",
    0x90: "the topic is invalid",
    0x97: "over its quota",
}


class BrokerError(Exception):
    """The broker cannot be reached, has refused, or has gone."""


class LostError(BrokerError):
    def __init__(self) -> None:
        super().__init__("the connection was lost")


class RefusedError(Exception):
    """The broker has discarded one message."""


class TooLargeError(RefusedError):
    pass


class _OlderBrokerError(BrokerError):
    """It may be that the broker speaks only MQTT 3.1.1."""


class Login(NamedTuple):
    password: str | None
    tls: ssl.SSLContext | None


def credentials(table: MqttTable) -> Login:
    """It reads files, and raises RigKeyError."""
    tls = table.tls("mqtt") if table.url.secure else None
    return Login(table.password("mqtt"), tls)


class _Delivery(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    optional: bool
    answer: asyncio.Future[None]


class Client(asyncio.BufferedProtocol):
    def __init__(self, version_5: bool, timeout: float) -> None:
        self.version_5 = version_5
        self.closed = asyncio.Event()
        self.refusal = ""  # why the last message was discarded, if it was
        self.taken_over = False  # the broker said that it ended this connection for another of the same id
        self._loop, self._timeout = asyncio.get_running_loop(), timeout
        self._terms = codec.Welcome()
        self._welcome: asyncio.Future[codec.Welcome | None] = self._loop.create_future()
        self._incoming, self._splitter = memoryview(bytearray(4096)), codec.Splitter(1 << 16)
        self._queued: deque[_Delivery] = deque()
        self._sent: dict[int, _Delivery] = {}  # by number, the oldest first
        self._number = 0
        self._since = 0.0  # when the oldest of those became the oldest
        self._watch: asyncio.TimerHandle | None = None
        self._pinging: asyncio.TimerHandle | None = None
        self._heard = False  # anything, since the last ping
        self._writable = asyncio.Event()
        self._writable.set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    async def introduce(self, request: bytes, timeout: float) -> None:
        self._write(request)
        await asyncio.wait([self._welcome], timeout=timeout)
        if not self._welcome.done():
            raise _OlderBrokerError("it does not answer")
        if not (welcome := self._welcome.result()):
            raise _OlderBrokerError(
                "it closed the connection. Does it need mqtts://, or a client certificate?"
            )
        if welcome.refusal:
            kind = _OlderBrokerError if welcome.refusal == codec.WRONG_VERSION else BrokerError
            raise kind(f"it refused the connection: {welcome.refusal}")

    def deliver(
        self, topic: str, payload: bytes, retain: bool = False, optional: bool = False
    ) -> asyncio.Future[None]:
        """At QoS 1. It ends once the broker has taken it, or with LostError or TimeoutError.

        If the broker discards it, it ends with RefusedError, unless it is `optional`.
        """
        answer = self._loop.create_future()
        delivery, largest = _Delivery(topic, payload, retain, optional, answer), self._terms.largest
        if self.closed.is_set():
            answer.set_exception(LostError())
        elif (size := len(topic.encode()) + len(payload) + 10) > largest:
            _end(delivery, TooLargeError(f"its {size} bytes exceed the broker's packet size of {largest}"))
        else:
            self._queued.append(delivery)
            self._send_queued()
        return answer

    async def publish_many(self, messages: Iterable[tuple[bytes, bytes]], retain: bool) -> None:
        """Pairs of topic and payload, at QoS 0 and in one write."""
        await self._writable.wait()
        version_5, largest = self.version_5, self._terms.largest
        packets = [codec.publish(topic, payload, retain, version_5) for topic, payload in messages]
        self._write(b"".join([packet for packet in packets if len(packet) <= largest]))

    async def leave(self) -> None:
        """Politely, which discards the will."""
        self._write(codec.packet(codec.DISCONNECT))
        if not self._transport.is_closing():
            self._transport.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(FAREWELL):
                await self.closed.wait()

    def abort(self) -> None:
        if not self.closed.is_set():
            self._transport.abort()

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def _send_queued(self) -> None:
        while self._queued and len(self._sent) < min(IN_FLIGHT + 1, self._terms.window):
            topic, payload, retain, _, answer = delivery = self._queued.popleft()
            if answer.done():
                continue
            while (number := self._number % 0xFFFF + 1) in self._sent:
                self._number = number
            if not self._sent:
                self._since = self._loop.time()
            self._number, self._sent[number] = number, delivery
            self._write(codec.publish(topic.encode(), payload, retain, self.version_5, number))
            self._watch = self._watch or self._loop.call_at(self._since + self._timeout, self._check_answers)

    def _check_answers(self) -> None:
        self._watch = None
        if self._sent and self._loop.time() < (deadline := self._since + self._timeout):
            self._watch = self._loop.call_at(deadline, self._check_answers)
        else:
            self._end_all(TimeoutError)

    def _end_all(self, kind: type[Exception]) -> None:
        for delivery in (*self._sent.values(), *self._queued):
            _end(delivery, kind())
        self._sent.clear()
        self._queued.clear()

    def _ping(self, period: float) -> None:
        if not self._heard:
            return self.abort()
        self._heard = False
        self._write(codec.packet(codec.PINGREQ))
        self._pinging = self._loop.call_later(period, self._ping, period)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._incoming

    def buffer_updated(self, nbytes: int) -> None:
        self._heard = True
        try:
            for packet in self._splitter.feed(bytes(self._incoming[:nbytes])):
                self._take(packet)
        except codec.MqttError:
            self.abort()

    def _take(self, packet: codec.Packet) -> None:
        if not self._welcome.done():
            self._terms = codec.Welcome.of(packet)
            self._welcome.set_result(self._terms)
            period = min(KEEPALIVE, self._terms.keepalive or math.inf)
            self._pinging = self._loop.call_later(period, self._ping, period)
        elif packet.kind == codec.PUBACK:
            self._answered(int.from_bytes(packet.body[:2]), int.from_bytes(packet.body[2:3]))
        elif packet.kind == codec.DISCONNECT:
            self.taken_over = int.from_bytes(packet.body[:1]) == _TAKEN_OVER
            self.abort()

    def _answered(self, number: int, reason: int) -> None:
        if number not in self._sent:
            return
        if number == next(iter(self._sent)):
            self._since = self._loop.time()
        delivery = self._sent.pop(number)
        refusal = _REASONS.get(reason, hex(reason)) if reason >= _FAILED else ""
        if not (delivery.optional or delivery.answer.done()):
            self.refusal = refusal
        if reason == _TOO_LARGE:
            size = len(delivery.payload)
            _end(delivery, TooLargeError(f"its {size} bytes exceed the broker's message size"))
        elif refusal:
            _end(delivery, RefusedError(f"it refuses messages on {delivery.topic}: {refusal}"))
        else:
            _end(delivery, None)
        self._send_queued()

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        for timer in filter(None, (self._watch, self._pinging)):
            timer.cancel()
        if not self._welcome.done():
            self._welcome.set_result(None)
        self._end_all(LostError)
        self._writable.set()
        self.closed.set()


def _end(delivery: _Delivery, error: Exception | None) -> None:
    if delivery.answer.done():
        return
    if error is None or (delivery.optional and isinstance(error, RefusedError)):
        delivery.answer.set_result(None)
    else:
        delivery.answer.set_exception(error)


@asynccontextmanager
async def connection(
    table: MqttTable, login: Login, name: str | None = None, will: tuple[str, bytes] | None = None
) -> AsyncIterator[Client]:
    """Raises BrokerError. The broker publishes the will unless the body is cancelled."""
    name = name or f"rigfuse{secrets.token_hex(8)}"

    async def attempt(version_5: bool, timeout: float) -> Client:
        request = codec.connect(name, KEEPALIVE, table.username, login.password, will, version_5)
        client = await _dial(table, login.tls, version_5)
        try:
            await client.introduce(request, timeout)
        except BaseException:
            client.abort()
            raise
        return client

    client = None
    if table.protocol is None:
        with suppress(_OlderBrokerError):
            client = await attempt(True, min(table.timeout, TRIAL))
    client = client or await attempt(table.protocol == "5", table.timeout)
    try:
        yield client
    except asyncio.CancelledError:
        await client.leave()
        raise
    finally:
        client.abort()


async def _dial(table: MqttTable, tls: ssl.SSLContext | None, version_5: bool) -> Client:
    """Each of the host's addresses has the whole timeout, as one of IPv6 may lead nowhere."""
    loop, url = asyncio.get_running_loop(), table.url

    async def reach(address: Any) -> Client:
        async with asyncio.timeout(table.timeout):
            _, client = await loop.create_connection(
                lambda: Client(version_5, table.timeout),
                # Unlike address[0], this keeps the interface of a link-local address.
                socket.getnameinfo(address, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0],
                url.port,
                ssl=tls,
                server_hostname=url.host if tls else None,
            )
        return client

    try:
        *others, last = await loop.getaddrinfo(url.host, url.port, type=socket.SOCK_STREAM)
        for other in others:
            try:
                return await reach(other[4])
            except ssl.SSLError:
                raise
            except OSError:
                pass
        return await reach(last[4])
    except (OSError, UnicodeError) as error:
        hung_up = isinstance(error, ConnectionResetError) and not error.errno  # during the handshake
        problem = "TLS failed: it closed the connection" if hung_up else connection_problem(error)
        raise BrokerError(problem) from None
