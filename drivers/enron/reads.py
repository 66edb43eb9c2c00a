"""Which requests read a flow computer's channels. No I/O.

Unlike standard Modbus, the address is the register's number, and one address may hold four bytes.
"""

from dataclasses import dataclass
from itertools import groupby

from ...config.devices.enron import EnronChannel, EnronDevice
from ..modbus.reads import Point, Read, plan_reads

MAX_DATA = 250


@dataclass(frozen=True)
class WideRead(Read):
    """A read of 32-bit values, each at one address."""

    @property
    def size(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return 4 * self.count

    def words(self, data: bytes, point: Point) -> bytes:
        start = 4 * (point.address - self.address)
        return data[start : start + 4]


def point_of(index: int, channel: EnronChannel, device: EnronDevice) -> Point:
    table = "holding" if channel.size else "coil"
    order = channel.order or (device.order if channel.size == 4 else "ABCD")
    return Point(index, table, channel.number, device.span(channel), channel.kind, order)


def is_wide(point: Point) -> bool:
    return point.kind.endswith("32") and point.width == 1


def plan(points: list[Point], device: EnronDevice) -> list[Read]:
    """No request spans two blocks of a thousand, or values of two sizes."""

    def block(point: Point) -> tuple[bool, int]:
        return is_wide(point), point.address // 1000

    reads: list[Read] = []
    for (wide, _), group in groupby(sorted(points, key=block), block):
        most = min(device.max_registers, MAX_DATA // 4) if wide else device.max_registers
        planned = plan_reads(list(group), device.max_gap, most)
        reads += [WideRead(read.points) for read in planned] if wide else planned
    return reads
