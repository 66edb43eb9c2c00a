"""Publishes scans, newest values and status to an MQTT broker."""

import asyncio
import logging
import socket
from contextlib import suppress

import aiomqtt
import orjson

from ...config.outputs.mqtt import MqttTable
from ..hub import Hub
from ..scan import iso_time
from ..tasks import Backoff, race
from .base import Output

IN_FLIGHT = 20
KEEPALIVE = 15
TIMEOUT = 10.0

# aiomqtt and paho log every failed attempt; the output logs each change of state itself.
_QUIET = logging.getLogger(f"{__name__}.client")
_QUIET.setLevel(logging.CRITICAL)


class MqttOutput(Output):
    def __init__(self, table: MqttTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._table = table
        self._topic = f"rigfuse/{hub.rig.name}"
        self._cursor = hub.cursor("mqtt")
        self._condition = hub.health.output("mqtt")
        self._backoff = Backoff(0.25, 5.0)

    async def run(self) -> None:
        while True:
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    return
                self._condition.fails(f"{self._table.url}: {error}; scans wait in the journal")
                await asyncio.sleep(self._backoff.failed())

    async def _session(self) -> None:
        live, status = self.hub.live, f"{self._topic}/status"
        client = aiomqtt.Client(
            self._table.url.host,
            self._table.url.port,
            # With a fixed name the broker ends a dead connection, and sends its will, before this one speaks.
            identifier=f"rigfuse-{self.hub.rig.name}" if live else None,
            will=aiomqtt.Will(status, "offline", qos=1, retain=True) if live else None,
            keepalive=KEEPALIVE,
            timeout=TIMEOUT,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = 2 * IN_FLIGHT
        async with client:
            try:
                if live:
                    await client.publish(status, "online", qos=1, retain=True)
                self._condition.works(f"connected to {self._table.url}")
                self._backoff.reset()
                await race(self._values(client), self._scans(client), _disconnection(client))
            finally:
                # A clean disconnection discards the will.
                if live:
                    with suppress(aiomqtt.MqttError):
                        await client.publish(status, "offline", qos=1, retain=True, timeout=0.5)

    async def _scans(self, client: aiomqtt.Client) -> None:
        topic = f"{self._topic}/scan"
        while True:
            scans = await self._cursor.pending(IN_FLIGHT)
            # Tasks start in the order they are made, so the scans go out in order.
            sent = [client.publish(topic, scan.json, qos=1) for scan in scans]
            await (sent[0] if len(sent) == 1 else asyncio.gather(*sent))
            self._cursor.acknowledge(scans[-1].seq)

    async def _values(self, client: aiomqtt.Client) -> None:
        seq = 0
        while True:
            scan = await self.hub.newest_after(seq)
            seq, stamp = scan.seq, {"seq": scan.seq, "time": iso_time(scan.time)}
            for name, value in scan.values.items():
                await client.publish(
                    f"{self._topic}/value/{name}", orjson.dumps(stamp | value), retain=self.hub.live
                )
            await asyncio.sleep(self._table.value_period)


async def _disconnection(client: aiomqtt.Client) -> None:
    """Raises as soon as the connection is lost; a publish would wait for its timeout."""
    try:
        async for _ in client.messages:
            pass
    except aiomqtt.MqttError:
        raise aiomqtt.MqttError("the connection was lost") from None


OUTPUT = MqttOutput
