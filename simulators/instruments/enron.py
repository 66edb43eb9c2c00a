"""Flow computers that speak Enron Modbus, with archives whose rings have already wrapped."""

import math
import struct
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import cast

from ...config.devices.enron import Archive, EnronChannel, EnronDevice
from ...config.rig import Device
from ...drivers.enron.reads import MAX_DATA, point_of
from ...drivers.enron.records import encode_record
from ...drivers.modbus import frames
from ...drivers.modbus.values import encode
from ..signals import Signals
from .modbus import ModbusInstrument

READ_BITS, READ_WORDS = 1, 3
INTERVALS = {"hourly": timedelta(hours=1), "daily": timedelta(days=1)}


class EnronInstrument(ModbusInstrument):
    def __init__(self, devices: Sequence[Device], signals: Signals) -> None:
        super().__init__(devices, signals)
        self.started = datetime.now()
        # By device, register and index. A record is made when first asked for, and then stays as it is.
        self.records: dict[tuple[str, int, int], bytes] = {}

    def answer(self, devices: list[Device], pdu: bytes) -> bytes:
        computers = [device for device in devices if isinstance(device.table, EnronDevice)]
        if not computers:
            return super().answer(devices, pdu)
        function = pdu[0]
        if function not in (READ_BITS, READ_WORDS):
            return frames.exception(function, frames.ILLEGAL_FUNCTION)
        if len(pdu) != 5:
            return frames.exception(function, frames.ILLEGAL_VALUE)
        start, count = struct.unpack(">HH", pdu[1:])
        for device in computers:
            for name, (register, archive) in cast(EnronDevice, device.table).archives.items():
                if (function, start) == (READ_WORDS, register):
                    if count not in archive.indices:
                        return frames.exception(function, frames.ILLEGAL_VALUE)
                    key = device.name, register, count
                    if key not in self.records:
                        self.records[key] = self._record(device, name, archive, count)
                    return bytes([function, len(self.records[key])]) + self.records[key]
        return self._live(computers, function, range(start, start + count))

    def _record(self, device: Device, name: str, archive: Archive, index: int) -> bytes:
        """The newest is a third of the way round. A column that starts with a channel's name logs it."""
        newest = self.started.replace(minute=0, second=0, microsecond=0)
        if name == "daily":
            newest = newest.replace(hour=0)
        age = (archive.first_index + archive.records // 3 - index) % archive.records
        logged = [column.partition(" ")[0] for column in archive.columns] or list(device.channels)[:8]
        present = [column for column in logged if column in device.channels]
        raw = dict(zip(present, self.signals.read(present), strict=True))
        values = [raw.get(column, 0.0) for column in logged]
        return encode_record(
            newest - age * INTERVALS[name], values, archive, cast(EnronDevice, device.table).order
        )

    def _live(self, devices: list[Device], function: int, addresses: range) -> bytes:
        if not addresses:
            return frames.exception(function, frames.ILLEGAL_VALUE)
        asked = {
            name: (channel, point_of(0, channel, cast(EnronDevice, device.table)))
            for device in devices
            for name, channel in cast(dict[str, EnronChannel], device.channels).items()
            if channel.number in addresses and bool(channel.size) == (function == READ_WORDS)
        }
        cells: dict[int, bytes] = {}
        for (channel, point), raw in zip(asked.values(), self.signals.read(list(asked)), strict=True):
            if math.isnan(raw) and channel.invalid:
                raw = channel.invalid[0]
            try:
                data = encode(raw, point.kind if channel.size else "uint16", point.order)
            except ValueError:
                return frames.exception(function, frames.DEVICE_FAILURE)
            each = len(data) // point.width
            cells |= {point.address + i: data[each * i : each * (i + 1)] for i in range(point.width)}
        gaps_allowed = any(cast(EnronDevice, device.table).max_gap for device in devices)
        if not cells or not (gaps_allowed or all(address in cells for address in addresses)):
            return frames.exception(function, frames.ILLEGAL_ADDRESS)

        hole = bytes(len(next(iter(cells.values()))))
        wanted = [cells.get(address, hole) for address in addresses]
        data = b"".join(wanted)
        if function == READ_BITS:
            bits = sum(any(cell) << bit for bit, cell in enumerate(wanted))
            data = bits.to_bytes(math.ceil(len(wanted) / 8), "little")
        if len(data) > MAX_DATA:
            return frames.exception(function, frames.ILLEGAL_VALUE)
        return bytes([function, len(data)]) + data


INSTRUMENT = EnronInstrument
