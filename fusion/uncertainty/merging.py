"""The maximum-likelihood merge of redundant measurements, with its consistency check."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, Mask, every, some, stacked, zeros_for
from . import flags as flagging
from .flags import Flags
from .quantity import Quantity, align
from .sources import Basis, Source

SIGNIFICANCE = 0.001

# A difference between two inputs that is this small against their own variance is rounding.
_SINGULAR = 1e-20


@dataclass(frozen=True)
class Weights:
    weights: Array  # by input and scan; zero for an input left out, NaN where there is no estimate
    flags: Flags

    def estimate(self, inputs: Mapping[str, Quantity]) -> Quantity:
        """The weighted sum of the inputs, with the flags of those it uses."""
        quantities = list(inputs.values())
        basis, parts = align(quantities)
        values = stacked([quantity.value for quantity in quantities])
        unused = self.weights == 0
        if some(unused):
            values = np.where(unused, 0.0, values)
            parts = np.where(unused[:, None], 0.0, parts)
        flags = self.flags
        for quantity, skipped in zip(quantities, unused, strict=True):
            if quantity.flags:
                flags = flagging.combine(flags, flagging.restrict(quantity.flags, ~skipped))
        value = np.add.reduce(self.weights * values)
        return Quantity(value, basis, np.add.reduce(self.weights[:, None] * parts), flags)


@dataclass(frozen=True)
class Merged(Weights):
    """What the merge decided on each scan. `chi2` and `dof` are those of all the usable inputs."""

    chi2: Array
    dof: Array
    widening: Array  # the standard uncertainty to add where the inputs are inconsistent


def weighted_mean(inputs: Mapping[str, Quantity], variances: Sequence[Array]) -> tuple[Weights, Array]:
    """Inverse-variance weights and their result's uncertainty, with no correlation and no check."""
    usable = np.isfinite(stacked([quantity.value for quantity in inputs.values()]))
    inverse = np.where(usable, 1 / stacked(variances), 0.0)
    total = np.add.reduce(inverse)
    flags = {} if every(usable) else _missing(inputs, usable)
    return Weights(inverse / total, flags), total**-0.5


def merge(inputs: Mapping[str, Quantity], name: str = "merge") -> Quantity:
    """The best estimate from named measurements of one thing, correlated or not."""
    merged = weigh(inputs)
    estimate = merged.estimate(inputs)
    if some(merged.widening):
        return estimate + Quantity.measured(0.0, merged.widening, inconsistency(name))
    return estimate


def inconsistency(name: str) -> Source:
    """The widening is a source of its own, so that the inputs' correlations with other values stay true."""
    return Source(f"{name}.inconsistency")


def weigh(inputs: Mapping[str, Quantity], aligned: tuple[Basis, Array] | None = None) -> Merged:
    names = tuple(inputs)
    basis, parts = aligned or align(list(inputs.values()))
    white = basis.whiten(parts)
    values = stacked([quantity.value for quantity in inputs.values()])
    usable = np.isfinite(values + np.add.reduce(white, axis=1))
    flags: dict[str, Mask] = {}
    if not every(usable):
        values = np.where(usable, values, 0.0)
        white = np.where(usable[:, None], white, 0.0)
        flags = _missing(names, usable)

    weights, variance, chi2, dof = _solve(values, white, usable)
    widening = zeros_for(len(chi2), chi2)
    limits = _chi2_limits(len(names))
    failed = chi2 > limits[dof]
    if some(failed):
        at = np.flatnonzero(failed)
        best = zeros_for(len(at), chi2) + np.inf
        dropped = np.full(len(chi2), -1)
        for i in range(len(names)):
            rest = usable[:, at]
            rest[i] = False
            trial, _, trial_chi2, trial_dof = _solve(values[:, at], white[:, :, at], rest)
            better = (trial_dof > 0) & (trial_chi2 <= limits[trial_dof]) & (trial_chi2 < best)
            best[better] = trial_chi2[better]
            weights[:, at[better]] = trial[:, better]
            dropped[at[better]] = i
        flags |= {f"excluded:{names[i]}": dropped == i for i in np.unique(dropped[dropped >= 0])}
        failed &= dropped < 0
        if some(failed):
            flags["inconsistent"] = failed
            # Inputs that differ with no uncertainty between them leave nothing to widen.
            hopeless = failed & np.isinf(chi2)
            weights[:, hopeless] = np.nan
            failed = failed & ~hopeless
            # Any of them may be the right one, however little it weighs, so the interval reaches them all.
            farthest = (np.abs(values - np.add.reduce(weights * values)) * usable).max(axis=0)
            widened = np.maximum(
                variance * np.where(failed, chi2, 0) / np.maximum(dof, 1), (farthest / 2) ** 2
            )
            widening[failed] = np.sqrt((widened - variance)[failed])
    return Merged(weights, flags, chi2, dof, widening)


def _missing(names: Iterable[str], usable: Mask) -> dict[str, Mask]:
    return {f"missing:{name}": ~ok for name, ok in zip(names, usable, strict=True) if not every(ok)}


@cache
def _chi2_limits(inputs: int) -> Array:
    return np.concatenate([[0.0], chdtri(np.arange(1, inputs), SIGNIFICANCE)])


@cache
def _identity(inputs: int) -> Array:
    return np.eye(inputs)[:, :, None]


def _solve(values: Array, white: Array, usable: Mask) -> tuple[Array, Array, Array, Array]:
    """Weights, variance, χ² and its degrees of freedom.

    This is w = V⁻¹1 / (1ᵀV⁻¹1) without forming V. The difference between two inputs is pure error, so
    each difference in turn is regressed out of the estimate and of the other differences. A singular V
    shows as a difference with no variance, which is passed over and adds no degree of freedom.
    """
    count, scans = values.shape
    errors = slice(1 + count, None)
    # Each row is a linear combination of the inputs: its value, its weights, then its contributions.
    rows = zeros_for((count, 1 + count + white.shape[1], scans), values, white)
    rows[:, 0] = values
    rows[:, 1 : 1 + count] = _identity(count)
    rows[:, errors] = white
    floors = _SINGULAR * np.add.reduce(white * white, axis=1)
    complete = every(usable)
    if not complete:
        rows[0] = rows[usable.argmax(axis=0), np.arange(rows.shape[1])[:, None], np.arange(scans)]
    # From here the first row is the estimate, and the others are differences from where it started.
    estimate = rows[0]
    rows[1:] -= estimate
    if not complete:
        rows[1:] *= usable[1:, None]

    chi2, dof = zeros_for(scans, rows), np.zeros(scans, int)
    for i in range(count - 1, 0, -1):
        difference = rows[i]
        error = difference[errors]
        variance = np.add.reduce(error * error)
        informative = variance > floors[i]
        if not every(informative):
            rounding = 1e-9 * np.abs(values[i]) + 10 * np.sqrt(floors[i])
            contradicts = np.abs(difference[0]) > rounding
            chi2[contradicts & ~informative] = np.inf
            variance = np.where(informative, variance, np.inf)
        scaled = difference / variance
        chi2 += difference[0] * scaled[0]
        dof += informative
        rest = rows[:i]
        rest -= np.add.reduce(rest[:, errors] * error, axis=1)[:, None] * scaled

    weights = estimate[1 : 1 + count].copy()
    if not complete:
        weights[:, ~usable.any(axis=0)] = np.nan
    return weights, np.add.reduce(estimate[errors] ** 2), chi2, dof
