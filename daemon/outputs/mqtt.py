"""Publishes scans, newest values and status to an MQTT broker."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import orjson

from ...config.errors import InputError, RigKeyError
from ...config.outputs.mqtt import MqttTable
from ...fusion.uncertainty.flags import BAD
from ...records.scan import Scan
from ..hub import Hub
from ..tasks import Backoff, cancel, race
from .base import Output
from .mqtt_link import (
    FAREWELL,
    IN_FLIGHT,
    BrokerError,
    Client,
    LostError,
    RefusedError,
    TooLargeError,
    connection,
    credentials,
)

log = logging.getLogger("rigfuse")

# Live values never queue behind more than about this many values of a backlog.
IN_FLIGHT_VALUES = 1000
# Value topics go out together, as many as `value_rate` allows in this time.
BURST_TIME = 0.2
# Of a pause between them, so that a scan that ends a moment sooner than the last is not passed over.
NEARLY = 0.99
# A connection that ends sooner counts as a failed attempt.
STEADY = 5.0
# So many connections in a row that end alike are no accident.
SUSPICIOUS = 3


class MqttOutput(Output):
    def __init__(self, table: MqttTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._table = table
        self._topic = table.prefix(hub.rig.name)
        self._client_id = table.client_id or f"rigfuse-{hub.rig.name}"
        self._cursor = hub.cursor("mqtt")
        self._condition = hub.health.output("mqtt")
        self._backoff = Backoff(0.25, 5.0)
        self._connected = ""
        self._refused = False  # the last scan, so that a connection alone proves nothing
        self._cut_off = 0  # connections in a row that the broker soon closed
        self._stuck = 0, 0  # the seq of a scan, and how often the connection closed on it
        self._sending: Scan | None = None
        self._largest = math.inf  # scan in bytes, where MQTT 3.1.1 left that to be found out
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
            # Read again each time, so that a renewed certificate or password needs no restart.
            await asyncio.to_thread(credentials, self._table),
            # With a fixed name the broker ends a dead connection, and sends its will, before this one speaks.
            name=self._client_id if live else None,
            will=(status, b"offline") if live else None,
        ) as client:
            version = "" if client.version_5 else " with MQTT 3.1.1, in which it may discard messages unseen"
            self._connected = f"connected to {self._table.url}{version}"
            if not self._refused:
                self._condition.works(self._connected)
            self._sending = None
            started = time.monotonic()
            try:
                await race(self._publish(client, status), client.closed.wait())
                raise BrokerError(self._why_lost(client, time.monotonic() - started))
            except LostError:
                raise BrokerError(self._why_lost(client, time.monotonic() - started)) from None
            except TimeoutError:
                raise BrokerError(f"no acknowledgement in {self._table.timeout:g} s") from None
            except asyncio.CancelledError:
                if live:
                    with suppress(LostError, TimeoutError):
                        async with asyncio.timeout(FAREWELL):
                            await self._withdraw_values(client)
                        async with asyncio.timeout(FAREWELL):
                            await client.deliver(status, b"offline", retain=True, optional=True)
                raise
            finally:
                if time.monotonic() - started > STEADY:
                    self._backoff.reset()

    def _why_lost(self, client: Client, lasted: float) -> str:
        if client.refusal:  # Mosquitto may hang up as well
            self._refused = True
            return f"it refuses messages on {self._topic}: {client.refusal}"
        self._cut_off = self._cut_off + 1 if lasted < 2 * STEADY else 0
        if (scan := self._sending) and not client.version_5:
            # Such a broker closes on a packet that is too large, and says nothing.
            self._stuck = scan.seq, 1 + self._stuck[1] * (self._stuck[0] == scan.seq)
            if self._stuck[1] >= SUSPICIOUS:
                self._largest = len(scan.json) - 1
            return f"the connection was lost on a scan of {len(scan.json)} bytes"
        if not client.taken_over and self._cut_off < SUSPICIOUS:
            return "the connection was lost"
        return (
            f'another client has the id "{self._client_id}"{"" if client.taken_over else ", it seems"}, as a '
            "second rig of this name would. Give each its own rig.name, or mqtt.client_id and topic_prefix"
        )

    async def _withdraw_values(self, client: Client) -> None:
        """A retained value would pass for a live one."""
        if scan := self.hub.latest:
            names = scan.layout.names
            numbers, quality = np.full_like(scan.numbers, np.nan), np.full_like(scan.quality, BAD)
            flags = dict.fromkeys(range(len(names)), ("stopped",))
            last = replace(scan, numbers=numbers, quality=quality, flags=flags)
            topics = [f"{self._topic}/value/{name}".encode() for name in names]
            await client.publish_many(zip(topics, last.stamped(0, len(names)), strict=True), True)

    async def _publish(self, client: Client, status: str) -> None:
        if self.hub.live:
            try:
                await client.deliver(status, b"online", retain=True)
            except RefusedError as error:
                if not self._refused:
                    log.warning("mqtt: %s: %s", self._table.url, error)
        await race(self._values(client), self._scans(client), self._alarms(client))

    async def _alarms(self, client: Client) -> None:
        """All of them on connecting, and then each as it changes."""
        alarms, revision, sent = self.hub.alarms, -1, dict[str, bytes]()
        while True:
            revision = await alarms.changed(revision)
            states = {name: orjson.dumps(state.json) for name, state in alarms.states.items()}
            for name, payload in (dict.fromkeys(alarms.removed, b"") | states).items():
                if sent.get(name) != payload:
                    await client.deliver(f"{self._topic}/alarm/{name}", payload, retain=True, optional=True)
                    sent[name] = payload

    async def _scans(self, client: Client) -> None:
        while True:
            limit = min(IN_FLIGHT, IN_FLIGHT_VALUES // len(self.hub.layout.names) + 2)
            # One by one after trouble, so that it is known which scan causes it.
            doubtful = not self._condition.ok or self._stuck[0] > self._cursor.seq
            scans = await self._cursor.pending(1 if doubtful else limit)
            if len(scans) == limit:
                await self.hub.give_way()
            sent = [self._send(client, scan) for scan in scans]
            try:
                for scan, sending in zip(scans, sent, strict=True):
                    await self._settle(scan, sending)
            except RefusedError as error:
                await cancel(sent)  # those that are still queued would overtake it
                self._refused = True
                self._condition.fails(f"{self._table.url}: {error}; scans wait in the journal")
                await asyncio.sleep(self._backoff.failed())
            finally:
                await cancel(sent)

    def _send(self, client: Client, scan: Scan) -> asyncio.Future[None]:
        if (size := len(scan.json)) <= self._largest:
            return client.deliver(f"{self._topic}/scan", scan.json)
        refused = asyncio.get_running_loop().create_future()
        refused.set_exception(TooLargeError(f"the broker closes the connection on its {size} bytes"))
        return refused

    async def _settle(self, scan: Scan, sending: Awaitable[None]) -> None:
        self._sending = scan
        try:
            await sending
            self._refused = False
            self._condition.works(self._connected)
        except TooLargeError as error:
            self._refused = True
            self._condition.rejected += 1
            self._condition.fails(
                f"{self._table.url}: scan {scan.seq} is set aside: {error}. Raise that limit, and use "
                "`rigfuse resend`"
            )
        self._sending = None
        self._cursor.acknowledge(scan.seq)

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
                await hub.rest(sent + NEARLY * len(names) / rate - time.monotonic())
                sent = time.monotonic()
                if (scan := hub.latest) is None or scan.layout is not layout:
                    break
                seq = seq if start else scan.seq
                topics = [prefix + name.encode() for name in names]
                await client.publish_many(zip(topics, scan.stamped(start, len(names)), strict=True), hub.live)
            await hub.rest(started + NEARLY * self._table.value_period - time.monotonic())


OUTPUT = MqttOutput
