"""Flow from a Pitot traverse of a circular pipe (ISO 3966)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..arrays import Array
from ..curves.base import outside
from ..models.metering import NEAR_ZERO, circle
from ..models.pitot import point_velocity
from ..uncertainty.numerical import interpolate
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Source
from .distortion import SHARE, departure

# y/D from the wall, by the number of points on a radius. The points have equal weights.
RULES = {
    "log-linear": {
        3: (0.032, 0.135, 0.321),
        4: (0.021, 0.117, 0.184, 0.345),
        5: (0.019, 0.077, 0.153, 0.217, 0.361),
    },
    "log-tchebycheff": {3: (0.032, 0.137, 0.312), 4: (0.024, 0.100, 0.194, 0.334)},
}
CENTRE = 0  # the number of the point on the axis, which is no part of the mean


@dataclass(frozen=True)
class Size:
    """A standard uncertainty: a part of the value, or an amount in SI."""

    number: float
    relative: bool = True

    def of(self, value: float) -> float:
        return self.number * abs(value) if self.relative else self.number


def _percent(**sizes: float) -> dict[str, Size]:
    return {name: Size(size / 100) for name, size in sizes.items()}


# The usual sizes of the errors of every point's velocity, of their mean, and of the diameter.
OF_POINTS = _percent(
    turbulence=0.5, gradient=0.15, inclination=0.15, fluctuation=0.1, blockage=0.01, density=0.02
)
OF_MEAN = _percent(positioning=0.05, few_points=0.1, integration=0.1)
OF_DIAMETER = {"tape": Size(0.289e-3, relative=False), "deposit": Size(0.866e-3, relative=False)}


def positions(rule: str, points: int) -> dict[int, float]:
    """y/D of each point of a diameter, by its number from 1, in order and with the centre."""
    radius = RULES[rule][points]
    far = {2 * points - i: round(1 - y, 9) for i, y in reversed(list(enumerate(radius)))}
    return dict(enumerate(radius, 1)) | {CENTRE: 0.5} | far


@dataclass(frozen=True)
class Point:
    traverse: str
    number: int
    position: float  # y/D
    readings: tuple[float, ...]  # of Δp, in Pa

    @property
    def dp(self) -> float:
        return float(np.mean(self.readings))

    def __str__(self) -> str:
        name = "the centre" if self.number == CENTRE else f"point {self.number}"
        return f"{name} of traverse {self.traverse}" if self.traverse else name


@dataclass(frozen=True)
class CoefficientCurve:
    """C_d against the Reynolds number of the local velocity."""

    reynolds: Array
    coefficients: Array
    length: float
    viscosity: float


@dataclass(frozen=True)
class TraverseSetup:
    """In SI. `sizes` changes the usual ones, and adds the rest, such as the coefficient's."""

    diameter: float
    density: float
    coefficient: float | CoefficientCurve
    sizes: Mapping[str, Size]
    meter: Sequence[float] = ()  # readings of the meter under test

    def error(self, name: str, value: float, suffix: str = "") -> Quantity:
        size = self.sizes.get(name) or (OF_POINTS | OF_MEAN | OF_DIAMETER).get(name)
        return Quantity.measured(0.0, size.of(value), name + suffix) if size else Quantity.exact(0.0)


@dataclass(frozen=True)
class Traverse:
    velocities: Mapping[Point, Quantity]
    by_traverse: Mapping[str, Quantity]  # the mean of each diameter's points
    diameter: Quantity
    velocity: Quantity
    flow: Quantity
    profile_factor: Quantity | None  # the mean velocity over the centre's
    meter: Quantity | None
    meter_error: Quantity | None  # as a part of the flow
    # The two shortcuts, for comparison only.
    independent_flow: Quantity
    root_of_mean_velocity: Quantity  # the method in common use, with the same terms in its budget
    root_of_mean_flow: Quantity
    warnings: list[str]


def evaluate(points: Sequence[Point], setup: TraverseSetup) -> Traverse:
    """`points` has every point of each traverse, each with a positive mean."""
    counted = [point for point in points if point.number != CENTRE]
    velocities = {point: _velocity(_dp(point, setup), setup) for point in points}
    diameter = sum(
        (setup.error(name, setup.diameter) for name in OF_DIAMETER), Quantity.exact(setup.diameter)
    )

    distortion, distorted = _distortion({point: velocities[point] for point in counted}, setup)

    def discharge(at_points: Sequence[Quantity]) -> Quantity:
        return _mean(at_points) * sum((setup.error(name, 1.0) for name in OF_MEAN), 1 + distortion)

    velocity = discharge([velocities[point] for point in counted])
    flow = velocity * circle(diameter)
    centres = [velocities[point] for point in points if point.number == CENTRE]
    meter = None
    if setup.meter:
        meter = _type_a("meter[scatter]", setup.meter) + setup.error("meter", float(np.mean(setup.meter)))
    independent = discharge(
        [_velocity(_dp(point, setup, f"[{i}]"), setup, f"[{i}]") for i, point in enumerate(counted)]
    )
    pooled = discharge([_velocity(_mean([_dp(point, setup) for point in counted]), setup)])
    by_traverse = {
        name: _mean([velocities[point] for point in counted if point.traverse == name])
        for name in dict.fromkeys(point.traverse for point in counted)
    }
    warnings = distorted + _warnings(velocities, setup)
    if (spread := np.ptp([mean.value for mean in by_traverse.values()])) > 2 * _undistorted(velocity):
        warnings.append(
            f"The traverses differ by {100 * spread / velocity.value[0]:.1f} %. "
            "The flow may have changed, or its profile may be distorted."
        )
    return Traverse(
        velocities=velocities,
        by_traverse=by_traverse,
        diameter=diameter,
        velocity=velocity,
        flow=flow,
        profile_factor=velocity / _mean(centres) if centres else None,
        meter=meter,
        meter_error=None if meter is None else meter / flow - 1,
        independent_flow=independent * circle(diameter),
        root_of_mean_velocity=pooled,
        root_of_mean_flow=pooled * circle(diameter),
        warnings=warnings,
    )


