"""Publishes scans, newest values and status to an MQTT broker."""

import asyncio
import math
import time
from contextlib import suppress

import aiomqtt

from ...config.errors import InputError, RigKeyError
from ...config.outputs.mqtt import MqttTable
from ..hub import Hub
from ..tasks import Backoff, cancel, race
from .base import Output
from .mqtt_link import FAREWELL, IN_FLIGHT, BrokerError, Client, connection, credentials

# Live values never queue behind more than about this many values of a backlog.
IN_FLIGHT_VALUES = 1000
# Value topics go out together, as many as `value_rate` allows in this time.
BURST_TIME = 0.2
# A connection that ends sooner counts as a failed attempt.
STEADY = 5.0


class MqttOutput(Output):
    def __init__(self, table: MqttTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._table = table
        self._topic = f"rigfuse/{hub.rig.name}"
        self._cursor = hub.cursor("mqtt")
        self._condition = hub.health.output("mqtt")
        self._backoff = Backoff(0.25, 5.0)
        self._retained = set(hub.stage.layout.names)  # during a reload, still those of the rig before

    async def open(self) -> None:
        await asyncio.to_thread(credentials, self._table)
        with suppress(InputError):  # the journal reports its own troubles
            if before := await asyncio.to_thread(self.hub.journal.reader.latest):
                self._retained.update(before.layout.names)

    async def run(self) -> None:
        while True:
            try:
                await self._session()
            except (BrokerError, RigKeyError) as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    return
                self._condition.fails(f"{self._table.url}: {error}; scans wait in the journal")
                await asyncio.sleep(self._backoff.failed())

    async def _session(self) -> None:
        live, status = self.hub.live, f"{self._topic}/status"
        async with connection(
            self._table,
            # With a fixed name the broker ends a dead connection, and sends its will, before this one speaks.
            identifier=f"rigfuse-{self.hub.rig.name}" if live else None,
            will=aiomqtt.Will(status, "offline", qos=1, retain=True) if live else None,
            # Read again each time, so that a renewed certificate or password needs no restart.
            **await asyncio.to_thread(credentials, self._table),
        ) as client:
            self._condition.works(f"connected to {self._table.url}")
            started = time.monotonic()
            try:
                await race(self._publish(client, status), client.closed.wait())
                raise BrokerError("the connection was lost")
            except TimeoutError:
                raise BrokerError(f"no acknowledgement in {self._table.timeout:g} s") from None
            except asyncio.CancelledError:
                if live:
                    with suppress(aiomqtt.MqttError):
                        await client.publish(status, "offline", qos=1, retain=True, timeout=FAREWELL)
                raise
            finally:
                if time.monotonic() - started > STEADY:
                    self._backoff.reset()

    async def _publish(self, client: Client, status: str) -> None:
        if self.hub.live:
            async with asyncio.timeout(self._table.timeout):
                await client.publish(status, "online", qos=1, retain=True)
        await race(self._values(client), self._scans(client))

    async def _scans(self, client: Client) -> None:
        topic, patience = f"{self._topic}/scan", self._table.timeout
        while True:
            limit = min(IN_FLIGHT, IN_FLIGHT_VALUES // len(self.hub.layout.names) + 2)
            scans = await self._cursor.pending(limit)
            if len(scans) == 1:
                async with asyncio.timeout(patience):
                    await client.publish(topic, scans[0].json, qos=1)
                self._cursor.acknowledge(scans[0].seq)
                continue
            if len(scans) == limit:
                await self.hub.give_way()
            # Tasks start in the order they are made, so the scans go out in order.
            sent = [asyncio.create_task(client.publish(topic, scan.json, qos=1)) for scan in scans]
            try:
                for scan, acknowledgement in zip(scans, sent, strict=True):
                    async with asyncio.timeout(patience):
                        await acknowledgement
                    self._cursor.acknowledge(scan.seq)
            finally:
                await cancel(sent)

    async def _values(self, client: Client) -> None:
        """Each value in turn, from whichever scan is the newest when its turn comes."""
        hub, rate, seq, sent = self.hub, self._table.value_rate, 0, time.monotonic()
        burst, prefix = math.ceil(rate * BURST_TIME), f"{self._topic}/value/".encode()
        while True:
            scan = await hub.newest_after(seq)
            seq, layout, started = scan.seq, scan.layout, time.monotonic()
            if hub.live:
                # A value that has left the rig file must not stay on the broker as good.
                if removed := self._retained.difference(layout.names):
                    await client.publish_many(((prefix + name.encode(), b"") for name in removed), True)
                self._retained = set(layout.names)
            for start in range(0, len(layout.names), burst):
                names = layout.names[start : start + burst]
                await asyncio.sleep(sent + len(names) / rate - time.monotonic())
                sent = time.monotonic()
                if (scan := hub.latest) is None or scan.layout is not layout:
                    break
                seq = seq if start else scan.seq
                topics = [prefix + name.encode() for name in names]
                await client.publish_many(zip(topics, scan.stamped(start, len(names)), strict=True), hub.live)
            await asyncio.sleep(started + self._table.value_period - time.monotonic())


OUTPUT = MqttOutput
