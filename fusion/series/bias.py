"""A merge's consistency test, on its inputs' means over time: that shows a bias which no single scan does."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask, every, some
from ..uncertainty.merging import weigh
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Basis, Source, basis_of, union
from .noise import inflation
from .watch import Watch

STRETCH = 64  # scans between checkpoints, on average
WINDOWS = (2, 8, 32)  # in stretches
FEWEST = 8  # scans
# A verdict is the number of the input to leave out, or one of these.
AGREE, DISAGREE = -1, -2

# In place of a merge's test. From the means, their errors and the tests' scans: verdicts and widenings.
Judge = Callable[[Array, Array, Array], Array]


def _shrinking(watch: Watch, source: Source, at: Array, sums: _Sums, correlated: bool) -> Array:
    """For a noise source and each test, on the scans `at`: the variance of its mean over that of one scan."""
    row = watch.row_of(source)
    readings = sums.scans if row is None else np.maximum(sums.fresh[row], 1)
    if row is None or not correlated:
        return 1 / readings
    spans = {scan: watch.span_at(source, row, scan)[0] for scan in set(at.tolist())}
    return inflation(np.array([spans[scan] for scan in at.tolist()]), readings) / readings


class Scans(NamedTuple):
    """The last axis is the scan."""

    values: Array  # by input
    parts: Array  # by input and source
    fresh: Mask  # by channel
    agreed: Mask  # a scan that failed the test on its own is flagged already, and would haunt the means


class _Sums(NamedTuple):
    """The last axis is a stretch, or a window."""

    scans: Array
    values: Array
    parts: Array
    squares: Array  # of the parts
    fresh: Array

    def only(self, at: Mask) -> _Sums:
        return _Sums(*(each[..., at] for each in self))


class LastingBias:
    def __init__(self) -> None:
        self._basis = basis_of(())
        self._pending: list[Scans] = []
        # The latest stretches, by which inputs were usable: only like can be averaged with like.
        self._stretches: dict[bytes, _Sums] = {}
        self._verdict = np.array([[AGREE], [0.0]])

    def advance(self, basis: Basis, scans: Scans, watch: Watch, judge: Judge | None = None) -> Array | None:
        """By scan: the verdict, and the widening that goes with DISAGREE. None is AGREE on all."""
        if basis is not self._basis:
            scans = self._on_own_basis(basis, scans)
        self._pending.append(scans)
        if not (at := watch.checkpoints.every(STRETCH)):
            return None if self._verdict.item(0) == AGREE else self._verdict
        joined = scans
        if len(self._pending) > 1:
            joined = Scans(*(np.concatenate(each, axis=-1) for each in zip(*self._pending, strict=True)))
        ends = np.array(at) + len(joined.agreed) - len(scans.agreed) + 1
        self._pending = [Scans(*(each[..., ends[-1] :].copy() for each in joined))]
        windows = self._windows(Scans(*(each[..., : ends[-1]] for each in joined)), ends)

        where = np.repeat(at, len(WINDOWS))
        found = np.array([np.full(len(where), float(AGREE)), np.zeros(len(where))])
        tested = windows.scans >= FEWEST
        # Most pass even as if all noise were white, which is quick.
        for correlated in (False, True):
            if some(tested):
                found[:, tested] = self._test(windows.only(tested), where[tested], watch, correlated, judge)
                tested &= found[0] != AGREE
            if some(tested) and not correlated:
                tested &= ~(mended := self._mended(windows))
                found[:, mended] = [[AGREE], [0.0]]
        if not some(tested) and self._verdict.item(0) == AGREE:
            return None
        # Of a checkpoint's windows, the first that names an input, or else the last that disagrees.
        found = found.reshape(2, len(at), -1)
        rank = np.where(
            found[0] >= 0,
            9 - np.arange(len(WINDOWS)),
            (found[0] == DISAGREE) * np.arange(1, len(WINDOWS) + 1),
        )
        verdicts = np.concatenate([self._verdict, found[:, np.arange(len(at)), rank.argmax(axis=1)]], axis=1)
        self._verdict = verdicts[:, -1:].copy()
        return verdicts[:, np.searchsorted(at, np.arange(len(scans.agreed)), "right")]

    def _on_own_basis(self, basis: Basis, scans: Scans) -> Scans:
        known, (self._basis, rows) = len(self._basis.sources), union(self._basis, basis)
        if more := len(self._basis.sources) - known:

            def wider(parts: Array) -> Array:
                return np.pad(parts, ((0, 0), (0, more), (0, 0)))

            self._pending = [each._replace(parts=wider(each.parts)) for each in self._pending]
            self._stretches = {
                usable: sums._replace(parts=wider(sums.parts), squares=wider(sums.squares))
                for usable, sums in self._stretches.items()
            }
        parts = np.zeros((len(scans.parts), len(self._basis.sources), len(scans.agreed)))
        parts[:, rows] = scans.parts
        return scans._replace(parts=parts)

    def _windows(self, scans: Scans, ends: Array) -> _Sums:
        """Close the stretches that end here. Gives each one's windows, over the scans like its last."""
        usable, starts, longest = np.isfinite(scans.values), np.concatenate([[0], ends[:-1]]), WINDOWS[-1]
        # Only differences matter, and their sums lose nothing to rounding.
        values = scans.values - np.fmin.reduce(scans.values)
        patterns = {key: np.frombuffer(key, bool) for key in self._stretches}
        left = scans.agreed.copy()
        left[ends - 1] = True
        while some(left):
            pattern = usable[:, left.argmax()].copy()
            patterns[pattern.tobytes()] = pattern
            left &= (usable != pattern[:, None]).any(axis=0)

        windows = None
        for key, pattern in patterns.items():
            alike = (usable == pattern[:, None]).all(axis=0)
            taken = alike & scans.agreed
            terms = (
                [values, scans.parts]
                if every(taken)
                else [np.where(taken, each, 0.0) for each in (values, scans.parts)]
            )
            terms = [taken, *terms, terms[1] ** 2, scans.fresh & taken]
            new = [np.add.reduceat(each, starts, axis=-1, dtype=float) for each in terms]
            old = self._stretches.pop(key, None) or [np.zeros((*each.shape[:-1], longest)) for each in new]
            # An input that is not usable has NaN here, which is made good below.
            for each in new[1:4]:
                each[~np.isfinite(each)] = 0.0
            sums = _Sums(*(np.concatenate(each, axis=-1) for each in zip(old, new, strict=True)))
            if some(sums.scans[-longest:]):
                self._stretches[key] = _Sums(*(each[..., -longest:].copy() for each in sums))
            own = np.flatnonzero(alike[ends - 1])
            stop, start = (own + longest).repeat(len(WINDOWS)), (own[:, None] + longest - WINDOWS).ravel()
            running = [each.cumsum(axis=-1) for each in sums]
            found = [each.take(stop, -1) - each.take(start, -1) for each in running]
            found[1][~pattern] = np.nan
            if len(patterns) == 1:
                return _Sums(*found)
            windows = windows or _Sums(
                *(np.zeros((*each.shape[:-1], len(ends) * len(WINDOWS))) for each in found)
            )
            places = (own[:, None] * len(WINDOWS) + np.arange(len(WINDOWS))).ravel()
            for whole, part in zip(windows, found, strict=True):
                whole[..., places] = part
        assert windows is not None
        return windows

    def _mended(self, windows: _Sums) -> Mask:
        """Where a shorter window has the inputs plainly closer together, as after a zero."""
        scans = windows.scans.reshape(-1, len(WINDOWS))
        apart = (np.fmax.reduce(windows.values) - np.fmin.reduce(windows.values)).reshape(scans.shape) / scans
        noise = [source.is_noise for source in self._basis.sources]
        variance = windows.squares[:, noise].sum(axis=1).max(axis=0).reshape(scans.shape) / scans**2
        now, before = apart[:, :, None], apart[:, None]
        closer = (now < before / 2) & ((before - now) ** 2 > 9 * 2 * variance[:, :, None])
        shorter = np.less.outer(WINDOWS, WINDOWS) & (scans >= FEWEST)[:, :, None]
        return (closer & shorter).any(axis=1).ravel()

    def _test(self, sums: _Sums, at: Array, watch: Watch, correlated: bool, judge: Judge | None) -> Array:
        values, parts = sums.values / sums.scans, sums.parts / sums.scans
        for row, source in enumerate(self._basis.sources):
            if source.is_noise:
                left = _shrinking(watch, source, at, sums, correlated) / sums.scans
                parts[:, row] = np.copysign(np.sqrt(np.abs(sums.squares[:, row]) * left), parts[:, row])
        if judge:
            return judge(values, self._basis.whiten(parts), at)
        merged = weigh(
            {str(i): Quantity(values[i], self._basis, parts[i]) for i in range(len(values))},
            (self._basis, parts),
        )
        verdicts = np.full(len(at), float(AGREE))
        for word, scans in merged.flags.items():
            if not word.startswith("missing:"):
                verdicts[scans] = DISAGREE if word == "inconsistent" else int(word.partition(":")[2])
        # Inputs with no uncertainty between them may differ here by rounding alone.
        verdicts[np.isinf(merged.chi2)] = AGREE
        return np.array([verdicts, merged.widening])
