"""The solid fraction between two taps, from the weight that the pressure difference carries."""

from ..context import Context
from ..riser.fractions import elevation, unphysical
from ..uncertainty.quantity import Quantity
from ..units import DENSITY, LENGTH, NONE, PRESSURE, STANDARD_GRAVITY, Unit
from .base import Keys, Model
from .metering import positive


class PressureGradient(Model):
    pure = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.dp = keys.input("dp", PRESSURE)
        self.height = keys.input("height", LENGTH)
        self.solid_density = keys.input("solid_density", DENSITY)
        self.gas_density = keys.input("gas_density", DENSITY)
        self.elevation = elevation(keys)
        self.outputs = {"solid_fraction": Unit.si(NONE)}

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        excess = positive(context[self.solid_density.name] - context[self.gas_density.name])
        fraction = context[self.dp.name] / (excess * STANDARD_GRAVITY * positive(context[self.height.name]))
        return {"solid_fraction": fraction.flagged("unphysical", unphysical(self.name, fraction, context))}


MODEL = PressureGradient
