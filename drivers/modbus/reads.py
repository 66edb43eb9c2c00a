"""Which requests read a device's channels, and how their replies divide into values. No I/O."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Self

from ...config.devices.modbus import ModbusChannel
from .values import FORMATS, decode, reorder

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
BIT_TABLES = ("coil", "discrete")
MAX_BITS, MAX_REGISTERS = 2000, 125
_LOOK_AHEAD = 8


@dataclass(frozen=True)
class Point:
    """Where one channel is."""

    index: int  # among the device's channels
    table: str
    address: int
    width: int
    kind: str
    order: str
    bit: int | None = None

    @classmethod
    def of(cls, index: int, channel: ModbusChannel) -> Point:
        return cls(index, *channel.place, channel.width, channel.kind, channel.order, channel.bit)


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
        return _pdu(self, self.count)

    @cached_property
    def size(self) -> int:
        """The number of data bytes that a right reply has."""
        return (self.count + 7) // 8 if self.table in BIT_TABLES else 2 * self.count

    @property
    def shape(self) -> tuple[str, int]:
        """All that an RTU reply shows of its request."""
        return self.table, self.size

    @property
    def has_holes(self) -> bool:
        return len({point.address + i for point in self.points for i in range(point.width)}) < self.count

    def words(self, data: bytes, point: Point) -> bytes:
        start = 2 * (point.address - self.address)
        return data[start : start + 2 * point.width]

    def value(self, data: bytes, point: Point) -> float:
        if point.kind == "bool":
            byte, bit = divmod(point.address - self.address, 8)
            return float(data[byte] >> bit & 1)
        value = decode(self.words(data, point), point.kind, point.order)
        return value if point.bit is None else float(int(value) >> point.bit & 1)

    def unpack_into(self, values: list[float], data: bytes) -> None:
        """Put each point's value at its index."""
        if self._in_a_row:
            values[self._in_a_row] = self._unpack(data)
            return
        for point, value in zip(self.points, self._unpack(data), strict=True):
            values[point.index] = value

    @cached_property
    def _in_a_row(self) -> slice | None:
        first, count = self.points[0].index, len(self.points)
        together = [point.index for point in self.points] == list(range(first, first + count))
        return slice(first, first + count) if together else None

    @cached_property
    def _unpack(self) -> Callable[[bytes], Sequence[float]]:
        """One shuffle of the bytes and one unpack, whatever the points' orders, gaps and overlaps."""
        if any(point.kind not in FORMATS or point.bit is not None for point in self.points):
            return lambda data: [self.value(data, point) for point in self.points]
        unpack = struct.Struct(">" + "".join(FORMATS[point.kind] for point in self.points)).unpack
        as_sent = bytes(range(self.size))
        wanted = b"".join(reorder(self.words(as_sent, point), point.order) for point in self.points)
        pick = itemgetter(*wanted)
        return unpack if wanted == as_sent else lambda data: unpack(bytes(pick(data)))

    def halves(self) -> list[Self]:
        """Empty if all its points are the same registers."""
        places = [(point.address, point.width) for point in self.points]
        cuts = [i for i in range(1, len(places)) if places[i] != places[i - 1]]
        if not cuts:
            return []
        cut = cuts[len(cuts) // 2]
        return [type(self)(self.points[:cut]), type(self)(self.points[cut:])]

    def __str__(self) -> str:
        last = f"–{self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table} {self.address}{last}"


def _pdu(read: Read, count: int) -> bytes:
    return struct.pack(">BHH", FUNCTIONS[read.table], read.address, count)


def scout_for(read: Read, reads: Sequence[Read]) -> tuple[bytes, int] | None:
    """A request at the same address, and its size, which is that of none of `reads`. Shorter if it can be."""
    taken = {other.size for other in reads if other.table == read.table}
    bits = read.table in BIT_TABLES
    whole_values = [point.address + point.width - read.address for point in read.points]
    for count in (*whole_values, *range(1, read.count + 64)):
        size = (count + 7) // 8 if bits else read.size // read.count * count
        if size not in taken and size <= 250 and read.address + count <= 65536:
            return _pdu(read, count), size
    return None


def plan_reads(
    points: Sequence[Point], max_gap: int = 0, max_registers: int = MAX_REGISTERS, vary: bool = False
) -> list[Read]:
    """As few requests as cover the points. A value is never split between two, where it could tear.

    With `vary`, requests differ in length where that takes no more of them, so that their replies do too.
    """
    reads: list[Read] = []
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        if reads and (last := reads[-1]).table == point.table:
            gap = point.address - (last.address + last.count)
            limit = MAX_BITS if point.table in BIT_TABLES else max_registers
            if gap <= max_gap and point.address + point.width - last.address <= limit:
                reads[-1] = Read((*last.points, point))
                continue
        reads.append(Read((point,)))
    if vary:
        _vary(reads, lambda points: plan_reads(points, max_gap, max_registers))
    return reads


def _vary(reads: list[Read], plan: Callable[[Sequence[Point]], list[Read]]) -> None:
    """Hand points on from a request to those after it, while they have room."""
    taken: set[tuple[str, int]] = set()
    for i in range(len(reads)):
        own, following = reads[i].points, reads[i + 1 : i + _LOOK_AHEAD]
        for keep in range(len(own), 0, -1):
            if (head := Read(own[:keep])).shape not in taken:
                if keep < len(own):
                    rest = plan([*own[keep:], *(point for read in following for point in read.points)])
                    if len(rest) == len(following):
                        reads[i : i + _LOOK_AHEAD] = head, *rest
                break
        taken.add(reads[i].shape)
