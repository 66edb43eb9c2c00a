"""Which requests read a device's channels, and how their replies divide into values. No I/O."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from ...config.devices.modbus import ModbusChannel
from .values import decode

REQUESTS = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
BIT_TABLES = ("coil", "discrete")
MAX_BITS = 2000


@dataclass(frozen=True)
class Point:
    """Where one channel is."""

    index: int  # among the device's channels
    table: str
    address: int
    width: int
    kind: str
    order: str

    @classmethod
    def of(cls, index: int, channel: ModbusChannel) -> Point:
        return cls(index, *channel.place, channel.width, channel.kind, channel.order)


@dataclass(frozen=True)
class Read:
    """One request, for points of one table in the order of their addresses."""

    points: tuple[Point, ...]

    @property
    def table(self) -> str:
        return self.points[0].table

    @cached_property
    def address(self) -> int:
        return self.points[0].address

    @cached_property
    def count(self) -> int:
        return max(point.address + point.width for point in self.points) - self.address

    @cached_property
    def pdu(self) -> bytes:
        request = REQUESTS[self.table](address=self.address, count=self.count)
        return bytes([request.function_code]) + request.x_encode()

    @cached_property
    def size(self) -> int:
        """The number of data bytes that a right reply has."""
        return (self.count + 7) // 8 if self.table in BIT_TABLES else 2 * self.count

    def words(self, data: bytes, point: Point) -> bytes:
        start = 2 * (point.address - self.address)
        return data[start : start + 2 * point.width]

    def value(self, data: bytes, point: Point) -> float:
        if point.kind == "bool":
            byte, bit = divmod(point.address - self.address, 8)
            return float(data[byte] >> bit & 1)
        return decode(self.words(data, point), point.kind, point.order)

    def __str__(self) -> str:
        last = f"–{self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table} {self.address}{last}"


def plan_reads(points: Sequence[Point], max_gap: int = 0, max_registers: int = 125) -> list[Read]:
    """As few requests as cover the points. A value is never split between two, where it could tear."""
    reads: list[Read] = []
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        if reads and (last := reads[-1]).table == point.table:
            gap = point.address - (last.address + last.count)
            limit = MAX_BITS if point.table in BIT_TABLES else max_registers
            if gap <= max_gap and point.address + point.width - last.address <= limit:
                reads[-1] = Read((*last.points, point))
                continue
        reads.append(Read((point,)))
    return reads
