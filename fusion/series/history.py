"""The latest scans, and the scans at which what is learnt from them is brought up to date.

All that is learnt depends on the last `REACH` scans alone, and is renewed at scans that the clock picks.
So a daemon that reads those scans again at its start, a replay, and `explain` all get the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array

KEPT = 4096  # scans
REACH = KEPT + 1024  # with the time for which something learnt may stand

_BITS = (1 << 64) - 1


class Ring:
    """Rows of numbers, of which the newest `size` columns are kept."""

    def __init__(self, rows: int, size: int) -> None:
        self._size = size
        self._stored = np.empty((0, rows))
        self._end = 0

    def extend(self, block: Array) -> Array:
        """The kept columns, and then the block's. Good until the next call."""
        had, count = min(self._end, self._size), block.shape[1]
        if self._end + count > len(self._stored):
            room = np.empty((had + count + had // 4 + 16, len(block)))
            room[:had] = self._stored[self._end - had : self._end]
            self._stored, self._end = room, had
        start, self._end = self._end - had, self._end + count
        self._stored[self._end - count : self._end] = block.T
        return self._stored[start : self._end].T


class Checkpoints:
    """Of one block."""

    def __init__(self, clock: Array, seen: int) -> None:
        self.count, self.seen = len(clock), seen
        ticks = (
            round(clock.item() * 1e6) & _BITS
            if len(clock) == 1
            else np.rint(clock * 1e6).astype(np.int64).view(np.uint64)
        )
        # SplitMix64's mixing, so that no period of the rig or of its signals can keep step with it.
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            ticks = ((ticks ^ (ticks >> shift)) * factor) & _BITS
        self._hash = ticks >> 40

    def every(self, scans: int, salt: int = 0) -> list[int]:
        """One in so many of the block's scans, a power of two, and more while there is little to go by."""
        if isinstance(self._hash, int):
            return [0] if (self._hash + salt) % scans == 0 or self.seen + 1 in _EARLY else []
        chosen = set(np.flatnonzero(self._hash & (scans - 1) == -salt % scans).tolist())
        return sorted(chosen.union(n - self.seen - 1 for n in _EARLY if 0 < n - self.seen <= self.count))


_EARLY = frozenset(round(2 ** (n / 3)) for n in range(3, 25))


def held(carried: Array, at: Sequence[int], renew: Callable[[int], Sequence[float]], count: int) -> Array:
    """By number and scan: the carried numbers, and from each checkpoint on what `renew` gives for it."""
    lengths = [end - start for start, end in pairwise([0, *at, count])]
    return np.array([carried, *map(renew, at)], float).T.repeat(lengths, axis=1)
