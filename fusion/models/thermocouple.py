"""A thermocouple's temperature, on NIST's reference functions: E(t) = measured + E(cold junction)."""

import math
from functools import cache

import numpy as np
import thermocouple_its90

from ..arrays import Array, Mask
from ..context import Context
from ..curves.base import outside
from ..properties.water import ICE
from ..uncertainty.numerical import interpolate
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Source
from ..units import CURRENT, POWER, TEMPERATURE, Unit
from .base import Keys, Model, is_amount
from .state import limited, temperature_input

ROUNDING = 0.5e-6  # of NIST's tables, in V
B_FROM = 250.0  # below this, type B's voltage is too flat to invert
COLD_JUNCTIONS = (ICE - 200, ICE + 200)

# IEC 60584-1, by class: from and to what °C, and the greater of so many kelvin and a part of |t|.
_NICKEL = {1: (-40, 1000, 1.5, 0.004), 2: (-40, 1200, 2.5, 0.0075), 3: (-200, 40, 2.5, 0.015)}
_PLATINUM = {1: (0, 1100, 1.0, 0.0), 2: (0, 1600, 1.5, 0.0025)}
CLASSES = {
    "B": {2: (600, 1700, 1.5, 0.0025), 3: (600, 1700, 4.0, 0.005)},
    "E": {1: (-40, 800, 1.5, 0.004), 2: (-40, 900, 2.5, 0.0075), 3: _NICKEL[3]},
    "J": {1: (-40, 750, 1.5, 0.004), 2: (-40, 750, 2.5, 0.0075)},
    "K": _NICKEL,
    "N": _NICKEL,
    "R": _PLATINUM,
    "S": _PLATINUM,
    "T": {1: (-40, 350, 0.5, 0.004), 2: (-40, 350, 1.0, 0.0075), 3: (-200, 40, 1.0, 0.015)},
}


@cache
def _table(letter: str) -> tuple[Array, Array]:
    """Kelvin and volts, so close together that a line between them is within 0.001 K."""
    couple = thermocouple_its90.get(letter)
    low, high = couple.range
    celsius = np.linspace(low, high, round(5 * (high - low)) + 1)
    return celsius + ICE, 1e-3 * np.array([couple.emf(t) for t in celsius.tolist()])


class Thermocouple(Model):
    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.letter = keys.text("type").upper()
        if self.letter not in CLASSES:
            raise keys.error("type", f"must be one of the letters {', '.join(CLASSES)}")
        self.voltage = keys.input("voltage", POWER / CURRENT)
        self.cold_junction = temperature_input(keys, "cold_junction")
        self.classes = CLASSES[self.letter]
        self.grade: int | None = None
        stated = keys.text("tolerance", default="class 2")
        if is_amount(stated):
            self.half_width = _kelvins(keys, stated)
        else:
            named = {f"class {grade}": grade for grade in self.classes}
            self.grade = named[keys.text("tolerance", tuple(named), "class 2")]
        if not keys.has("tolerance"):
            self.notices = ['has no tolerance, so its wire is taken to be of "class 2"']
        self.outputs = {"": Unit.si(TEMPERATURE)}

    def _tolerance(self, celsius: Array) -> tuple[Array, Mask]:
        """The half-width, and where none is stated."""
        if self.grade is None:
            return np.array([self.half_width]), np.zeros(1, bool)
        low, high, least, part = self.classes[self.grade]
        width, beyond = np.fmax(least, part * np.abs(celsius)), outside(celsius, low - 0.05, high + 0.05)
        if 3 in self.classes:  # the only class that is stated for the cold
            low, high, least, part = self.classes[3]
            width = np.where(beyond & (celsius < high), np.fmax(least, part * np.abs(celsius)), width)
            beyond = beyond & outside(celsius, low - 0.05, high)
        return width, beyond

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        kelvins, volts = _table(self.letter)
        cold = context[self.cold_junction.name]
        cold = cold.spoiled("out_of_range", outside(cold.value, *COLD_JUNCTIONS) | (cold.value < kelvins[0]))
        emf = context[self.voltage.name] + interpolate(cold, kelvins, volts, extend=True)
        start = np.searchsorted(kelvins, ICE + B_FROM - 1) if self.letter == "B" else 0
        emf = emf.spoiled("out_of_range", outside(emf.value, volts[start] - ROUNDING, volts[-1] + ROUNDING))
        hot = interpolate(emf, volts[start:], kelvins[start:], extend=True)
        width, beyond = context.decide(f"{self.name}.tolerance", lambda: self._tolerance(hot.value - ICE))
        hot += context.error(
            Source(f"{self.name}.tolerance", distribution="rectangular"), width / math.sqrt(3)
        )
        return {"": limited(hot, {"temperature": beyond})}


def _kelvins(keys: Keys, stated: str) -> float:
    """An interval, even if it is written as "0.5 degC"."""
    unit = keys.unit("tolerance", stated.strip().lstrip("0123456789.,+-").strip() or "K")
    width = keys.amount("tolerance", TEMPERATURE) - unit.offset
    if not -1e-9 <= width <= 100:
        raise keys.error("tolerance", 'must be a class, such as "class 1", or from "0 K" to "100 K"')
    return max(width, 0.0)


MODEL = Thermocouple
