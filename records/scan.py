"""One finished scan, and the JSON object that it is published as."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any

import orjson

from ..config import Array, Readings, Rig
from ..fusion import Results
from ..fusion.uncertainty.flags import GOOD, QUALITIES

_EPOCH = datetime(1970, 1, 1)
_PIECES = 8  # of JSON text for each value: its four numbers, and what comes before each


def iso_time(microseconds: int) -> str:
    seconds, rest = divmod(microseconds, 1_000_000)
    return f"{_iso_second(seconds)}.{rest:06d}Z"


@lru_cache(maxsize=4)
def _iso_second(seconds: int) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat()


@dataclass(frozen=True, eq=False)
class Layout:
    """What the rows of a scan's arrays are. The channels come first among the names."""

    rig: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    channels: int

    @classmethod
    def of(cls, rig: Rig) -> Layout:
        units = rig.plan.units
        return cls(rig.name, tuple(units), tuple(unit.text for unit in units.values()), len(rig.channels))


@dataclass(frozen=True, eq=False)
class Scan:
    layout: Layout
    seq: int
    readings: Readings  # a block of one
    numbers: Array  # value, u, expanded and age, by name
    quality: Array
    flags: Mapping[int, Sequence[str]]  # by row, for the rows that have any
    era: int = 0  # how often the wall clock has gone back: no two scans share both time and era

    @property
    def time(self) -> int:
        return int(self.readings.time[0])

    @cached_property
    def values(self) -> dict[str, dict[str, Any]]:
        """The object of each value, by name. Bad numbers are NaN here and null in JSON."""
        layout, flags = self.layout, self.flags
        rows = zip(layout.names, layout.units, self.quality.tolist(), *self.numbers.tolist(), strict=True)
        return {
            name: {
                "value": value,
                "u": u,
                "expanded": expanded,
                "unit": unit,
                "quality": QUALITIES[quality],
                "flags": flags.get(row, ()),
                "age": age,
            }
            for row, (name, unit, quality, value, u, expanded, age) in enumerate(rows)
        }

    @cached_property
    def json(self) -> bytes:
        """Joined from pieces, at a third of the cost of dumping `values`."""
        return b'{"rig":%b,%b"values":{%b}}}' % (
            orjson.dumps(self.layout.rig),
            self._stamp,
            b"".join(self._pieces),
        )

    def stamped(self, row: int, count: int) -> list[bytes]:
        """The JSON objects of the values from `row` on, each with the scan's seq and time."""
        head, pieces = b'{%b"value":' % self._stamp, self._pieces
        starts = range(_PIECES * row, _PIECES * (row + count), _PIECES)
        return [b"".join([head, *pieces[at + 1 : at + _PIECES], b"}"]) for at in starts]

    @cached_property
    def _stamp(self) -> bytes:
        return b'"seq":%d,"time":"%b",' % (self.seq, iso_time(self.time).encode())

    @cached_property
    def _pieces(self) -> list[bytes]:
        pieces = _template(self.layout).copy()
        numbers = orjson.dumps(self.numbers.T.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
        pieces[1::2] = numbers[1:-1].split(b",")
        for row in {*self.flags, *self.quality.nonzero()[0].tolist()}:
            words = self.flags.get(row, ())
            pieces[_PIECES * row + 6] = _state(self.layout.units[row], self.quality[row], words)
        return pieces


@lru_cache(maxsize=8)
def _template(layout: Layout) -> list[bytes]:
    """The text around the numbers of a scan whose values are all good, with a gap for each number."""
    pieces: list[bytes] = []
    for name, unit in zip(layout.names, layout.units, strict=True):
        opening = b'%b%b:{"value":' % (b"}," if pieces else b"", orjson.dumps(name))
        pieces += [opening, b"", b',"u":', b"", b',"expanded":', b"", _state(unit, GOOD, ()), b""]
    return pieces


def _state(unit: str, quality: int, flags: Sequence[str]) -> bytes:
    return b',%b,"age":' % orjson.dumps({"unit": unit, "quality": QUALITIES[quality], "flags": flags})[1:-1]


def scans_of(layout: Layout, first_seq: int, results: Results) -> Iterator[Scan]:
    """The scans of an evaluated block."""
    readings = results.context.readings
    for i in range(len(readings)):
        own = readings if len(readings) == 1 else readings[i : i + 1]
        yield Scan(
            layout, first_seq + i, own, results.numbers[:, :, i], results.quality[:, i], results.flags_at(i)
        )
