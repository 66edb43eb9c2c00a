"""Calibration by comparison: from pairs of readings to levels, a curve and a verdict."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import get_args

import numpy as np

from ..config.units import parse_unit
from ..fusion.arrays import Array
from ..fusion.curves.base import conversion
from ..fusion.curves.certified import Shape
from ..fusion.curves.fitting import Fit, ScaledPolynomial, fit_polynomial
from ..fusion.properties.callendar import CallendarVanDusen, fit_callendar, free_parameters
from ..fusion.uncertainty.sources import DEFAULT_COVERAGE, coverage_factor, welch_satterthwaite
from .chain import Chain, with_carried
from .later_reading import Observed, later_errors
from .records import Error, Instrument, Level, Reading, Stage, StoredCurve, Verdict, ice_point

COVERAGE = DEFAULT_COVERAGE

# Of the span. A reading this far from its fellows is a slip of the keyboard, which the fit would hide.
STRAY = 0.1
# An error this large is an indication in another unit, or from another instrument.
GROSS = 0.5


class ReadingError(ValueError):
    """Readings that cannot be evaluated. `index` is the one to look at, if there is one."""

    def __init__(self, message: str, index: int | None = None) -> None:
        super().__init__(message)
        self.index = index


def nominal(instrument: Instrument) -> Shape:
    """What an indication would stand for if the instrument had no error."""
    if instrument.r0:
        return CallendarVanDusen.of(instrument.r0, ice=ice_point(instrument.unit))
    if instrument.indication_range:
        low, high = instrument.indication_range
        return ScaledPolynomial(np.array([instrument.range[0], instrument.span]), low, high - low)
    factor, offset = conversion(parse_unit(instrument.indication_unit), parse_unit(instrument.unit)) or (1, 0)
    return ScaledPolynomial(np.array([offset, factor], float))


def judge(error: float, expanded: float, tolerance: float) -> Verdict:
    """Conditional where the tolerance lies within the error's expanded uncertainty."""
    excess = abs(error) - tolerance
    if excess <= 1e-12 * tolerance:
        return "pass" if excess + expanded <= 0 else "conditional pass"
    return "conditional fail" if excess <= expanded else "fail"


def worst(verdicts: Sequence[Verdict | None]) -> Verdict | None:
    return next((verdict for verdict in reversed(get_args(Verdict)) if verdict in verdicts), None)


def by_level(readings: Sequence[Reading]) -> list[list[int]]:
    """The indices of each level's readings, from the lowest reference up."""
    groups: dict[str, list[int]] = {}
    for index, reading in enumerate(readings):
        groups.setdefault(reading.level, []).append(index)
    return sorted(groups.values(), key=lambda group: middle(readings, group))


def middle(readings: Sequence[Reading], group: Sequence[int]) -> tuple[float, float]:
    """The median reference and indication of some readings."""
    return tuple(np.median([(readings[i].reference, readings[i].indication) for i in group], axis=0).tolist())


def summary(readings: Sequence[Reading]) -> Level:
    """One level's means and variances."""
    pairs = np.array([(reading.reference, reading.indication) for reading in readings])
    means, variances = pairs.mean(axis=0), pairs.var(axis=0, ddof=1) if len(pairs) > 1 else (0.0, 0.0)
    return Level(
        level=readings[0].level,
        count=len(pairs),
        reference=means[0],
        indication=means[1],
        reference_variance=variances[0],
        indication_variance=variances[1],
        u=0.0,
    )


