"""How long each channel has repeated its reading, and whether that is too long for a working sensor."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Mask, every, some
from ..readings import Readings
from .history import KEPT, held

SHORTEST = 16  # repeats
# The changes before a stop that say how the channel behaves, and the fewest that will do.
CHANGES, FEWEST = 200, 20
# A stop is too long at this many times the longest before it.
PATIENCE = 8


def tolerated(x: Array) -> float:
    """How many repeats may follow these readings, of which the last is the repeated one."""
    changes = np.flatnonzero(x[1:] != x[:-1])[-CHANGES:]
    # Exactly zero is what a meter's own cutoff gives.
    if len(changes) < FEWEST or x[-1] == 0:
        return math.inf
    steps = x[changes + 1] - x[changes]
    # A set point, or a valve that ramps and stops, does not go to and fro as noise does.
    noisy = np.count_nonzero(steps[1:] * steps[:-1] < 0) / (len(steps) - 1) > 0.1
    # Noise below the resolution shows only near the edge of a step, and not at all in its middle.
    if not (noisy and np.mean(np.abs(steps) > 1.5 * np.abs(steps).min()) > 0.1):
        return math.inf
    return max(SHORTEST, PATIENCE * int(np.diff(changes).max()))


class Repeats:
    def __init__(self, stated: Sequence[float | None]) -> None:
        """`stated` has each channel's `frozen_after`."""
        count = len(stated)
        self._stated = np.array([each or math.inf for each in stated])[:, None]
        self._unstated = np.array([each is None for each in stated], bool)[:, None]
        self._timed = bool(np.isfinite(self._stated).any())
        self.last = np.full(count, np.nan)
        self.since = np.zeros(count)  # the clock when it last changed
        self.run = np.zeros(count)
        self.limit = np.full(count, np.inf)  # of the present run

    def advance(self, readings: Readings, history: Array) -> tuple[Array, Mask | None]:
        """By channel and scan: the time since the reading changed, and where it is frozen if anywhere.

        `history` ends with this block's indications, which are NaN unless new and good.
        """
        clock, count = readings.clock, len(readings)
        if count == 1:
            x = history[:, -1]
            if every(np.abs(x - self.last) > 0):  # each has a new reading, and another one
                self.last[:], self.since[:], self.run[:] = x, clock, 0
                return np.zeros((len(x), 1)), None
            new, same = x == x, x == self.last
            changed = new ^ same
            np.putmask(self.last, changed, x)
            self.since[changed], self.run[changed] = clock[0], 0
            self.run += same
            new, run, unchanged = new[:, None], self.run[:, None], (clock - self.since)[:, None]
        else:
            x = np.ascontiguousarray(history[:, -count:])
            new, run, unchanged = ~np.isnan(x), np.zeros(x.shape), np.zeros(x.shape)
            lively = new.all(axis=1) & (x[:, 1:] != x[:, :-1]).all(axis=1) & (x[:, 0] != self.last)
            self.last[lively], self.since[lively], self.run[lively] = x[lively, -1], clock[-1], 0
            for row in np.flatnonzero(~lively).tolist():
                run[row], unchanged[row] = self._follow(row, x[row][new[row]], new[row], clock)
        frozen = (unchanged > self._stated) & (run > 0) if self._timed else None
        long = run >= SHORTEST
        if (resting := some(long)) and count == 1 and not some(run == SHORTEST):
            # Each limit is known already.
            found = long & self._unstated & (run >= self.limit[:, None])
            frozen = found if frozen is None else frozen | found
        elif resting:
            long &= self._unstated
            frozen = np.zeros(run.shape, bool) if frozen is None else frozen
            for row in np.flatnonzero(long.any(axis=1)).tolist():
                frozen[row] = self._judge(row, run[row], new[row], history[row])
        return unchanged, frozen if frozen is not None and some(frozen) else None

    def _follow(self, row: int, x: Array, new: Mask, clock: Array) -> tuple[Array, Array]:
        """One channel's run and time unchanged on each scan, from its new readings `x`."""
        x = np.concatenate([self.last[row : row + 1], x])
        number = np.arange(len(x))
        began = number.copy()
        began[1:] *= x[1:] != x[:-1]
        began = np.maximum.accumulate(began)
        run = number - began + self.run[row] * (began == 0)
        since = np.concatenate([self.since[row : row + 1], clock[new]]).take(began)
        latest = slice(1, None) if len(x) > len(new) else new.cumsum()
        run, since = run[latest], since[latest]
        self.last[row], self.since[row], self.run[row] = x[-1], since[-1], run[-1]
        return run, clock - since

    def _judge(self, row: int, run: Array, new: Mask, history: Array) -> Mask:
        def limit(scan: int) -> tuple[float]:
            earlier = history[: len(history) - len(run) + scan + 1][-KEPT:]
            return (tolerated(earlier[~np.isnan(earlier)]),)

        reached = np.flatnonzero(new & (run == SHORTEST)).tolist()
        (limits,) = held(self.limit[row : row + 1], reached, limit, len(run))
        self.limit[row] = limits[-1]
        return run >= limits

    def stuck(self, row: int) -> list[float] | None:
        """What a restart must know of a channel that may have stopped before the history begins."""
        timed = math.isfinite(self._stated[row, 0])
        if self.run[row] >= SHORTEST and (timed or self.limit[row] < math.inf):
            return [float(self.last[row]), float(self.since[row]), 0.0 if timed else float(self.limit[row])]
        return None
