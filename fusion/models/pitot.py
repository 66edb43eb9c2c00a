"""Velocity and flow from a Pitot probe that stays at one point."""

from ..context import Context
from ..uncertainty.functions import sqrt
from ..uncertainty.quantity import Quantity
from ..units import DENSITY, LENGTH, NONE, PRESSURE, VELOCITY, VOLUME_FLOW, Unit
from .base import Keys, Model
from .metering import Signal, circle, positive


def point_velocity(dp: Quantity, coefficient: Quantity, density: Quantity) -> Quantity:
    return coefficient * sqrt(2 / density) * sqrt(dp)


class Pitot(Model):
    pure = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.dp = Signal(name, keys, "dp", PRESSURE)
        self.coefficient = keys.input("coefficient", NONE)
        self.density = keys.input("density", DENSITY)
        self.profile = keys.optional_input("profile_factor", NONE)
        self.diameter = keys.optional_input("diameter", LENGTH)
        self.outputs = {"velocity": Unit.si(VELOCITY)}
        if self.diameter:
            self.outputs["flow"] = Unit.si(VOLUME_FLOW)

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        coefficient, density = (positive(context[each.name]) for each in (self.coefficient, self.density))
        velocity = self.dp.through(lambda dp: point_velocity(dp, coefficient, density), context)
        if self.profile:
            velocity *= positive(context[self.profile.name])
        if not self.diameter:
            return {"velocity": velocity}
        return {"velocity": velocity, "flow": velocity * circle(positive(context[self.diameter.name]))}


MODEL = Pitot
