"""The solid fraction on a gamma gauge's chord, from the attenuation of its beam."""

import math
from typing import Any

import numpy as np

from ..context import Context
from ..riser.attenuation import Beam
from ..riser.fractions import elevation, unphysical
from ..riser.steadiness import Steadiness
from ..uncertainty.flags import combine
from ..uncertainty.functions import exp
from ..uncertainty.quantity import Quantity
from ..units import AREA, DENSITY, FREQUENCY, LENGTH, MASS, NONE, TIME, Unit
from .base import Input, Keys, Model, is_amount
from .metering import positive

# Above this standard uncertainty of the attenuation, the logarithm is too far from linear: about 16 counts.
FEW_COUNTS = 0.25

Time = Input | Quantity


class Gamma(Model):
    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.counts = keys.input("counts", NONE)
        self.gate = _time(keys, "gate")
        self.empty_rate = keys.input("empty_rate", FREQUENCY)
        self.path_length = keys.input("path_length", LENGTH)
        self.solid_density = keys.input("solid_density", DENSITY)
        self.mass_attenuation = keys.input("mass_attenuation", AREA / MASS)
        self.background_rate = keys.optional_input("background_rate", FREQUENCY)
        self.dead_time = _time(keys, "dead_time") if keys.has("dead_time") else None
        self.half_life = _time(keys, "half_life") if keys.has("half_life") else None
        self.empty_date = keys.instant("empty_date") if keys.has("empty_date") else None
        if self.half_life and self.empty_date is None:
            raise keys.error("empty_date", "is required with half_life: decay counts from that date")
        self.elevation = elevation(keys)
        window = keys.value("steadiness_window") if keys.has("steadiness_window") else 20
        if type(window) is not int or not (window == 0 or 4 <= window <= 200):
            raise keys.error(
                "steadiness_window", "must be a number of counts from 4 to 200, or 0 for no test"
            )
        self.steadiness = Steadiness(window) if window else None
        fraction = Unit.si(NONE)
        self.outputs = {"solid_fraction": fraction, "density": Unit.si(DENSITY), "detection_limit": fraction}

    def beam(self, context: Context) -> Beam:
        background = context[self.background_rate.name] if self.background_rate else None
        dead_time = _value(self.dead_time, context) if self.dead_time else None
        if dead_time is not None:
            dead_time = dead_time.spoiled("out_of_range", dead_time.value < 0)
        return Beam(context[self.empty_rate.name], background, dead_time, self._decay(context))

    def seconds(self, context: Context) -> Quantity:
        return positive(_value(self.gate, context))

    def mass_depth(self, context: Context) -> Quantity:
        """μD: the attenuation by a unit of bulk density."""
        return positive(context[self.mass_attenuation.name]) * positive(context[self.path_length.name])

    def _decay(self, context: Context) -> Quantity | None:
        if self.half_life is None or self.empty_date is None:
            return None
        if not context.readings.dated:
            return Quantity.exact(1.0).flagged("decay_unknown", np.array([True]))
        elapsed = (context.readings.time - self.empty_date) / 1e6
        return exp(-math.log(2) * elapsed / positive(_value(self.half_life, context)))

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        counts, gate, beam = context[self.counts.name], self.seconds(context), self.beam(context)
        depth, solid = self.mass_depth(context), positive(context[self.solid_density.name])
        rate = counts / gate
        attenuation = beam.attenuation(rate)
        density = attenuation / depth
        fraction = density / solid

        def judge() -> tuple[Any, dict[str, Any]]:
            critical = beam.critical_attenuation(counts, gate)
            usable = ~attenuation.bad
            doubts = {
                "below_detection_limit": attenuation.value < critical,
                "few_counts": (attenuation.u > FEW_COUNTS) & usable,
                "no_uncertainty": (counts.u == 0) & usable,
            }
            if self.steadiness:
                doubts["unsteady"] = self.steadiness.unsteady(counts, gate, context) & usable
            return critical, doubts

        critical, doubts = context.decide(f"{self.name}.counts", judge)
        for word, scans in (doubts | {"unphysical": unphysical(self.name, fraction, context)}).items():
            fraction, density = fraction.flagged(word, scans), density.flagged(word, scans)
        # The limit is in doubt, or bad, for the same reasons as what it was worked out from.
        limit = Quantity(critical, flags=combine(rate.flags, beam.unattenuated.flags))
        limit = limit.spoiled("few_counts", np.isinf(critical))
        return {"solid_fraction": fraction, "density": density, "detection_limit": limit / (depth * solid)}

    def save(self) -> Any:
        return self.steadiness and self.steadiness.save()

    def restore(self, saved: Any) -> None:
        if self.steadiness:
            self.steadiness.restore(saved)


def _time(keys: Keys, key: str) -> Time:
    """A name, or an exact time such as "2 s"."""
    if not is_amount(keys.value(key)):
        return keys.input(key, TIME)
    seconds = keys.amount(key, TIME)
    if seconds < 0 or (seconds == 0 and key != "dead_time"):
        raise keys.error(key, "must be greater than zero")
    return Quantity.exact(seconds)


def _value(time: Time, context: Context) -> Quantity:
    return context[time.name] if isinstance(time, Input) else time


MODEL = Gamma