def budget(quantity: Quantity) -> dict[str, float]:
    """Each named error's contribution to the standard uncertainty, largest first."""
    squares: dict[str, float] = {}
    for source, part in quantity.contributions().items():
        squares[source.label] = squares.get(source.label, 0.0) + float(part[0]) ** 2
    return {name: math.sqrt(s) for name, s in sorted(squares.items(), key=lambda item: -item[1]) if s > 0}


def _undistorted(quantity: Quantity) -> float:
    return math.hypot(*(part for name, part in budget(quantity).items() if name != "distortion"))


def _distortion(velocities: Mapping[Point, Quantity], setup: TraverseSetup) -> tuple[Quantity, list[str]]:
    """The mean's relative error from an undeveloped profile, and a warning of it."""
    rows = [(point.position, v.value[0], v.u_from("random")[0]) for point, v in velocities.items()]
    found = departure(*np.array(rows).T)
    diameters = len({point.traverse for point in velocities})
    size = setup.sizes.get("distortion") or Size(SHARE[diameters] * found)
    error = Quantity.measured(0.0, size.number, "distortion")
    if not found:
        return error, []
    term = "as stated" if "distortion" in setup.sizes else "which is only a rough figure"
    advice = "Add a second diameter at right angles, or m" if diameters == 1 else "M"
    return error, [
        f"The profile is distorted: its points are {100 * found:.1f} % rms further from a developed profile "
        f"than is usual. The budget has {100 * size.number:.2g} % for that, {term}. "
        f"{advice}easure further from the bend or valve."
    ]


def _mean(quantities: Sequence[Quantity]) -> Quantity:
    return sum(quantities[1:], quantities[0]) / len(quantities)


def _type_a(name: str, readings: Sequence[float]) -> Quantity:
    count = len(readings)
    if count < 2:
        return Quantity.exact(readings[0])
    u = np.std(readings, ddof=1) / math.sqrt(count)
    return Quantity.measured(np.mean(readings), u, Source(name, "random", count - 1))


def _scatters(point: Point, setup: TraverseSetup) -> bool:
    """Whether the readings differ by more than the stated repeatability can explain, at p = 0.001."""
    stated, dof = setup.sizes.get("repeatability"), len(point.readings) - 1
    if not (stated and dof):
        return False
    return bool(dof * np.var(point.readings, ddof=1) > chdtri(dof, 0.001) * stated.of(point.dp) ** 2)


def _dp(point: Point, setup: TraverseSetup, own: str = "") -> Quantity:
    name = f"repeatability[{point.traverse.encode().hex()} {point.number}]"  # a user's text may hold brackets
    if (stated := setup.sizes.get("repeatability")) and not _scatters(point, setup):
        u = stated.of(point.dp) / math.sqrt(len(point.readings))
        dp = Quantity.measured(point.dp, u, Source(name, "random"))
    else:
        dp = _type_a(name, point.readings)
    return dp + setup.error("transmitter", point.dp, own)


def _velocity(dp: Quantity, setup: TraverseSetup, own: str = "") -> Quantity:
    """With `own`, a suffix to their names, the point shares its systematic errors with no other."""
    ideal = point_velocity(dp, Quantity.exact(1.0), Quantity.exact(setup.density))
    curve = setup.coefficient
    if isinstance(curve, CoefficientCurve):
        coefficient = reynolds = Quantity.exact(curve.coefficients[0])
        for _ in range(30):
            reynolds = coefficient * ideal * (setup.density * curve.length / curve.viscosity)
            coefficient = interpolate(reynolds, curve.reynolds, curve.coefficients)
        beyond = outside(reynolds.value, curve.reynolds[0], curve.reynolds[-1])
        coefficient = coefficient.flagged("extrapolated", beyond)
    else:
        coefficient = Quantity.exact(curve)
    coefficient += setup.error("coefficient", float(coefficient.value[0]), own)
    return coefficient * ideal * sum((setup.error(name, 1.0, own) for name in OF_POINTS), Quantity.exact(1.0))


def _warnings(velocities: Mapping[Point, Quantity], setup: TraverseSetup) -> list[str]:
    warnings = []

    def about(points: Sequence[Point], text: str) -> None:
        if points:
            which = "every point" if len(points) == len(velocities) else ", ".join(map(str, points))
            warnings.append(text.format(which))

    if "repeatability" not in setup.sizes:
        single = [point for point in velocities if len(point.readings) == 1]
        about(single, "The budget has no repeatability for {}, with only one reading.")
    scattered = [point for point in velocities if _scatters(point, setup)]
    about(scattered, "At {}, the scatter is far over the stated repeatability, and is used in its place.")
    if "transmitter" not in setup.sizes:
        warnings.append("The budget has no term for the transmitter, as none was stated.")
    weak = [point for point in velocities if point.dp < NEAR_ZERO * _dp(point, setup).u[0]]
    about(weak, "At {}, Δp is so uncertain that the first-order budget is rough.")
    beyond = [point for point, found in velocities.items() if found.flags]
    about(beyond, "At {}, the Reynolds number is beyond the coefficient's curve, whose end was used.")
    return warnings
