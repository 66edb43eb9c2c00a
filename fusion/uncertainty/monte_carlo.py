"""The adaptive Monte Carlo procedure of JCGM 101, and its verdict on first-order propagation.

Trials run in batches. After MIN_BATCHES, the run stops once twice the standard deviation of the estimate, of
u and of both ends of the symmetric interval is within the tolerance. Student's t has no variance at ν ≤ 2,
so with such a source only the ends count. While chance could change the verdict, the run goes on until the
trials are good to a fifth of the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Array
from .budget import Data, explain, number
from .regions import region
from .review import Review
from .trials import BOUNDED, Trials

CHUNK = 10_000  # trials evaluated at once
MAX_TRIALS = 10_000_000  # unless the caller says otherwise
MAX_STORED = 25_000_000  # trials times names, at 8 bytes each
# The standard deviation over fewer batches is too often small by chance.
MIN_BATCHES = 10
# With more of the trials undefined than this, first order is not validated, whatever the rest show.
UNDEFINED_PART = 0.001
_BINS, _SAMPLE = 120, 4000


Matrix = list[list[float | None]]


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    digits: int = 2  # of u, that are to be right
    max_trials: int | None = None
    trials: int | None = None  # exactly this many, in place of the adaptive rule

    def limit(self, names: int, coverage: float) -> int:
        """The most trials that will be run. Raises ValueError, worded for the user, if they cannot be."""
        asked = self.max_trials if self.trials is None else self.trials
        most, batch = MAX_STORED // names, batch_size(coverage)
        limit = min(MAX_TRIALS, most) if asked is None else asked
        if self.trials is not None and self.max_trials is not None:
            raise ValueError("give the number of trials or a cap on it, not both")
        if self.seed < 0 or not 1 <= self.digits <= 4:
            raise ValueError("the seed cannot be negative, and the digits are from 1 to 4")
        if limit > most:
            raise ValueError(f"trials times names may be at most {MAX_STORED}, so here {most} trials")
        if limit < batch:
            raise ValueError(f"a coverage of {100 * coverage:g} % needs at least {batch} trials")
        return limit


@dataclass(frozen=True)
class Outcome:
    """Each list runs over the names. Numbers are in the published units."""

    summaries: list[Data]  # as `explain --json` prints them
    histograms: list[tuple[Array, Array] | None]  # probability densities, and the edges of their bins
    correlation: Matrix
    regions: dict[tuple[int, int], Data]  # for pairs: the ellipse that holds the coverage probability
    sample: Array  # the first few trials, by name
    covariance: Matrix

    @property
    def region(self) -> Data | None:
        """That of the first two names."""
        return self.regions.get((0, 1))


def batch_size(coverage: float) -> int:
    return CHUNK * math.ceil(round(100 / (1 - coverage)) / CHUNK)


def tolerance(u: float, digits: int) -> float:
    """Half a unit of the last significant digit of u."""
    if not 0 < u < math.inf:
        return 0.0
    return 0.5 * 10.0 ** (int(f"{u:.{digits - 1}e}".partition("e")[2]) - digits + 1)


def monte_carlo(
    review: Review,
    names: Sequence[str],
    settings: Settings | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Outcome:
    """`progress` is called with the trials done and the number that it expects to need."""
    settings, coverage = settings or Settings(), review.plan.coverage
    limit, batch = settings.limit(len(names), coverage), batch_size(coverage)
    trials = Trials(review, names, np.random.default_rng(settings.seed))
    # The pages of an empty array take no memory until they are written.
    stored, done = np.empty((len(names), limit)), 0
    with np.errstate(all="ignore"):
        watches = [_Watch(review, name, settings.digits) for name in names]
        while done < limit:
            start, done = done, min(done + batch, limit)
            for chunk in _chunks(stored[:, start:done]):
                chunk[:] = trials.draw(chunk.shape[1])
            if done - start == batch:
                for watch, values in zip(watches, stored[:, start:done], strict=True):
                    watch.add(values)
            needed = limit if settings.trials else min(max(w.needed() for w in watches) * batch, limit)
            if progress:
                progress(done, max(needed, done))
            if done >= needed:
                break
        stored = stored[:, :done]
        correlation, covariance, regions = _joint(stored, names, coverage) if len(names) > 1 else ([], [], {})
        sample = stored[:, :_SAMPLE].copy()
        stored.sort()
        defined = [values[: values.searchsorted(np.nan)] for values in stored]
        summaries = [
            w.summary(v, done) | {"seed": settings.seed} for w, v in zip(watches, defined, strict=True)
        ]
        histograms = [_histogram(values, done) for values in defined]
        return Outcome(summaries, histograms, correlation, regions, sample, covariance)


def _chunks(array: Array) -> Iterator[Array]:
    return (array[..., start : start + CHUNK] for start in range(0, array.shape[-1], CHUNK))


def _held(count: int, coverage: float) -> int:
    """How far apart, among sorted trials, the ends of a coverage interval are (JCGM 101, 7.7)."""
    return min(int(coverage * count + 0.5), count - 1)


def _symmetric(ordered: Array, coverage: float) -> Array:
    held = _held(len(ordered), coverage)
    low = (len(ordered) - held - 1) // 2
    return ordered[[low, low + held]]


def _moments(ordered: Array) -> tuple[float, float]:
    centre, count = ordered[len(ordered) // 2], len(ordered)
    mean = centre + sum((chunk - centre).sum() for chunk in _chunks(ordered)) / count
    return mean, np.sqrt(sum(((chunk - mean) ** 2).sum() for chunk in _chunks(ordered)) / (count - 1))


class _Watch:
    """Follows one value from batch to batch."""

    def __init__(self, review: Review, name: str, digits: int) -> None:
        self.coverage, self.digits = review.plan.coverage, digits
        quantity = review.quantity(name)
        self.first_u = math.nan if quantity.bad[0] else float(quantity.u[0])
        self.first_interval = quantity.value + quantity.expanded(self.coverage) * [-1, 1]
        # Student's t has no variance at two degrees of freedom or fewer, so u would never settle.
        rows = explain(review, name)["budget"]
        self.no_variance = [
            row["source"]
            for row in rows
            if row["contribution"] and (row["dof"] or math.inf) <= 2 and row["distribution"] not in BOUNDED
        ]
        self.batches = 0
        self._first: Array | None = None
        self._count, self._sums, self._squares = 0, np.zeros(4), np.zeros(4)

    def add(self, values: Array) -> None:
        self.batches += 1
        ordered = np.sort(values)
        ordered = ordered[: ordered.searchsorted(np.nan)]
        if len(ordered) > 1:
            figures = np.array([*_moments(ordered), *_symmetric(ordered, self.coverage)])
            self._first = figures if self._first is None else self._first
            self._count += 1
            self._sums += figures - self._first
            self._squares += (figures - self._first) ** 2

    def _so_far(self) -> tuple[Array, Array]:
        """The estimate, u and the interval's ends, and the standard deviation of each."""
        count = self._count
        if self._first is None or count < 2:
            return np.full(4, np.nan), np.full(4, np.inf)
        variance = np.maximum(self._squares - self._sums**2 / count, 0) / (count - 1)
        return self._first + self._sums / count, np.sqrt(variance / count)

    def _tolerances(self, u: float, interval: Array) -> tuple[float, float]:
        """For the trials' own figures and for the verdict. Neither is finer than floating point."""
        floor = 1e-14 * float(np.abs(interval).max())
        own = max(tolerance((interval[1] - interval[0]) / 4 if self.no_variance else u, self.digits), floor)
        return own, max(tolerance(self.first_u, self.digits), floor) if self.first_u > 0 else own

    def _shortfall(self) -> float:
        """Twice the largest standard deviation, over the tolerance."""
        figures, spread = self._so_far()
        worst = 2 * spread[2 if self.no_variance else 0 :].max()
        return (
            float(np.nan_to_num(worst / self._tolerances(figures[1], figures[2:])[0], nan=1e9))
            if worst
            else 0
        )

    def _is_close(self, margins: Array) -> bool:
        """Whether another seed might give the other verdict. A margin is an error less the tolerance."""
        doubt = 3 * self._so_far()[1][2:]
        return bool((np.abs(margins) < doubt).any() and not (margins > doubt).any())

    def needed(self) -> int:
        """How many batches it seems to take, for stable figures and a verdict that is not down to chance."""
        if self.batches < MIN_BATCHES or self._count < 2:
            return MIN_BATCHES if self._count else self.batches
        figures, spread = self._so_far()
        delta = self._tolerances(figures[1], figures[2:])[1]
        margins = np.abs(figures[2:] - self.first_interval) - delta
        shortfall = min(self._shortfall(), 1e6)
        if self._is_close(margins):
            # A close call is pursued down to a fifth of the tolerance (JCGM 101, 8.2).
            shortfall = max(shortfall, (3 * spread[2:] / np.maximum(-margins, 0.3 * delta)).max())
        return math.ceil(self.batches * min(shortfall, 1e6) ** 2)

    def summary(self, ordered: Array, trials: int) -> Data:
        counts = {"trials": trials, "undefined": trials - len(ordered), "no_variance": self.no_variance}
        if len(ordered) < 2:
            nothing = dict.fromkeys(("value", "u", "interval", "shortest", "tolerance", "differences"))
            return nothing | counts | {"converged": False, "validated": False, "close_call": False}
        (value, u), interval = _moments(ordered), _symmetric(ordered, self.coverage)
        held = _held(len(ordered), self.coverage)
        low = int(np.argmin(ordered[held:] - ordered[: len(ordered) - held]))
        delta, differences = self._tolerances(u, interval)[1], np.abs(interval - self.first_interval)
        agrees = bool((differences <= delta).all()) and counts["undefined"] <= UNDEFINED_PART * trials
        return counts | {
            "value": number(value),
            "u": number(u),
            "interval": interval.tolist(),
            "shortest": ordered[[low, low + held]].tolist(),
            "tolerance": delta,
            "differences": differences.tolist() if np.isfinite(differences).all() else None,
            "converged": self._count >= MIN_BATCHES and self._shortfall() <= 1,
            "validated": agrees,
            "close_call": self._is_close(differences - delta),
        }


