"""Outside scalar functions, and tables, as functions of uncertain quantities."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from .quantity import Quantity, chain

Scalar = Callable[..., Sequence[float]]

# Large enough to stand clear of an iterative solver's tolerance; a central difference is then good to 1e-8.
STEP = 1e-4


def numerically(
    function: Scalar, results: int, inputs: Sequence[Quantity], scales: Sequence[float] = ()
) -> list[Quantity]:
    """The `results` numbers that `function(*inputs)` returns on each scan, with central differences.

    An input with no sources, such as a Monte Carlo trial, costs no derivative. Where the function
    raises, the results are bad. An input that can be zero needs its usual size in `scales`.
    """
    points = np.empty((max(len(each.value) for each in inputs), len(inputs)))
    for i, each in enumerate(inputs):
        points[:, i] = each.value
    uncertain = [i for i, each in enumerate(inputs) if each.basis.sources]
    values = np.full((len(points), results), math.nan)
    slopes = np.zeros((len(uncertain), len(points), results))

    def at(point: list[float]) -> Sequence[float] | None:
        try:
            found = tuple(function(*point))
            return found if math.isfinite(sum(found)) else None
        except BaseException as error:
            # A Rust library's panic is no Exception, and its class cannot be imported.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            return None

    def slope(point: list[float], centre: Sequence[float], i: int) -> list[float]:
        step = STEP * max(abs(point[i]), scales[i] if scales else 0.0) or STEP
        moved = point.copy()
        moved[i] = point[i] + step
        above = at(moved)
        moved[i] = point[i] - step
        below = at(moved)
        # One-sided at the edge of the function's domain.
        width = step * ((above is not None) + (below is not None)) or math.nan
        return [(high - low) / width for high, low in zip(above or centre, below or centre, strict=True)]

    usable = np.isfinite(points.sum(axis=1))
    before = None
    for scan, point in enumerate(points.tolist()):
        if point == before:  # a slow instrument's reading is held over many scans
            values[scan], slopes[:, scan] = values[scan - 1], slopes[:, scan - 1]
        elif usable[scan] and (centre := at(point)) is not None:
            values[scan] = centre
            for row, i in enumerate(uncertain):
                slopes[row, scan] = slope(point, centre, i)
        before = point

    failed = usable & np.isnan(values[:, 0] + slopes[:, :, 0].sum(axis=0))
    made = []
    for result in range(results):
        by_input = dict(zip(uncertain, slopes[:, :, result], strict=True))
        terms = [(each, by_input.get(i, 0.0)) for i, each in enumerate(inputs) if i in by_input or each.flags]
        made.append(chain(values[:, result], *terms).spoiled("undefined", failed))
    return made


def interpolate(x: Quantity, xs: Array, ys: Array, extend: bool = False) -> Quantity:
    """Lines between a table's points. Beyond its ends it is level, or `extend`ed. `xs` rises."""
    after = np.searchsorted(xs, x.value)
    i = np.clip(after, 1, len(xs) - 1)
    slope = (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1])
    if extend:
        return x.chain(ys[i - 1] + slope * (x.value - xs[i - 1]), slope)
    return x.chain(np.interp(x.value, xs, ys), np.where(after == i, slope, 0.0))


def smoothly(function: Callable[..., Array], *inputs: Quantity) -> Quantity:
    """An analytic function of arrays, which must take complex ones: a complex step gives its derivatives."""
    uncertain = [i for i, each in enumerate(inputs) if each.basis.sources]
    scans, copies = max(len(each.value) for each in inputs), max(len(uncertain), 1)
    # A copy of the scans for each step, side by side, so that one call does for all.
    points = np.empty((len(inputs), copies, scans), complex if uncertain else float)
    for i, each in enumerate(inputs):
        points[i] = each.value
    if uncertain:
        points[uncertain, range(copies)] += 1e-30j
    found = function(*points.reshape(len(inputs), -1)).reshape(copies, scans)
    slopes = dict(zip(uncertain, 1e30 * np.imag(found), strict=False))
    return chain(np.real(found[0]), *((each, slopes.get(i, 0.0)) for i, each in enumerate(inputs)))
