"""Flow from the pulses of a turbine meter: Q = f/K."""

from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..context import Context
from ..curves.base import outside
from ..uncertainty.numerical import interpolate
from ..uncertainty.quantity import Quantity
from ..units import FREQUENCY, NONE, VOLUME
from .base import Keys, Model
from .metering import Fluid, Signal, positive

MAX_POINTS, MAX_DEVIATION = 100, 20.0


def _curve(keys: Keys) -> Array:
    """Frequencies in Hz, and K at each as a multiple of `k_factor`."""
    points = keys.value("k_curve")
    if not (
        isinstance(points, list)
        and 2 <= len(points) <= MAX_POINTS
        and all(isinstance(point, list) and len(point) == 2 for point in points)
        and all(type(x) in (int, float) and abs(x) < 1e12 for point in points for x in point)
    ):
        raise keys.error(
            "k_curve", f"must be 2 to {MAX_POINTS} pairs of Hz and %, as in [[50, -0.4], [400, 0.1]]"
        )
    if points[0][0] < 0 or any(low[0] >= high[0] for low, high in pairwise(points)):
        raise keys.error("k_curve", "its frequencies must rise, and none be negative")
    if any(abs(deviation) > MAX_DEVIATION for _, deviation in points):
        raise keys.error(
            "k_curve", f"gives K's deviation from k_factor in %, which cannot be over {MAX_DEVIATION:g}"
        )
    return np.array([(frequency, 1 + deviation / 100) for frequency, deviation in points]).T


class Turbine(Model):
    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.frequency = Signal(name, keys, "frequency", FREQUENCY)
        self.k_factor = keys.input("k_factor", NONE / VOLUME)
        self.curve = _curve(keys) if keys.has("k_curve") else None
        self.fluid = Fluid(keys)
        self.outputs = self.fluid.outputs

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        pulses = self.frequency.through(lambda frequency: frequency, context)
        k = positive(context[self.k_factor.name])
        if self.curve is not None:
            frequency = abs(context[self.frequency.name])
            frequencies, multiples = self.curve
            beyond = outside(frequency.value, frequencies[0], frequencies[-1])
            k *= interpolate(frequency, frequencies, multiples)
            k = k.flagged("extrapolated", beyond & ~self.frequency.zone(context).cut)
        return self.fluid.flows(pulses / k, context)


MODEL = Turbine