def _histogram(ordered: Array, trials: int) -> tuple[Array, Array] | None:
    if len(ordered) < 2:
        return None
    low, high = _symmetric(ordered, 0.998)
    edges = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), _BINS + 1)
    if not (np.diff(edges) > 0).all():
        return None
    return np.diff(ordered.searchsorted(edges)) / (trials * np.diff(edges)), edges


def _joint(
    stored: Array, names: Sequence[str], coverage: float
) -> tuple[Matrix, Matrix, dict[tuple[int, int], Data]]:
    """Correlations, covariances and regions, over the trials on which every value that is ever defined is."""
    rows = [i for i, values in enumerate(stored) if not all(np.isnan(c).all() for c in _chunks(values))]
    masks = (~np.isnan(chunk[rows]).any(axis=0) for chunk in _chunks(stored))
    defined = [slice(None) if mask.all() else mask for mask in masks]

    def whole(of: Sequence[int] = rows) -> Iterator[Array]:
        return (chunk[of][:, kept] for chunk, kept in zip(_chunks(stored), defined, strict=True))

    correlations, covariances = np.full((2, len(stored), len(stored)), np.nan)
    count, regions = sum(chunk.shape[1] for chunk in whole(rows[:1])), {}
    if rows and count > 2:
        origin = next(chunk[:, :1] for chunk in whole() if chunk.size)
        mean = origin + sum((chunk - origin).sum(axis=1, keepdims=True) for chunk in whole()) / count
        covariance = np.sum([(chunk - mean) @ (chunk - mean).T for chunk in whole()], axis=0) / (count - 1)
        u = np.sqrt(np.diag(covariance))
        covariances[np.ix_(rows, rows)] = covariance
        correlations[np.ix_(rows, rows)] = np.clip(covariance / np.outer(u, u), -1, 1)
        distances, held = np.empty(count, np.float32), _held(count, coverage)
        for pair in map(list, combinations(range(len(rows)), 2)):
            i, j = (rows[each] for each in pair)
            if not abs(r := float(correlations[i, j])) < 1 - 1e-9:
                continue
            # JCGM 102, 7.7.2: the ellipse has the covariance's shape, and the size that holds the trials.
            at, across = 0, math.sqrt(1 - r * r)
            whitening = np.array([[1, 0], [-r / across, 1 / across]]) / u[pair]
            for chunk in whole([i, j]):
                x, y = np.square(whitening @ (chunk - mean[pair]))
                distances[at : (at := at + len(x))] = x + y
            distances.partition(held)
            regions[i, j] = region(
                (names[i], names[j]), mean[pair, 0].tolist(), u[pair].tolist(), r, math.sqrt(distances[held])
            )
    r, v = ([[number(x) for x in row] for row in matrix] for matrix in (correlations, covariances))
    return r, v, regions
