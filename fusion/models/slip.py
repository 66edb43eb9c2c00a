"""The velocities of gas and solids in a riser, from their flows and the solid fraction."""

from ..context import Context
from ..uncertainty.quantity import Quantity
from ..units import AREA, DENSITY, LENGTH, MASS_FLOW, NONE, VELOCITY, VOLUME_FLOW, Unit
from .base import Keys, Model
from .metering import circle, positive

# Above this relative uncertainty of the fraction, the interval of its reciprocal is far from symmetric.
NONLINEAR = 0.25


class Slip(Model):
    pure = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.fraction = keys.input("solid_fraction", NONE)
        self.gas_flow = keys.input("gas_flow", VOLUME_FLOW)
        self.solid_flux = keys.input("solid_flux", MASS_FLOW / AREA)
        self.diameter = keys.input("diameter", LENGTH)
        self.solid_density = keys.input("solid_density", DENSITY)
        self.riser_height = keys.amount("riser_height", LENGTH) if keys.has("riser_height") else None
        if self.riser_height is not None and self.riser_height <= 0:
            raise keys.error("riser_height", "must be greater than zero")
        velocity = Unit.si(VELOCITY)
        self.outputs = {"gas_velocity": velocity, "solid_velocity": velocity, "slip_factor": Unit.si(NONE)}

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        fraction, diameter = context[self.fraction.name], positive(context[self.diameter.name])
        gas = context[self.gas_flow.name] / (circle(diameter) * positive(1 - fraction))
        volume_flux = context[self.solid_flux.name] / positive(context[self.solid_density.name])
        solids = volume_flux / fraction.spoiled("no_solids", fraction.value <= 0)
        vague = context.decide(
            f"{self.name}.nonlinear", lambda: (fraction.value > 0) & (fraction.u > NONLINEAR * fraction.value)
        )
        return {
            "gas_velocity": gas,
            "solid_velocity": solids.flagged("nonlinear", vague),
            "slip_factor": gas / solids,
        }


MODEL = Slip
