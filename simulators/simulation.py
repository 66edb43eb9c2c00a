"""A whole rig in software: its true state over time, and what its sensors make of it."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import erf

from ..config import Array, Rig
from .plants import create_plants
from .sensors import Sensor, draw, middle


class Simulation:
    """The seed fixes the true constants, the sensors' biases and the run of their noise.

    With `copies`, it is that many rigs built to one rig file, each with its own errors. Arrays then
    have an element for each rig, where otherwise they have one for each time asked for.
    """

    def __init__(self, rig: Rig, seed: int = 0, speed: float = 1.0, copies: int = 1) -> None:
        self.rig = rig
        self.speed = speed
        self.copies = copies
        self.started = time.monotonic()
        own, *others = np.random.default_rng(seed).spawn(1 + len(rig.channels))
        self.constants = _true_constants(rig, own, copies)
        self.sensors = {
            name: Sensor(rig, name, rng, copies) for name, rng in zip(rig.channels, others, strict=True)
        }
        self._plants = create_plants(rig, self.constants)
        self._steady = {name: _steady(rig, name) for name in rig.channels}

    def truth(self, seconds: ArrayLike) -> dict[str, Array]:
        """True values in SI, of every channel and of the model outputs that the physics defines."""
        t = np.asarray(seconds, float) + np.zeros(self.copies)
        known = {name: value for plant in self._plants for name, value in plant.truth(t).items()}
        ones = np.ones_like(t)
        return {name: value * ones for name, value in (self._steady | known).items()}

    def raw(self, seconds: ArrayLike) -> Array:
        """Raw readings by channel, in the rig's order."""
        truth = self.truth(seconds)
        return np.array([sensor.read(truth) for sensor in self.sensors.values()])

    def elapsed(self) -> float:
        return (time.monotonic() - self.started) * self.speed

    def read(self, channels: Sequence[str]) -> list[float]:
        truth = self.truth(self.elapsed())
        # Seven digits, as an instrument would print.
        return [float(f"{self.sensors[name].read(truth)[0]:.7g}") for name in channels]


def _true_constants(rig: Rig, rng: np.random.Generator, copies: int) -> dict[str, Array]:
    """Each stated value, off by a draw from each of its sources."""
    errors = _correlated_errors(rig, rng, copies)
    constants = {}
    for name, stated in rig.plan.constants.items():
        value = stated.value + np.zeros(copies)
        for source, u in stated.contributions().items():
            if source.name not in errors:
                errors[source.name] = draw(rng, source.distribution, source.dof, copies)
            value = value + u * errors[source.name]
        constants[name] = value
    return constants


def _correlated_errors(rig: Rig, rng: np.random.Generator, copies: int) -> dict[str, Array]:
    """The errors of correlated sources, by name: correlated normals, each then given its own distribution."""
    sources = [s for each in rig.plan.constants.values() for s in each.basis.sources if s.correlations]
    if not sources:
        return {}
    matrix = [[dict(a.correlations).get(b.name, float(a is b)) for b in sources] for a in sources]
    normals = rng.multivariate_normal(np.zeros(len(sources)), matrix, copies, check_valid="ignore").T
    errors, divisors = {}, {}
    for source, error in zip(sources, normals, strict=True):
        if source.distribution == "t":
            if source.ensemble not in divisors:
                divisors[source.ensemble] = np.sqrt(rng.chisquare(source.dof, copies) / source.dof)
            error = error / divisors[source.ensemble]
        elif source.distribution == "rectangular":
            error = math.sqrt(3) * erf(error / math.sqrt(2))
        elif source.distribution == "triangular":
            error = np.sign(error) * math.sqrt(6) * (1 - np.sqrt(1 - erf(np.abs(error) / math.sqrt(2))))
        errors[source.name] = error
    return errors


def _steady(rig: Rig, name: str) -> float:
    """Where a channel rests if no plant drives it."""
    table = rig.channels[name]
    value = middle(table.range)
    if table.calibration:
        return table.unit.to_si(value)
    if table.curve:
        value = float(polyval(value, table.curve.coefficients))
    return rig.plan.channels[rig.rows[name]].unit.to_si(value)
