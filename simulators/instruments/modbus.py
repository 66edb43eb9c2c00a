"""Modbus units on one TCP port or one RTU bus. They answer reads of their channels and nothing else."""

import math
import struct
from collections.abc import Sequence
from typing import cast

from ...config.devices.modbus import ModbusChannel, ModbusDevice
from ...config.rig import Device
from ...drivers import DeviceError
from ...drivers.modbus import frames
from ...drivers.modbus.frames import Frame
from ...drivers.modbus.framings import framing_of, take_ascii
from ...drivers.modbus.reads import BIT_TABLES, FUNCTIONS, MAX_BITS, MAX_REGISTERS
from ...drivers.modbus.values import encode
from ..signals import Signals
from ..wire import Wire
from .base import Instrument

_TABLES = {function: table for table, function in FUNCTIONS.items()}
_RTU_REQUEST = 8


class ModbusInstrument(Instrument):
    def __init__(self, devices: Sequence[Device], signals: Signals) -> None:
        super().__init__(devices, signals)
        self.scheme = devices[0].table.url.scheme
        self._packed = False
        self.units: dict[int, list[Device]] = {}
        for device in devices:
            self.units.setdefault(cast(ModbusDevice, device.table).unit_id, []).append(device)

    async def serve(self, wire: Wire) -> None:
        buffer = bytearray()
        while data := await wire.receive():
            buffer += data
            try:
                while request := self._take(buffer):
                    if devices := self.units.get(request.unit):
                        await self._reply(wire, devices, request)
            except DeviceError:
                return

    def _take(self, buffer: bytearray) -> Frame | None:
        if self.scheme.startswith("ascii"):
            return take_ascii(buffer, self.units)
        return frames.take_tcp(buffer) if self.scheme == "tcp" else _take_rtu_request(buffer)

    async def _reply(self, wire: Wire, devices: list[Device], request: Frame) -> None:
        name, addresses, delay = devices[0].name, _addresses(request.pdu), 0.0

        def framed(pdu: bytes) -> bytes:
            if self.scheme != "tcp":
                return framing_of(self.scheme).encode(pdu, request.unit)
            transaction = 0 if wire.state("unnumbered", name) else request.transaction
            return frames.tcp_frame(pdu, request.unit, transaction)

        self._packed = bool(wire.state("packed", name))
        pdu = _spoiled(self.answer(devices, request.pdu), wire, name, addresses)
        before = b""
        if fault := wire.fault("acknowledge", name, addresses):
            before = framed(frames.exception(request.pdu[0], frames.ACKNOWLEDGE))
        elif self.scheme != "tcp" and (fault := wire.fault("foreign", name, addresses)):
            before = framed(pdu[:2] + bytes(byte ^ 1 for byte in pdu[2:]))
        if fault and fault.table.delay:
            await wire.send(name, before, addresses)
            before, delay = b"", fault.table.delay
        await wire.send(name, before + framed(pdu), addresses, delay)

    def answer(self, devices: list[Device], pdu: bytes) -> bytes:
        """The reply PDU of one unit."""
        function = pdu[0]
        if function not in _TABLES:
            return frames.exception(function, frames.ILLEGAL_FUNCTION)
        table = _TABLES[function]
        start, count = struct.unpack(">HH", pdu[1:]) if len(pdu) == 5 else (0, 0)
        if not 1 <= count <= (MAX_BITS if table in BIT_TABLES else MAX_REGISTERS):
            return frames.exception(function, frames.ILLEGAL_VALUE)

        asked = {
            name: channel
            for device in devices
            for name, channel in cast(dict[str, ModbusChannel], device.channels).items()
            if channel.place[0] == table and start - channel.width < channel.place[1] < start + count
        }
        cells: dict[int, bytes] = {}
        for channel, raw in zip(asked.values(), self.signals.read(list(asked)), strict=True):
            try:
                words = _words(channel, raw)
            except ValueError:
                return frames.exception(function, frames.DEVICE_FAILURE)
            for i in range(channel.width):
                address, word = channel.place[1] + i, int.from_bytes(words[2 * i : 2 * i + 2])
                # Bits share their register, with each other and with a channel that takes it whole.
                shared = any(
                    other.bit is not None and other.place == channel.place for other in asked.values()
                )
                cells[address] = (word | shared * int.from_bytes(cells.get(address, b""))).to_bytes(2)
        holes = count - sum(address in cells for address in range(start, start + count))
        if not cells or (holes and not any(cast(ModbusDevice, device.table).max_gap for device in devices)):
            return frames.exception(function, frames.ILLEGAL_ADDRESS)

        wanted = [cells.get(address, b"\0\0") for address in range(start, start + count)]
        if self._packed:
            wanted = [cell for address, cell in sorted(cells.items()) if start <= address < start + count]
            wanted += [b"\0\0"] * holes
        if table in BIT_TABLES:
            data = sum(any(cell) << bit for bit, cell in enumerate(wanted)).to_bytes(
                (count + 7) // 8, "little"
            )
        else:
            data = b"".join(wanted)
        return bytes([function, len(data)]) + data


def _addresses(request: bytes) -> range:
    start = int.from_bytes(request[1:3])
    return range(start, start + max(int.from_bytes(request[3:5]), 1))


def _spoiled(reply: bytes, wire: Wire, device: str, addresses: range) -> bytes:
    """The reply after the faults that leave it a sound frame."""
    function, data = reply[0], reply[2:]
    if fault := wire.fault("exception", device, addresses):
        return frames.exception(function, fault.table.code)
    if function not in _TABLES:
        return reply
    if wire.fault("short", device, addresses):
        data = data[:-2]
    elif len(data) <= 250 and wire.fault("long", device, addresses):
        data += b"\0\0"
    return bytes([function, len(data)]) + data


def _words(channel: ModbusChannel, raw: float) -> bytes:
    """Raises ValueError if the registers can hold neither the reading nor a code for its absence."""
    kind = "uint16" if channel.kind == "bool" else channel.kind
    if channel.bit is not None:
        return encode((raw >= 0.5) << channel.bit, f"uint{16 * channel.width}", channel.order)
    try:
        return encode(raw, kind, channel.order)
    except ValueError:
        return encode(channel.invalid[0] if channel.invalid else math.nan, kind, channel.order)


def _take_rtu_request(buffer: bytearray) -> Frame | None:
    """Reads and single writes are all eight bytes long; anything else is passed over as noise."""
    while len(buffer) >= _RTU_REQUEST:
        frame = bytes(buffer[:_RTU_REQUEST])
        if frames.crc_matches(frame):
            del buffer[:_RTU_REQUEST]
            return Frame(frame[0], frame[1:-2])
        del buffer[0]
    return None


INSTRUMENT = ModbusInstrument
