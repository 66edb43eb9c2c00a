"""One finished scan, and the JSON object that it is published as."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import orjson

from ..config import Array, Readings, Rig
from ..fusion import Results
from ..fusion.flags import QUALITIES

_EPOCH = datetime(1970, 1, 1)


def iso_time(microseconds: int) -> str:
    return (_EPOCH + timedelta(microseconds=microseconds)).isoformat(timespec="microseconds") + "Z"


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
        return orjson.dumps(
            {"rig": self.layout.rig, "seq": self.seq, "time": iso_time(self.time), "values": self.values}
        )


def scans_of(layout: Layout, first_seq: int, results: Results) -> Iterator[Scan]:
    """The scans of an evaluated block."""
    readings = results.context.readings
    for i in range(len(readings)):
        own = readings if len(readings) == 1 else readings[i : i + 1]
        yield Scan(
            layout, first_seq + i, own, results.numbers[:, :, i], results.quality[:, i], results.flags_at(i)
        )
