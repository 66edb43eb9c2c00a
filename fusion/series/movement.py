"""How far a value has moved in the time by which a reading lags it."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .history import Ring

_SPANS = 2 ** np.arange(10)[:, None]  # in scans
_SIGNIFICANT = 3.5 * math.sqrt(2)  # of the difference of two readings, in one's standard uncertainty


class Movement:
    def __init__(self, inputs: int) -> None:
        self._ring = Ring(1 + inputs, int(_SPANS[-1, 0]))
        self._past = np.zeros((1 + inputs, 0))

    def take(self, clock: Array, values: Array) -> None:
        self._past = self._ring.extend(np.concatenate([clock[None], values]))

    def within(self, lags: Array, noise: Array) -> Array:
        """By input and scan of the block just taken, as the promptest input shows it.

        The change over a short span shows a step at once, and that over a long one a slope that is lost in
        the noise. The largest counts, unless a shorter span shows that the movement is over.
        """
        clock, values, count = self._past[0], self._past[1:], lags.shape[1]
        found, scans = np.zeros(lags.shape), np.flatnonzero(lags.any(axis=0))
        now, lags, noise = scans + len(clock) - count, lags[:, scans], noise[:, scans]
        # Of those that are equally prompt, the least noisy.
        guide = np.lexsort([noise, np.where(np.isnan(values[:, now]), np.inf, lags)], axis=0)[0]
        then = np.maximum(now - _SPANS, 0)
        rise, span = values[guide, now] - values[guide, then], clock[now] - clock[then]
        change = np.abs(rise)
        least = _SIGNIFICANT * noise[guide, np.arange(len(scans))]
        shows = change > least
        # From here on, a column is an input that lags on a scan where something has moved.
        inputs, at = np.nonzero((lags != 0) & shows.any(axis=0))
        shown, most = np.where(shows, change, 0.0).take(at, 1), (change + least).take(at, 1)
        share = np.minimum(lags[inputs, at] / np.where(span > 0, span, np.nan).take(at, 1), 1.0)
        bounds = np.fmin.accumulate(np.where(share <= 0.25, most * share, np.nan))
        moved = np.fmin(shown * np.fmax(share, 0.0), bounds)
        # With its sign, so that in a total the lag of a fall makes up for that of a rise.
        found[inputs, scans[at]] = np.copysign(moved.max(axis=0), rise[moved.argmax(axis=0), at])
        return found
