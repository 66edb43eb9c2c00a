"""ASCII instruments, whose lines are written to fit the rig file's own reply pattern."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import cast

from ...config.devices.line import LineChannel, LineDevice
from ...config.rig import Device
from ..signals import Signals
from ..wire import Wire
from .base import Instrument
from .line_template import LineTemplate


class LineInstrument(Instrument):
    def __init__(self, devices: Sequence[Device], signals: Signals) -> None:
        super().__init__(devices, signals)
        self.tables = {device.name: cast(LineDevice, device.table) for device in devices}
        self.templates = {
            device.name: LineTemplate(
                self.tables[device.name].reply, _fields(device), self.tables[device.name].decimal
            )
            for device in devices
        }

    async def serve(self, wire: Wire) -> None:
        first = self.devices[0]
        if self.tables[first.name].request is None:
            await self._stream(wire, first)
            return
        requests = {cast(bytes, self.tables[device.name].request): device for device in self.devices}
        longest_first = sorted(requests, key=len, reverse=True)
        heard = b""
        while data := await wire.receive():
            for byte in data:
                heard = (heard + bytes([byte]))[-len(longest_first[0]) :]
                if request := next(filter(heard.endswith, longest_first), None):
                    heard = b""
                    await self._say(wire, requests[request])

    async def _stream(self, wire: Wire, device: Device) -> None:
        while True:
            await self._say(wire, device)
            await asyncio.sleep(device.period - time.monotonic() % device.period)

    async def _say(self, wire: Wire, device: Device) -> None:
        values = {}
        readings = self.signals.read(list(device.channels))
        for channel, field, raw in zip(device.channels.values(), _fields(device), readings, strict=True):
            values[field] = channel.invalid[0] if math.isnan(raw) and channel.invalid else raw
        line = self.templates[device.name].fill(values).encode("latin-1", "replace")
        await wire.send(device.name, line + (self.tables[device.name].terminator or b"\r\n"))


def _fields(device: Device) -> list[str]:
    return [cast(LineChannel, channel).field for channel in device.channels.values()]


INSTRUMENT = LineInstrument