def evaluate(
    instrument: Instrument,
    readings: Sequence[Reading],
    degree: int,
    common: Sequence[Error],
    chain: Chain | None = None,
    final: bool = True,
) -> Stage:
    """`common` are the type B errors. A stage that is not `final` may be too far gone to have a curve."""
    groups, chain = by_level(readings), chain or Chain()
    _refuse_strays(instrument, readings, groups, final)
    grouped = [[readings[i] for i in group] for group in groups]
    means = np.array([(p.reference, p.indication, _slope(instrument, p)) for p in map(summary, grouped)]).T
    reference_resolution = chain.resolution(instrument.unit, means[0])
    carried = chain.carried(instrument.unit, instrument.indication_unit, *means)
    levels = [
        _level(
            instrument, group, common, [(error, effect[i]) for error, effect in carried], reference_resolution
        )
        for i, group in enumerate(grouped)
    ]
    stage = Stage(readings=list(readings), levels=levels, verdict=worst([level.verdict for level in levels]))
    try:
        _refuse_reversals(levels, groups)
        curve, fit = _fit(instrument, readings, levels, degree)
        check_monotonic(curve)
        _refuse_gross_errors(instrument, levels, groups)
    except ReadingError:
        if final:
            raise
        return stage
    fitted, _, gradient = curve.shape().evaluate(np.array([level.indication for level in levels]))
    residuals = np.array([level.reference for level in levels]) - fitted
    rounding = max(_rounding(instrument, level, reference_resolution) for level in levels)
    design, u = gradient[: len(levels) - fit.dof].T, np.array([level.u for level in levels])
    later = later_errors([_observed(instrument, group) for group in grouped], residuals, design, rounding)
    common = with_carried(common, carried, design, u, len(gradient))
    return stage.model_copy(
        update={
            "levels": [
                level.model_copy(update={"residual": residual})
                for level, residual in zip(levels, residuals.tolist(), strict=True)
            ],
            "curve": curve.model_copy(update={"errors": [*curve.errors, *common, *later]}),
            "chi2": fit.chi2,
            "dof": fit.dof,
        }
    )


def _refuse_strays(
    instrument: Instrument, readings: Sequence[Reading], groups: list[list[int]], final: bool
) -> None:
    (low, high), limit = instrument.range, STRAY * instrument.span
    references = np.array([reading.reference for reading in readings])
    indicated = nominal(instrument).evaluate(np.array([reading.indication for reading in readings]))[0]
    for i, reading in enumerate(readings):
        if not low - limit <= reading.reference <= high + limit:
            where = f"{low:g} to {high:g} {instrument.unit}"
            raise ReadingError(f"the reference {reading.reference:g} is far outside the range, {where}", i)
        if not abs(indicated[i] - reading.reference) < 1e6 * instrument.span:
            unit = instrument.indication_unit
            raise ReadingError(
                f"the indication {reading.indication:g} {unit} is not one of this instrument", i
            )
    for column, values in {"reference": references, **({"indication": indicated} if final else {})}.items():
        for group in groups:
            distance = np.abs(values[group] - np.median(values[group]))
            if distance.max() > limit:
                i = group[int(distance.argmax())]
                value = getattr(readings[i], column)
                raise ReadingError(
                    f"the {column} {value:g} is far from the others at level {readings[i].level}", i
                )


def _observed(instrument: Instrument, readings: Sequence[Reading]) -> Observed:
    references, indications = np.array([(each.reference, each.indication) for each in readings]).T
    rising = [each.direction == "up" for each in readings] if readings[0].direction else None
    return nominal(instrument).evaluate(indications)[0] - references, rising


def _slope(instrument: Instrument, level: Level) -> float:
    return float(nominal(instrument).evaluate(np.array([level.indication]))[1][0])


def _rounding(instrument: Instrument, level: Level, reference_resolution: float) -> float:
    return ((_slope(instrument, level) * instrument.resolution) ** 2 + reference_resolution**2) / 12


def _level(
    instrument: Instrument,
    readings: list[Reading],
    common: Sequence[Error],
    carried: Sequence[tuple[Error, float]],
    resolution: float,
) -> Level:
    level, errors = summary(readings), _observed(instrument, readings)[0]
    slope = _slope(instrument, level)
    rising, falling = (
        float(errors[chosen].mean())
        if (chosen := np.array([r.direction == way for r in readings])).any()
        else None
        for way in ("up", "down")
    )
    # The readings are pairs: a set point that wanders moves both, and is no scatter (GUM 5.2).
    scatter = float(errors.var(ddof=1)) / level.count if level.count > 1 else 0.0
    rounding = _rounding(instrument, level, resolution)
    effects = dict.fromkeys((error.name for error, _ in carried), 0.0)
    for each in common:
        effects[each.name] = each.value.at(level.reference) - slope * each.indication.at(level.indication)
    for each, effect in carried:
        effects[each.name] += effect
    known = {each.name: each.dof or math.inf for each in (*common, *(error for error, _ in carried))}
    terms = [(scatter, max(level.count - 1, 1)), (rounding, math.inf)]
    terms += [(effect**2, known[name]) for name, effect in effects.items()]
    shares, dofs = np.array(terms).T
    k = float(coverage_factor(welch_satterthwaite(shares.sum(), shares, dofs), COVERAGE))
    expanded = k * math.sqrt(shares.sum())
    error = float(errors.mean())
    largest = max(abs(each) for each in (error, rising, falling) if each is not None)
    return level.model_copy(
        update={
            "u": math.sqrt(scatter + rounding),
            "error": error,
            "rising": rising,
            "falling": falling,
            "hysteresis": None if rising is None or falling is None else abs(rising - falling),
            "expanded": expanded,
            "k": k,
            "verdict": instrument.tolerance
            and judge(largest, expanded, instrument.tolerance.at(level.reference)),
        }
    )


