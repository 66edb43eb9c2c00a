"""A steady rate from repeated counts, and the 2σ control chart that says whether it was steady."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, chdtr, chdtrc, ndtr

from ..arrays import Array
from .steadiness import Gates

MIN_REPEATS = 5
LIMIT = 2.0
# Of each of the chart's four tests. A sound counter fails one of them about once in seventy times.
SIGNIFICANCE = 0.005


@dataclass(frozen=True)
class Chart:
    """Rates are in counts a second, as the counter shows them."""

    rate: float
    u: float
    dof: int
    rates: Array  # of each count
    sigma: Array  # that counting alone gives each
    dispersion: float  # χ²/ν
    outside: int  # counts beyond the limits
    failures: tuple[str, ...]


def control_chart(gates: Gates, dead_time: float = 0.0) -> Chart:
    """The rate's uncertainty is from the scatter or from counting, whichever is the larger."""
    repeats, seconds, rate = len(gates.counts), float(gates.seconds.sum()), float(gates.rate[0])
    if repeats < MIN_REPEATS:
        raise ValueError(f"a control chart needs at least {MIN_REPEATS} counts, and there are {repeats}")
    rates, dof = gates.counts / gates.seconds, repeats - 1
    if rate == 0:
        return Chart(0.0, float(gates.size.max()) / seconds, dof, rates, gates.sigma, 0.0, 0, ())

    scores = gates.scores
    chi2, outside = float(scores @ scores), int((np.abs(scores) > LIMIT).sum())
    order = np.arange(repeats) - dof / 2
    drift = float(order @ scores) / math.sqrt(order @ order * max(chi2 / dof, 1))
    chance = 2 * float(ndtr(-LIMIT))
    # Dead time evens the counts out.
    evenness = max(1 - rate * dead_time, 0.1) ** 2
    tests = {
        f"{outside} of {repeats} counts lie outside 2σ, where about {chance * repeats:.1f} should": (
            bdtrc(outside - 1, repeats, chance) if outside else 1.0
        ),
        f"the variance is {chi2 / dof:.2g} times that of counting": chdtrc(dof, chi2),
        f"the variance is only {chi2 / dof:.2g} of that of counting, as from a stuck or smoothed counter": (
            chdtr(dof, chi2 / evenness)
        ),
        f"the counts drift {'up' if drift > 0 else 'down'}": 2 * ndtr(-abs(drift)),
    }
    u = float(np.linalg.norm(gates.sigma * gates.seconds)) / seconds * math.sqrt(max(chi2 / dof, 1))
    failures = tuple(failure for failure, p in tests.items() if p < SIGNIFICANCE)
    return Chart(rate, u, dof, rates, gates.sigma, chi2 / dof, outside, failures)
