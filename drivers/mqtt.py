"""The driver for sensors that publish to an MQTT broker.

It subscribes at QoS 0 in a clean session, so the broker neither queues nor repeats for it. What a sensor or a
bridge repeats is told by its time. A retained message counts only if it has a time, and is never new. A topic
that floods is left for a while, so that the others' messages do not queue behind it.
"""

import asyncio
import secrets
import ssl
import time
from dataclasses import dataclass, field
from typing import Any, cast

from ..config import Fault
from ..config.devices.mqtt import MqttChannel, MqttDevice
from ..config.endpoints import Socket
from ..config.errors import RigKeyError
from ..config.rig import Device
from . import mqtt_codec as codec
from .errors import DeviceError
from .inbox import Allowance, Box, Receiver, arrivals
from .link import Link
from .payloads import QUALITIES, Reading, converted, find, number_of, parse_json, time_of
from .tls import connection_problem

KEEPALIVE = 15
PING_PERIOD = 2.0
# Bytes read at one turn of the event loop: a flood must leave the scans their turns.
SLICE = 2048
PAUSES = (0.25, 2.0)
# A JSON message with one of these keys differs from the one before it, unless it is a repeat.
_STAMPS = {"time", "timestamp", "ts", "seq"}
# Every value's object that rigfuse publishes has these.
_OWN_KEYS = {"value", "u", "expanded", "unit", "quality", "age"}


@dataclass
class _Topic:
    allowance: Allowance
    boxes: list[Box] = field(default_factory=list)
    subscribed: bool = False
    stamped: bytes = b""  # its last payload, if that had one of the stamps

    def reject(self, problem: str) -> None:
        for box in self.boxes:
            box.reject(problem)
        for box in self.boxes[1:]:
            box.rejected -= 1  # it was one message


