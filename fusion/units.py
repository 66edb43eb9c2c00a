"""Dimensions, and units as the plain factors that are left once the rig file has been read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

from .arrays import Array

Number = TypeVar("Number", float, Array)

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol")
STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Dimension:
    """Exponents of the base units, in the order of BASE_UNITS."""

    exponents: tuple[float, ...] = (0,) * len(BASE_UNITS)

    def __mul__(self, other: Dimension) -> Dimension:
        return Dimension(tuple(round(a + b, 9) for a, b in zip(self.exponents, other.exponents, strict=True)))

    def __truediv__(self, other: Dimension) -> Dimension:
        return self * other**-1

    def __pow__(self, power: float) -> Dimension:
        return Dimension(tuple(round(a * power, 9) for a in self.exponents))

    def __str__(self) -> str:
        """The coherent SI unit, written so that a rig file can use it."""
        if self in _NAMED:
            return _NAMED[self]
        terms = list(zip(BASE_UNITS, self.exponents, strict=True))
        above = [_power(name, e) for name, e in terms if e > 0]
        below = [_power(name, -e) for name, e in terms if e < 0]
        return "/".join(["*".join(above) or "1", *below])


def _power(name: str, exponent: float) -> str:
    return name if exponent == 1 else f"{name}^{exponent:g}"


NONE = Dimension()
MASS, LENGTH, TIME, CURRENT, TEMPERATURE, AMOUNT = (
    Dimension(tuple(int(name == base) for name in BASE_UNITS)) for base in BASE_UNITS
)
AREA = LENGTH**2
VOLUME = LENGTH**3
FREQUENCY = NONE / TIME
VELOCITY = LENGTH / TIME
DENSITY = MASS / VOLUME
FORCE = MASS * VELOCITY / TIME
PRESSURE = FORCE / AREA
VISCOSITY = PRESSURE * TIME
VOLUME_FLOW = VOLUME / TIME
MASS_FLOW = MASS / TIME
POWER = FORCE * VELOCITY

_NAMED = {
    FORCE: "N",
    PRESSURE: "Pa",
    VISCOSITY: "Pa*s",
    FORCE * LENGTH: "J",
    POWER: "W",
    POWER / CURRENT: "V",
    POWER / CURRENT**2: "ohm",
}


@dataclass(frozen=True)
class Unit:
    """SI value = value × factor + offset."""

    text: str
    dimension: Dimension
    factor: float = 1.0
    offset: float = 0.0
    gauge: bool = False  # a pressure above the atmosphere's
    difference: bool = False  # a temperature interval, which °C's offset must not touch

    @classmethod
    def si(cls, dimension: Dimension) -> Unit:
        return cls(str(dimension), dimension)

    def coherent(self) -> Unit:
        """The SI unit of the same kind of quantity."""
        text = f"{self.dimension}(g)" if self.gauge else str(self.dimension)
        return Unit(text, self.dimension, gauge=self.gauge, difference=self.difference)

    def to_si(self, value: Number) -> Number:
        return value * self.factor + self.offset

    def from_si(self, value: Number) -> Number:
        return (value - self.offset) / self.factor
