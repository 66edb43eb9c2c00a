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
from ..fusion.uncertainty.flags import QUALITIES

_EPOCH = datetime(1970, 1, 1)
_States = tuple[bytes, tuple[tuple[int, tuple[str, ...]], ...]]  # the qualities, and the flags by row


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
        """Filled into a template, at a quarter of the cost of dumping `values`."""
        return _template(self.layout, self._states) % (self._stamp, *_texts(self.numbers))

    def stamped(self, row: int, count: int) -> list[bytes]:
        """The JSON objects of the values from `row` on, each with the scan's seq and time."""
        head, forms = b"{" + self._stamp, _forms(self.layout, self._states)[row : row + count]
        texts = [iter(_texts(self.numbers[:, row : row + count]))] * len(self.numbers)
        return [head + form % own for form, own in zip(forms, zip(*texts, strict=True), strict=True)]

    @property
    def _stamp(self) -> bytes:
        return b'"seq":%d,"time":"%b",' % (self.seq, iso_time(self.time).encode())

    @property
    def _states(self) -> _States:
        return self.quality.astype("u1", copy=False).tobytes(), tuple(
            (row, tuple(words)) for row, words in self.flags.items()
        )


def _texts(numbers: Array) -> list[bytes]:
    """Value by value."""
    text = orjson.dumps(numbers.T.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    return text.split(b",") if text else []


def _literal(data: object) -> bytes:
    return orjson.dumps(data).replace(b"%", b"%%")


@lru_cache(maxsize=32)
def _template(layout: Layout, states: _States) -> bytes:
    values = b",".join(map(bytes.__add__, _openings(layout), _forms(layout, states)))
    return b'{"rig":%b,%%b"values":{%b}}' % (_literal(layout.rig), values)


@lru_cache(maxsize=8)
def _openings(layout: Layout) -> list[bytes]:
    return [_literal(name) + b":{" for name in layout.names]


@lru_cache(maxsize=32)
def _forms(layout: Layout, states: _States) -> list[bytes]:
    """Each value's object, less its first brace, with a gap for each number."""
    qualities, flags = states[0], dict(states[1])
    return [_form(unit, qualities[row], flags.get(row, ())) for row, unit in enumerate(layout.units)]


@lru_cache(maxsize=1024)
def _form(unit: str, quality: int, flags: tuple[str, ...]) -> bytes:
    state = _literal({"unit": unit, "quality": QUALITIES[quality], "flags": flags})[1:-1]
    return b'"value":%%b,"u":%%b,"expanded":%%b,%b,"age":%%b}' % state


def scans_of(layout: Layout, first_seq: int, results: Results) -> Iterator[Scan]:
    """The scans of an evaluated block."""
    readings = results.context.readings
    for i in range(len(readings)):
        own = readings if len(readings) == 1 else readings[i : i + 1]
        yield Scan(
            layout, first_seq + i, own, results.numbers[:, :, i], results.quality[:, i], results.flags_at(i)
        )
