"""Flow from the pressure drop along a straight pipe: Darcy–Weisbach with Colebrook, in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..context import Context
from ..uncertainty.functions import log10, sqrt
from ..uncertainty.quantity import Quantity, where
from ..uncertainty.sources import Source
from ..units import DENSITY, LENGTH, NONE, PRESSURE, VELOCITY, VISCOSITY, VOLUME_FLOW, Unit
from .base import Keys, Model
from .metering import Signal, circle, positive

LAMINAR_BELOW, TURBULENT_FROM = 2100.0, 4100.0
# The extent of Moody's chart.
MAX_REYNOLDS, MAX_ROUGHNESS = 1e8, 0.05


@dataclass(frozen=True)
class Pipe:
    length: Quantity
    diameter: Quantity
    roughness: Quantity
    density: Quantity
    viscosity: Quantity

    def regimes(self, dp: Quantity) -> tuple[Quantity, Quantity]:
        """The Reynolds number that this drop would give in laminar flow, and in turbulent flow."""
        square = dp * (2 * self.density * self.diameter**3 / (self.length * self.viscosity**2))  # (Re √f)²
        root = sqrt(square)
        return square / 64, -2 * root * log10(self.roughness / (3.7 * self.diameter) + 2.51 / root)

    def reynolds(self, dp: Quantity) -> Quantity:
        laminar, turbulent = self.regimes(dp)
        # Some drops are too large for laminar flow and too small for turbulent flow.
        turbulent = where(turbulent.value < LAMINAR_BELOW, turbulent * 0.0 + LAMINAR_BELOW, turbulent)
        return where((laminar.value < LAMINAR_BELOW) & ~np.isnan(self.roughness.value), laminar, turbulent)


class PipeFlow(Model):
    pure = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.dp = Signal(name, keys, "dp", PRESSURE)
        self.length, self.diameter, self.roughness = (
            keys.input(key, LENGTH) for key in ("length", "diameter", "roughness")
        )
        self.density = keys.input("density", DENSITY)
        self.viscosity = keys.input("viscosity", VISCOSITY)
        self.transition = Source(f"{name}.transition", distribution="rectangular")
        self.outputs = {
            "velocity": Unit.si(VELOCITY),
            "friction_factor": Unit.si(NONE),
            "flow": Unit.si(VOLUME_FLOW),
            "reynolds": Unit.si(NONE),
        }

    def pipe(self, context: Context) -> Pipe:
        length, diameter, density, viscosity = (
            positive(context[each.name])
            for each in (self.length, self.diameter, self.density, self.viscosity)
        )
        roughness = context[self.roughness.name]
        # By the estimates: a smooth pipe's Monte Carlo trials may fall below zero.
        impossible = context.decide(
            f"{self.name}.impossible", lambda: (roughness.value < 0) | (roughness.value > diameter.value / 2)
        )
        return Pipe(length, diameter, roughness.spoiled("out_of_range", impossible), density, viscosity)

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        pipe, dp, zone = self.pipe(context), context[self.dp.name], self.dp.zone(context)
        reynolds = self.dp.through(pipe.reynolds, context)
        size = np.abs(reynolds.value)
        between = context.decide(
            f"{self.name}.between", lambda: (size >= LAMINAR_BELOW) & (size < TURBULENT_FROM)
        )

        def doubt() -> Array:
            """In transition the flow may be anything from turbulent to laminar."""
            laminar, turbulent = (regime.value for regime in pipe.regimes(abs(dp)))
            return np.where(between, np.abs(np.fmin(laminar, TURBULENT_FROM) - turbulent) / math.sqrt(3), 0.0)

        if between.any():
            reynolds += context.error(self.transition, context.decide(f"{self.name}.doubt", doubt))
        rough = pipe.roughness.value > MAX_ROUGHNESS * pipe.diameter.value
        reynolds = (
            reynolds.flagged("transition", between)
            .flagged("outside_limits:reynolds", size > MAX_REYNOLDS)
            .flagged("outside_limits:roughness", rough & (size >= LAMINAR_BELOW))
        )
        velocity = reynolds * (pipe.viscosity / (pipe.density * pipe.diameter))
        friction = 2 * abs(dp) * pipe.diameter / (pipe.density * pipe.length * velocity * velocity)
        return {
            "velocity": velocity,
            "friction_factor": friction.spoiled("undefined", ~zone.flowing),
            "flow": velocity * circle(pipe.diameter),
            "reynolds": abs(reynolds),
        }


MODEL = PipeFlow
