"""Sensors that publish over MQTT: to the broker at their address, or as a small broker if none is there."""

import asyncio
import errno
import logging
import math
import secrets
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from typing import Any, cast

import orjson

from ...config.devices.mqtt import MqttChannel, MqttDevice
from ...config.rig import Device
from ...drivers import mqtt_codec as codec
from ..signals import Signals
from ..wire import Port, Wire
from .base import Instrument
from .dialling import at_each_reading, dialling, in_background, printed

log = logging.getLogger("rigfuse")

MAX_PACKET = 1 << 22


class MqttInstrument(Instrument):
    def __init__(self, devices: Sequence[Device], signals: Signals) -> None:
        super().__init__(devices, signals)
        self._filters: dict[Wire, set[bytes]] = {}
        if any(device.table.url.scheme == "mqtts" for device in devices):
            raise ValueError("the simulator has no TLS. Use mqtt:// in a copy of the rig file")

    @asynccontextmanager
    async def plug(
        self, listening: AbstractAsyncContextManager[None], port: Port | None
    ) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            try:
                await stack.enter_async_context(listening)
                sending = in_background(at_each_reading(self.devices, self._broadcast))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                address = self.devices[0].table.url.endpoint
                log.warning("simulated readings go to the broker at %s, for all its subscribers", address)
                sending = dialling(address, port, self._publish)
            await stack.enter_async_context(sending)
            yield

    async def _publish(self, wire: Wire) -> None:
        table = cast(MqttDevice, self.devices[0].table)
        password = table.password(f"devices.{self.devices[0].name}")
        wire.write(codec.connect(f"simulated{secrets.token_hex(6)}", 0, table.username, password))

        async def send(device: Device) -> None:
            for topic, payload in self._messages(device):
                await wire.send(device.name, codec.publish(topic, payload))

        await at_each_reading(self.devices, send)

    async def _broadcast(self, device: Device) -> None:
        for topic, payload in self._messages(device):
            await self._forward(device, topic, payload)

    async def _forward(self, device: Device, topic: bytes, payload: bytes) -> None:
        for wire, filters in list(self._filters.items()):
            if any(codec.matches(each, topic) for each in filters):
                with suppress(ConnectionError):
                    await wire.send(device.name, codec.publish(topic, payload))

    async def serve(self, wire: Wire) -> None:
        """As a broker that keeps nothing."""
        splitter, filters = codec.Splitter(MAX_PACKET), self._filters.setdefault(wire, set())
        try:
            while data := await wire.receive():
                for packet in splitter.feed(data):
                    if packet.kind == codec.CONNECT:
                        other_version = packet.body[6:7] != b"\4"
                        wire.write(codec.packet(codec.CONNACK, bytes([0, other_version])))
                    elif packet.kind == codec.PINGREQ:
                        wire.write(codec.packet(codec.PINGRESP))
                    elif packet.kind == codec.SUBSCRIBE:
                        filters.update(topics := codec.topics_of(packet))
                        wire.write(codec.packet(codec.SUBACK, packet.body[:2] + bytes(len(topics))))
                    elif packet.kind == codec.UNSUBSCRIBE:
                        filters.difference_update(codec.topics_of(packet))
                        wire.write(codec.packet(codec.UNSUBACK, packet.body[:2]))
                    elif packet.kind == codec.PUBLISH:
                        message = codec.Message.of(packet)
                        if message.number:
                            wire.write(codec.packet(codec.PUBACK, message.number))
                        await self._forward(self.devices[0], message.topic, message.payload)
                await asyncio.sleep(0)
        except codec.MqttError:
            pass
        finally:
            del self._filters[wire]

    def _messages(self, device: Device) -> Iterator[tuple[bytes, bytes]]:
        documents: dict[str, Any] = {}
        channels = cast(list[MqttChannel], list(device.channels.values()))
        for channel, raw in zip(channels, self.signals.read(list(device.channels)), strict=True):
            if not channel.path:
                yield channel.topic.encode(), printed(raw, cast(MqttDevice, device.table).decimal).encode()
                continue
            document = documents.setdefault(channel.topic, {})
            _place(document, channel.path, None if math.isnan(raw) else raw)
            if channel.time_path:
                _place(document, channel.time_path, time.time())
        for topic, document in documents.items():
            yield topic.encode(), orjson.dumps(document)


def _place(document: dict[str, Any], path: str, value: object) -> None:
    *outer, key = path.split(".")
    for part in outer:
        if not isinstance(document.get(part), dict):
            document[part] = {}
        document = document[part]
    document[key] = value


INSTRUMENT = MqttInstrument
