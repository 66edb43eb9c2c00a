"""A reconciliation's test, on its adjustments' means over time: that shows a bias which no single scan does.

The mean adjustments are laid on the latest reconciled values, and that is reconciled as one scan would be.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array, Mask, some
from ..uncertainty.quantity import Quantity, align
from ..uncertainty.reconciling import Reconciled
from .bias import AGREE, DISAGREE, LastingBias, Scans
from .watch import Watch

Reconciler = Callable[
    [Array, Array, Mask], Reconciled
]  # from measured values, their covariance and usability


def over_time(
    watch: Watch, name: str, inputs: Mapping[str, Quantity], found: Reconciled, again: Reconciler
) -> Reconciled:
    count, width = found.measured.shape
    u = np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))

    def judge(values: Array, white: Array, at: Array) -> Array:
        """The verdicts, and for DISAGREE the widening in each value's standard uncertainties."""
        # A first row of zeros is what the means of the others are taken from.
        errors, white = (values[1:] - values[0]).T * u[at], np.moveaxis(white[1:], 2, 0) * u[at, :, None]
        usable = found.usable[at]
        means = again(found.first.values[at, :width] + errors, white @ white.mT, usable)
        verdicts = np.where(means.inconsistent & np.isfinite(means.first.chi2), DISAGREE, AGREE)
        verdicts = np.where(means.excluded.any(axis=1), means.excluded.argmax(axis=1), verdicts)
        own = found.first.at(at).u(found.covariance[at])
        return np.array([verdicts, np.max(means.widening / np.where(own > 0, own, np.inf), axis=1)])

    def look(watch: Watch) -> Array | None:
        if count != len(watch.readings):
            return None
        basis, parts = align(list(inputs.values()))
        scale = np.where(found.usable & (u > 0), u, np.inf)
        errors = np.where(
            found.usable, np.nan_to_num((found.measured - found.first.values[:, :width]) / scale), np.nan
        )
        scans = Scans(
            np.pad(errors.T, ((1, 0), (0, 0))),
            np.pad(parts / scale.T[:, None], ((1, 0), (0, 0), (0, 0))),
            watch.readings.fresh,
            found.first.consistent & ~np.isnan(found.first.values[:, 0]),
        )
        return watch.kept(("bias", name, *inputs), LastingBias).advance(basis, scans, watch, judge)

    seen = watch.see(("bias", name), look)
    if seen is None or not some(seen[0] != AGREE):
        return found
    verdict, factor = np.broadcast_to(seen, (2, count))
    # A scan that fails on its own has its own verdict.
    verdict = np.where(found.first.consistent & (found.first.dof > 0), verdict, AGREE)
    out = (verdict[:, None] == np.arange(width)) & (found.first.scores != 0) & (found.first.dof > 1)[:, None]
    if some(out):
        rest = again(found.measured, found.covariance, found.usable & ~out)
        found = replace(rest, usable=found.usable, first=found.first, excluded=rest.excluded | out)
    unsettled = verdict == DISAGREE
    widening = found.first.u(found.covariance) * (factor * unsettled)[:, None]
    return replace(
        found, inconsistent=found.inconsistent | unsettled, widening=np.fmax(found.widening, widening)
    )