def _refuse_reversals(levels: Sequence[Level], groups: list[list[int]]) -> None:
    way = np.sign(levels[-1].indication - levels[0].indication)
    for (before, level), group in zip(pairwise(levels), groups[1:], strict=True):
        if not (level.indication - before.indication) * way > 0:
            raise ReadingError(
                f"the curve is not monotonic: from a reference of {before.reference:g} to"
                f" {level.reference:g}, the indication goes"
                f" from {before.indication:g} to {level.indication:g}",
                group[0],
            )


def _refuse_gross_errors(instrument: Instrument, levels: Sequence[Level], groups: list[list[int]]) -> None:
    for level, group in zip(levels, groups, strict=True):
        if level.error and abs(level.error) > GROSS * instrument.span:
            unit, shown = instrument.unit, instrument.indication_unit
            raise ReadingError(
                f"the indication {level.indication:.6g} {shown} nominally stands for"
                f" {level.reference + level.error:.6g} {unit}, and the reference is {level.reference:.6g}."
                f" Check that the indications are in {shown}, and the instrument's range in the register",
                group[0],
            )


def fit_errors(rows: Array, dof: float | None) -> list[Error]:
    return [
        Error(name=f"fit[{i}]", term="fit", type="A", dof=dof, parameters=row)
        for i, row in enumerate(rows.tolist())
    ]


def _fit(
    instrument: Instrument, readings: Sequence[Reading], levels: Sequence[Level], degree: int
) -> tuple[StoredCurve, Fit]:
    x, y, u = np.array([(level.indication, level.reference, level.u) for level in levels]).T
    ice = ice_point(instrument.unit) if instrument.r0 else 0.0
    size = free_parameters(y, ice) if instrument.r0 else degree + 1
    if len(levels) <= size:
        what = "a Callendar–Van Dusen curve over this range" if instrument.r0 else f"degree {degree}"
        raise ReadingError(f"{what} needs at least {size + 1} levels, and there are {len(levels)}")
    try:
        if instrument.r0:
            fit, scale = fit_callendar(x, y, u / nominal(instrument).evaluate(x)[1], ice)[1], (0.0, 1.0)
        else:
            shape, fit = fit_polynomial(x, y, degree, u)
            scale = shape.centre, shape.half_width
    except ValueError as error:
        raise ReadingError(str(error)) from None
    indications = [reading.indication for reading in readings]
    curve = StoredCurve(
        form=instrument.form,
        parameters=fit.parameters.tolist(),
        centre=scale[0],
        half_width=scale[1],
        unit=instrument.unit,
        indication_unit=instrument.indication_unit,
        span=(min(indications) - instrument.resolution, max(indications) + instrument.resolution),
        errors=fit_errors(fit.errors * fit.widening, fit.dof),
    )
    return curve, fit


def check_monotonic(curve: StoredCurve) -> None:
    x = np.linspace(*curve.span, 2001)
    with np.errstate(all="ignore"):
        values, slopes, _ = curve.shape().evaluate(x)
    if (undefined := ~np.isfinite(values)).any():
        raise ReadingError(f"the curve has no value at an indication of {x[undefined.argmax()]:.5g}")
    if (turned := ~(np.sign(slopes) * np.sign(slopes[0]) > 0)).any():
        raise ReadingError(
            f"the curve is not monotonic: it turns at an indication of {x[turned.argmax()]:.5g}"
        )
