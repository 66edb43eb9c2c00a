"""What a pipeline learns of its signals as they pass: their noise, their pace, and whether they have stopped.

A second look at a scan of the latest block gets what the first did. Of any other scan nothing is known.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from statistics import median
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array, Mask, every, some
from ..readings import Readings
from ..uncertainty.sources import Source
from . import noise
from .frozen import SHORTEST, Repeats
from .history import KEPT, Checkpoints, Ring, held

T = TypeVar("T")

# ISO/TR 3313 takes a flow as pulsating when the rms swing of Δp is over this part of its mean.
PULSATION = 0.1


@lru_cache(maxsize=1 << 15)
def _salt(key: Hashable) -> int:
    """Each thing is learnt at scans of its own, so that no one scan has all the work."""
    return sum(str(key).encode())


class Watch:
    def __init__(self, channels: Sequence[Any] = ()) -> None:
        """Of a plan's `Channel`s. Their module stands on the context, which stands on this."""
        self.channels = channels
        self.rows = {channel.name: row for row, channel in enumerate(channels)}
        self._begin()

    def _begin(self) -> None:
        self._ring = Ring(len(self.channels) + 1, KEPT)
        self._repeats = Repeats([channel.frozen_after for channel in self.channels])
        self._kept: dict[Hashable, Any] = {}
        self._found: dict[Hashable, Array | None] = {}
        self._clock = np.zeros(0)
        self._seen = 0
        self._recalling = True  # until a block is taken in
        self._scan: int | None = None

    def take(self, readings: Readings, indication: Array) -> None:
        if self._seen and len(self._clock) and readings.clock[0] < self._clock[-1]:
            self._begin()  # another series
        count = len(readings)
        new = indication if every(readings.fresh) else np.where(readings.fresh, indication, np.nan)
        self._past = self._ring.extend(np.concatenate([new, readings.clock[None]]))
        self.checkpoints = Checkpoints(readings.clock, self._seen)
        self.readings, self._clock, self._seen = readings, readings.clock, self._seen + count
        self._unchanged, frozen = self._repeats.advance(readings, self._past[:-1])
        self._found = {"frozen": None if frozen is None else frozen & ~np.isnan(indication)}
        self._recalling = False

    def recalling(self, readings: Readings) -> Watch:
        """For a second look at one scan."""
        twin = copy.copy(self)
        same = np.flatnonzero(self._clock == readings.clock[0])
        twin._recalling, twin._scan = True, int(same[-1]) if len(same) else None
        return twin

    def see(self, key: Hashable, look: Callable[..., Array | None], *arrays: Array) -> Array | None:
        """Something by scan, along its last axis, worked out once a block. None is nothing to report.

        `look` is given the watch and `arrays`. Those of a pure model must come to it by no other way.
        """
        if self._recalling:
            if self._scan is None or (found := self._found.get(key)) is None:
                return None
            return found if found.shape[-1] == 1 else found[..., [self._scan]]
        if key not in self._found:
            self._found[key] = look(self, *arrays)
        return self._found[key]

    def by_scan(self, array: Array) -> Array:
        """With a column for each scan of the block, where it has one for them all."""
        count = self.checkpoints.count
        return array if array.shape[-1] == count else array.repeat(count, axis=-1)

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """What a model keeps here outlasts a reload, and is rebuilt from the journal at a start."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def learnt(
        self, key: Hashable, first: Sequence[float], period: int, learn: Callable[[int], Sequence[float]]
    ) -> Array:
        """Numbers that `learn` renews at about one scan in `period`, by number and scan."""

        def look(_: Watch) -> Array:
            if (numbers := self._kept.get(key)) is None:
                numbers = self._kept[key] = np.array(first, float)[:, None]
            if at := self.checkpoints.every(period, _salt(key)):
                numbers = held(numbers[:, 0], at, learn, self.checkpoints.count)
                self._kept[key] = numbers[:, -1:].copy()
            return numbers

        found = self.see(key, look)
        return np.array(first, float)[:, None] if found is None else found

    @property
    def frozen(self) -> Mask | None:
        return self.see("frozen", lambda _: None)

    def _history(self, row: int, scan: int, most: int = noise.MOST) -> tuple[Array, slice | Array]:
        """A channel's latest new readings, up to a scan of the block, and the columns that they are in."""
        end = self._past.shape[1] - self.checkpoints.count + scan + 1
        columns = slice(max(end - most, 0), end)
        if math.isnan((x := self._past[row, columns]).dot(x)):
            start = max(end - KEPT, 0)
            columns = start + np.flatnonzero(~np.isnan(self._past[row, start:end]))[-most:]
        return self._past[row, columns], columns

    def _noise(self, row: int, columns: slice | Array) -> Array:
        """The stated random uncertainty of those readings."""
        channel, x = self.channels[row], self._past[row, columns]
        variance = np.zeros(len(x))
        for part in (each for each in channel.components if each.source.effect == "random"):
            if part.source.distribution == "poisson":
                variance += np.abs(channel.scale * (x - channel.offset))
            elif part.reported_by:
                variance += (self._past[self.rows[part.reported_by], columns] * part.reported_factor) ** 2
            else:
                variance += (part.fixed + part.relative * x) ** 2
        return np.sqrt(variance)

    def span_at(self, source: Source, row: int, scan: int) -> tuple[float, int]:
        """How many of a source's successive errors are worth one, and the readings that say so."""
        x, columns = self._history(row, scan)
        if source.correlation_time and len(x) > 1:
            interval = np.median(np.diff(self._past[-1, columns]))
            return float(noise.span_of(source.correlation_time, interval)), len(x)
        if any(part.source.correlation_time is not None for part in self.channels[row].components):
            return 1.0, len(x)
        return noise.stated_span(x, self._noise(row, columns)), len(x)

    def row_of(self, source: Source) -> int | None:
        """The channel whose readings show a random source."""
        if source.channel:
            return self.rows.get(source.channel)
        owners = (i for i, c in enumerate(self.channels) if any(p.source == source for p in c.components))
        return self.kept(("owner", source), lambda: next(owners, None))

    def span(self, source: Source) -> Array:
        """`span_at`, on every scan."""
        if (row := self.row_of(source)) is None:
            return np.ones((2, 1))
        key = "span", self.channels[row].name, source.correlation_time
        return self.learnt(key, (1.0, 0), 128, lambda scan: self.span_at(source, row, scan))

    def scatter(self, name: str, value: Array, new: Mask) -> Array:
        """The fields of `noise.Noise` for a value's new readings, by field and scan."""

        def look(_: Watch) -> Array:
            past = self.kept(("readings", name), lambda: Ring(1, KEPT)).extend(
                np.where(new, value, np.nan)[None]
            )[0]

            def observe(scan: int) -> noise.Noise:
                latest = past[: len(past) - len(new) + scan + 1][-KEPT:]
                return noise.observed(latest[~np.isnan(latest)][-noise.MOST :])

            return self.learnt(("noise", name), noise.UNKNOWN, 128, observe)

        found = self.see(("scatter", name), look)
        return np.array(noise.UNKNOWN)[:, None] if found is None else found

    def lag(self, row: int) -> Array | None:
        """The seconds by which a channel's reading is behind the scan. Not for a second look."""
        age, response_time = self.age(row), self.channels[row].response_time
        if not response_time:
            return age
        return np.full(self.checkpoints.count, response_time) + (0.0 if age is None else age)

    def age(self, row: int) -> Array | None:
        """The part of `lag` for which the daemon or the instrument has held the reading."""
        channel, readings, unchanged = self.channels[row], self.readings, self._unchanged[row]

        def renewal(scan: int) -> tuple[float]:
            """How long its register stands, if that is polled faster than the instrument renews it."""
            x, columns = self._history(row, scan, 256)
            changes = (x[1:] != x[:-1]).nonzero()[0]
            if not 3 <= len(changes) < 0.75 * len(x):
                return (0.0,)
            times = self._past[-1, columns][changes]
            return (1.5 * median((times[1:] - times[:-1]).tolist()),)

        hold = self.learnt(("hold", channel.name), (0.0,), 256, renewal)[0]
        if not some(unchanged):
            return None
        # Beyond that, a reading that stays the same is no older: it is steady, or it is wrong.
        return np.maximum(np.minimum(unchanged, hold), np.where(readings.fresh[row], 0.0, readings.age[row]))

    def pulsating(self, row: int) -> Mask:
        """Whether a channel swings, faster than its readings can follow, by much of its mean."""

        def judge(scan: int) -> tuple[float]:
            x, columns = self._history(row, scan, 64)
            if len(x) < 24:
                return (0.0,)
            # Medians, so that a step or the corner of a ramp is no swing.
            swing = max(np.median(np.abs(x[2 * k :] + x[: -2 * k] - 2 * x[k:-k])) for k in (1, 2, 4))
            variance = min((swing / 0.6745) ** 2 / 6, float(x.var()))
            stated = float(np.mean(self._noise(row, columns) ** 2))
            if not variance - 4 * stated > (PULSATION * np.mean(x)) ** 2:
                return (0.0,)
            # A pump that stops and starts bends as sharply, but does not go to and fro.
            off = x - np.mean(x)
            return (float(np.count_nonzero(np.diff(off[np.abs(off) > math.sqrt(variance) / 2] > 0)) >= 4),)

        return self.learnt(("pulsating", self.channels[row].name), (0.0,), 32, judge)[0] > 0

    def save(self) -> dict[str, list[float]]:
        if not some(self._repeats.run):
            return {}
        stopped = np.flatnonzero(self._repeats.run >= SHORTEST).tolist()
        return {self.channels[row].name: state for row in stopped if (state := self._repeats.stuck(row))}

    def restore(self, saved: Mapping[str, Sequence[float]]) -> None:
        repeats = self._repeats
        for name, (last, since, limit) in saved.items():
            if (row := self.rows.get(name)) is not None and (
                repeats.last[row] == last or math.isnan(repeats.last[row])
            ):
                repeats.last[row], repeats.since[row], repeats.limit[row] = last, since, limit or math.inf
                repeats.run[row] = max(repeats.run[row], SHORTEST)

    def inherit(self, old: Watch, same: Callable[[str], bool]) -> None:
        """Go on from an earlier rig's, for the channels and models that are the `same`."""
        if not old._seen:
            return
        past = np.full((len(self.channels) + 1, old._past.shape[1]), np.nan)
        past[-1] = old._past[-1]
        for name, row in self.rows.items():
            if same(name):
                past[row] = old._past[old.rows[name]]
                for field in ("last", "since", "run", "limit"):
                    getattr(self._repeats, field)[row] = getattr(old._repeats, field)[old.rows[name]]
        self._past, self._seen = self._ring.extend(past), old._seen
        self._kept = {
            key: kept
            for key, kept in old._kept.items()
            if isinstance(key, tuple) and isinstance(key[1], str) and same(key[1])
        }
