"""How fast an instrument leaves its curve, from its own earlier calibrations."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .records import Error, Report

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
    unit = report.instrument.unit
    if steps:
        moved, days = (sum(column) for column in zip(*steps, strict=True))
        rate = moved / days * 365.25
        origin = (
            f"{rate:.2g} {unit} a year, from {moved:.2g} {unit} in {days} days of this instrument's history"
        )
    elif report.instrument.drift:
        rate = report.instrument.drift
        origin = f"{rate:.2g} {unit} a year, as stated for the instrument"
    else:
        return report
    error = Error(name="drift", term="drift", distribution="rectangular", yearly=rate / math.sqrt(3))
    curve = report.curve.model_copy(update={"errors": [*report.curve.errors, error]})
    stage = report.final.model_copy(update={"curve": curve})
    return report.model_copy(update={"left" if report.left else "found": stage, "drift": origin})
