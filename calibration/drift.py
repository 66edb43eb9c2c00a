"""How fast an instrument leaves its curve, from its own earlier calibrations."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .records import Drift, Error, Report

# Over a shorter time, the change between two calibrations is their scatter and not drift.
SHORTEST = 30  # days


def change(earlier: Report, later: Report) -> float | None:
    """The largest difference between the curve as left and the instrument as next found, where both reach."""
    left, found = earlier.curve, later.found
    if found.curve:
        low, high = max(left.span[0], found.curve.span[0]), min(left.span[1], found.curve.span[1])
        x = np.linspace(low, high, 101 if low < high else 0)
        differences = found.curve.values(x) - left.values(x) if len(x) else x
    else:
        x, reference = np.array([(level.indication, level.reference) for level in found.levels]).T
        differences = reference - left.values(x)
    differences = np.abs(differences[np.isfinite(differences)])
    return float(differences.max()) if len(differences) else None


def with_drift(report: Report, history: Sequence[Report]) -> Report:
    """The report with drift among its curve's errors. `history` is of the same instrument."""
    ordered = [
        *sorted((each for each in history if each.date <= report.date), key=lambda each: each.date),
        report,
    ]
    steps = [
        (moved, days)
        for earlier, later in pairwise(ordered)
        if (days := (later.date - earlier.date).days) >= SHORTEST
        and (moved := change(earlier, later)) is not None
    ]
    if steps:
        days = sum(days for _, days in steps)
        drift = Drift(rate=sum(moved for moved, _ in steps) / days * 365.25, days=days)
    elif report.instrument.drift:
        drift = Drift(rate=report.instrument.drift)
    else:
        return report
    error = Error(name="drift", term="drift", distribution="rectangular", yearly=drift.rate / math.sqrt(3))
    curve = report.curve.model_copy(update={"errors": [*report.curve.errors, error]})
    stage = report.final.model_copy(update={"curve": curve})
    return report.model_copy(update={"left" if report.left else "found": stage, "drift": drift})
