"""One connection to an MQTT broker, which is closed however it ends.

aiomqtt leaves the socket open when the broker never answers or the task is cancelled while it connects, and
reports a connection that the broker has closed only when a timeout runs out.
"""

import asyncio
import logging
import math
import socket
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from ...config.outputs.mqtt import MqttTable
from .base import connection_problem

KEEPALIVE = 15
IN_FLIGHT = 50
# How long a stop waits for each of the last words.
FAREWELL = 0.5

# aiomqtt and paho log every failed attempt; the output logs each change of state itself.
_QUIET = logging.getLogger(f"{__name__}.client")
_QUIET.setLevel(logging.CRITICAL)


class BrokerError(Exception):
    """The broker cannot be reached, has refused, or has gone."""


class _ClosingSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho leaves it to the garbage collector
            raise


def credentials(table: MqttTable) -> dict[str, Any]:
    """Arguments for `Client`. It reads files, and raises RigKeyError."""
    context = table.tls("mqtt") if table.url.secure else None
    if context:
        context.sslsocket_class = _ClosingSocket
    return {"username": table.username, "password": table.password("mqtt"), "tls_context": context}


class Client(aiomqtt.Client):
    """Its calls have no timeout of their own, and do not notice a lost connection: watch `closed`."""

    def __init__(self, table: MqttTable, **options: Any) -> None:
        super().__init__(
            table.url.host,
            table.url.port,
            keepalive=KEEPALIVE,
            timeout=math.inf,
            max_inflight_messages=IN_FLIGHT + 1,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self.pending_calls_threshold = 4 * IN_FLIGHT
        self.closed = asyncio.Event()
        self._paho = self._client
        self._batch: Any = None  # paho's record of the last `publish_many`
        self._paho.connect_timeout = table.timeout
        self._disconnected.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
        inherited: Any = self._paho.on_socket_close

        def on_close(*args: Any) -> None:
            inherited(*args)
            self.closed.set()

        self._paho.on_socket_close = on_close

    def write_promptly(self) -> None:
        """Once connected: try each write at once. aiomqtt would first wake the loop and ask the system."""
        paho, loop = self._paho, asyncio.get_running_loop()
        when_writable: Any = paho.on_socket_register_write

        def write(*args: Any) -> None:
            paho.loop_write()
            if paho.want_write() and self.has_socket:
                when_writable(*args)

        paho.on_socket_register_write = lambda *args: loop.call_soon(write, *args) and None

    async def publish_many(self, messages: Iterable[tuple[bytes, bytes]], retain: bool) -> None:
        """Pairs of topic and payload, at QoS 0 and in one write: `publish` costs 0.2 ms a message."""
        while self._batch and self._batch["to_process"]:
            await asyncio.sleep(0.01)
        # Under a command that is not PUBLISH, paho sends the bytes and has no callback to make.
        self._paho._packet_queue(0, b"".join(_publish_packet(*each, retain) for each in messages), 0, 0)
        self._batch = self._paho._out_packet[-1]

    @property
    def has_socket(self) -> bool:
        return self._paho.socket() is not None

    def abort(self) -> None:
        """Paho then finds the socket at its end, and closes it."""
        if isinstance(link := self._paho.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)


def _publish_packet(topic: bytes, payload: bytes, retain: bool) -> bytes:
    """MQTT 3.1.1, sections 2.2.3 and 3.3."""
    header, length = bytearray([0x30 | retain]), 2 + len(topic) + len(payload)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return b"%b%c%b%b%b" % (header, length, len(topic).to_bytes(2), topic, payload)


@asynccontextmanager
async def connection(table: MqttTable, **options: Any) -> AsyncIterator[Client]:
    """Raises BrokerError. A body that is cancelled disconnects politely, which discards the will."""
    client = Client(table, **options)
    entering = asyncio.create_task(_enter(client, table.timeout))
    try:
        # Its thread cannot be stopped, so the attempt is left to end and is closed then.
        await asyncio.shield(entering)
        client.write_promptly()
        try:
            yield client
        except asyncio.CancelledError:
            with suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(FAREWELL):
                    await client.__aexit__(None, None, None)
            raise
    except aiomqtt.MqttError:
        raise BrokerError("the connection was lost") from None
    finally:
        client.abort()
        if not entering.done():
            entering.add_done_callback(lambda task: task.cancelled() or task.exception() or client.abort())


async def _enter(client: Client, timeout: float) -> None:
    entry, closed = asyncio.create_task(client.__aenter__()), asyncio.create_task(client.closed.wait())
    try:
        while not (entry.done() or closed.done()):
            done, _ = await asyncio.wait(
                [entry, closed], timeout=timeout, return_when=asyncio.FIRST_COMPLETED
            )
            # Until there is a socket, the thread's own timeouts apply.
            if not done and client.has_socket:
                raise BrokerError("it does not answer")
        if not entry.done():
            raise BrokerError("it closed the connection. Does it need mqtts://, or a client certificate?")
        entry.result()
    except MqttConnectError as error:
        raise BrokerError(f"it refused the connection: {str(error.rc).lower()}") from None
    except aiomqtt.MqttError as error:
        raise BrokerError(connection_problem(error.__context__ or error)) from None
    except BaseException:
        client.abort()
        raise
    finally:
        entry.cancel()
        closed.cancel()