class MqttDriver(Receiver):
    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        self.table = cast(MqttDevice, device.table)
        self._topics: dict[bytes, _Topic] = {}
        for box in self.inbox.boxes.values():
            name = cast(MqttChannel, box.channel).topic.encode()
            self._topics.setdefault(name, _Topic(Allowance(self.table.max_rate))).boxes.append(box)
        self._asked: dict[int, list[bytes]] = {}  # subscriptions that await their answer, by number
        self._number = 0

    def where(self, box: Box) -> str:
        channel = cast(MqttChannel, box.channel)
        return " ".join(filter(None, (channel.topic, channel.path)))

    async def listen(self) -> None:
        pause = PAUSES[0]
        while True:
            try:
                await self._session()
            except (OSError, DeviceError, RigKeyError, codec.MqttError) as error:
                pause = min(2 * pause, PAUSES[1]) if self.trouble else PAUSES[0]
                self.trouble = f"{self.table.url.endpoint}: {connection_problem(error)}"
                self.tried.set()
            await asyncio.sleep(pause)

    def _credentials(self) -> tuple[str | None, ssl.SSLContext | None]:
        key = f"devices.{self.device.name}"
        return self.table.password(key), self.table.tls(key) if self.table.url.scheme == "mqtts" else None

    async def _session(self) -> None:
        table, broker = self.table, cast(Socket, self.table.url.endpoint)
        password, tls = await asyncio.to_thread(self._credentials)
        async with asyncio.timeout(table.timeout):
            reader, writer = await asyncio.open_connection(broker.host, broker.port, ssl=tls)
        try:
            writer.write(codec.connect(f"rigfuse{secrets.token_hex(8)}", KEEPALIVE, table.username, password))
            for topic in self._topics.values():
                topic.subscribed = False
            self._asked.clear()
            await self._converse(reader, writer)
        finally:
            writer.transport.abort()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        splitter, accepted = codec.Splitter(self.table.max_size), False
        # Messages come in order, so a ping's answer bounds how long any was on its way.
        pinged, awaited = time.monotonic(), True
        while (data := await arrivals(reader, SLICE + splitter.skip)) != b"":
            for packet in splitter.feed(data or b""):
                if not accepted:
                    if refusal := codec.Welcome.of(packet).refusal:
                        raise codec.MqttError(f"the broker refused the connection: {refusal}")
                    accepted, awaited = True, False
                elif packet.kind == codec.PUBLISH:
                    self._receive(codec.Message.of(packet))
                elif packet.kind == codec.SUBACK:
                    self._subscribed(packet.body)
                elif packet.kind == codec.PINGRESP:
                    awaited = False
            now = time.monotonic()
            if awaited and now - pinged > PING_PERIOD + self.table.timeout:
                raise DeviceError("the broker does not answer")
            if accepted:
                self._follow(writer, now)
            if not awaited and now - pinged > PING_PERIOD:
                writer.write(codec.packet(codec.PINGREQ))
                pinged, awaited = now, True
        hint = "" if accepted else ". Does it need mqtts://, or a client certificate?"
        raise DeviceError(f"the broker closed the connection{hint}")

    def _follow(self, writer: asyncio.StreamWriter, now: float) -> None:
        """Be subscribed to each topic but those that rest."""
        wanted = []
        for name, topic in self._topics.items():
            if topic.subscribed != (now >= topic.allowance.resting_until):
                topic.subscribed = not topic.subscribed
                if topic.subscribed:
                    wanted.append(name)
                else:
                    writer.write(codec.unsubscribe(self._next_number(), name))
        if wanted:
            self._asked[number := self._next_number()] = wanted
            writer.write(codec.subscribe(number, wanted))

    def _next_number(self) -> int:
        self._number = self._number % 0xFFFF + 1
        return self._number

    def _subscribed(self, body: bytes) -> None:
        for name, code in zip(self._asked.pop(int.from_bytes(body[:2]), ()), body[2:], strict=False):
            for box in self._topics[name].boxes if code & 0x80 else ():
                box.put(Reading.failed(Fault.REFUSED, "the broker refuses to let this user read its topic"))
        self.trouble = ""
        self.tried.set()

    def _receive(self, message: codec.Message) -> None:
        if not (topic := self._topics.get(message.topic)) or message.repeated:
            return
        if not topic.allowance.admits():
            return topic.reject(topic.allowance.problem)
        if message.size > self.table.max_size:
            return topic.reject(f"a message has {message.size} bytes, over max_size, {self.table.max_size}")
        if not message.payload:
            return  # it only clears a retained one
        try:
            document, problem = parse_json(message.payload), ""
        except ValueError as error:
            document, problem = None, str(error)
        if message.payload == topic.stamped:
            return
        stamped = isinstance(document, dict) and not _STAMPS.isdisjoint(map(str.lower, document))
        topic.stamped = message.payload if stamped else b""

        counted = False
        for box in topic.boxes:
            channel = cast(MqttChannel, box.channel)
            try:
                if problem and channel.path:
                    raise ValueError(problem)
                reading = self._reading(channel, message.payload, document)
                if reading.time is not None or not message.retained:
                    box.put(reading, new=not message.retained)
                elif box.reading.fault == Fault.NO_REPLY:
                    box.put(Reading.failed(Fault.NO_REPLY, "only a retained message with no time has come"))
            except ValueError as error:
                # An old message that is bad says nothing against a reading that came after it.
                if not message.retained or box.reading.fault.spoils:
                    box.reject(str(error))
                    box.rejected -= counted
                    counted = True

    def _reading(self, channel: MqttChannel, payload: bytes, document: Any) -> Reading:
        if channel.path:
            found, holder = find(document, channel.path)
        elif isinstance(document, dict | list):
            found, holder = cast(Any, document), cast(Any, None)
        else:
            text = document if isinstance(document, str) else payload.decode(errors="replace")
            return Reading(number_of(text, self.table.decimal))
        key = (channel.path or "").rpartition(".")[2]
        if _is_own(found):
            found, holder, key = found["value"], found, "value"
        elif not channel.path:
            raise ValueError('its message is JSON, so the channel needs a path, such as path = "probe.t"')

        value = number_of(found, self.table.decimal)
        own = _is_own(holder) and key in ("value", "u", "expanded")
        time_path = channel.time_path or ("time" if own else None)
        when = time_of(find(document, time_path)[0], self.device.time_zone) if time_path else None
        if not own:
            return Reading(value, time=when)
        age = max(number_of(holder["age"] or 0), 0.0)
        reading = Reading(value, QUALITIES[holder["quality"]], when, age if age < 1e10 else 0.0)
        return converted(reading, holder["unit"], channel, interval=key != "value")


def _is_own(thing: object) -> bool:
    return isinstance(thing, dict) and thing.keys() >= _OWN_KEYS and thing["quality"] in tuple(QUALITIES)


DRIVER = MqttDriver
