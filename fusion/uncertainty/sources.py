"""Named sources of error, and the statistics of a set of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from ..arrays import Array, zeros_for

DEFAULT_COVERAGE = 0.9545  # k = 2 for a normal distribution

Effect = Literal["random", "systematic"]
Distribution = Literal["normal", "rectangular", "triangular", "arcsine", "t", "poisson"]


@dataclass(frozen=True)
class Source:
    """One error of unit variance. Two quantities that depend on an equal Source are correlated through it."""

    name: str
    effect: Effect = "systematic"
    dof: float = math.inf
    distribution: Distribution = "normal"
    channel: str = ""  # a random error is drawn anew with each reading of this channel
    ensemble: str = ""  # sources estimated from the same data share their degrees of freedom
    correlations: tuple[tuple[str, float], ...] = ()  # with other sources, by name
    pooled: bool = False  # random, but of many readings: successive scans share most of it
    correlation_time: float | None = None  # of a random error, if it is stated

    @property
    def label(self) -> str:
        """Its row in a budget. Sources called NAME[0], NAME[1]... are the parts of one error."""
        return self.name.rpartition("[")[0] if self.name.endswith("]") else self.name

    @property
    def is_noise(self) -> bool:
        """Whether it averages down. What an earlier average or total has pooled is not counted on to."""
        return self.effect == "random" and not self.pooled

    def __post_init__(self) -> None:
        if not self.dof > 0:
            raise ValueError(f"{self.name}: degrees of freedom must be positive")
        if any(not -1 <= r <= 1 for _, r in self.correlations):
            raise ValueError(f"{self.name}: a correlation must lie between -1 and 1")


def square_root(covariance: Array) -> Array:
    """A matrix L with L Lᵀ = covariance, which may be singular but not indefinite."""
    variances = np.diag(covariance)
    if not np.isfinite(covariance).all() or (variances < 0).any():
        raise ValueError("the matrix must be finite, with no negative variance")
    # Scaled to correlations first: the variances of a curve's coefficients differ by many decades.
    scale = np.sqrt(variances)
    divisor = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(divisor, divisor)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise ValueError("the matrix is not symmetric")
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues.min() < -1e-9 or covariance[scale == 0].any():
        raise ValueError("the matrix is not positive semidefinite")
    # Signs are fixed, so that a total's sums do not cancel when a curve's covariance is edited.
    leading = vectors[(np.abs(vectors) > 1e-6).argmax(axis=0), np.arange(len(vectors))]
    return scale[:, None] * vectors * np.sign(leading) * np.sqrt(np.clip(eigenvalues, 0, None))


class Basis:
    """An ordered set of sources: the rows of a quantity's contributions. Get one from `basis_of`."""

    def __init__(self, sources: tuple[Source, ...]) -> None:
        self.sources = sources
        self.correlation: Array | None = None
        self._whitening: Array | None = None
        # A total may hold an older source of the same name, with its correlations gone.
        row = {s.name: i for i, s in sorted(enumerate(sources), key=lambda each: bool(each[1].correlations))}
        pairs = [
            (i, row[name], r) for i, s in enumerate(sources) for name, r in s.correlations if name in row
        ]
        if pairs:
            self.correlation = np.eye(len(sources))
            for i, j, r in pairs:
                self.correlation[i, j] = self.correlation[j, i] = r
            self._whitening = square_root(self.correlation).T
        dofs = {s.ensemble or s.name: s.dof for s in sources if s.dof < math.inf}
        self._dofs = np.array(list(dofs.values()))[:, None]
        self._groups = np.array([[(s.ensemble or s.name) == group for s in sources] for group in dofs], float)
        self.finite_dof = bool(dofs)

    def whiten(self, parts: Array) -> Array:
        """The same contributions, on uncorrelated sources."""
        return parts if self._whitening is None else self._whitening @ parts

    def variance(self, parts: Array) -> Array:
        white = self.whiten(parts)
        return np.add.reduce(white * white)

    def shares(self, parts: Array) -> Array:
        """Each source's part of the variance, with half of each covariance it has."""
        return parts * (parts if self.correlation is None else self.correlation @ parts)

    def dof(self, parts: Array) -> Array:
        if not self.finite_dof:
            return np.full(parts.shape[1], math.inf)
        shares = self.shares(parts)
        return welch_satterthwaite(shares.sum(axis=0), self._groups @ shares, self._dofs)


@lru_cache(maxsize=1 << 15)
def basis_of(sources: tuple[Source, ...]) -> Basis:
    return Basis(sources)


@lru_cache(maxsize=1 << 15)
def union(first: Basis, second: Basis) -> tuple[Basis, slice | Array]:
    """A basis that starts with `first` and holds `second` too, and the rows that `second` takes in it."""
    row = {source: i for i, source in enumerate(first.sources)}
    rows = [row.setdefault(source, len(row)) for source in second.sources]
    start = rows[0] if rows else 0
    contiguous = rows == list(range(start, start + len(rows)))
    return basis_of(tuple(row)), slice(start, start + len(rows)) if contiguous else np.array(rows)


def welch_satterthwaite(variance: Array, shares: Array, dofs: Array) -> Array:
    """Effective degrees of freedom. `shares` and `dofs` run over independent terms on their first axis."""
    with np.errstate(all="ignore"):
        inverse = ((shares / variance) ** 2 / dofs).sum(axis=0)
        return np.where(inverse > 0, 1 / inverse, math.inf)


def coverage_factor(dof: Array | float, coverage: float) -> Array:
    """k from Student's t, for a symmetric interval."""
    level = (1 + coverage) / 2
    dofs: Any = dof if getattr(dof, "ndim", 0) else np.asarray(dof, float)
    k = zeros_for(dofs.shape, dofs)
    k[...] = ndtri(level)
    finite = dofs < 1e12
    k[finite] = stdtrit(dofs[finite], level)
    return k
