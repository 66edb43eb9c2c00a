"""What a formula's temperatures and pressures are measured from, carried through its arithmetic.

Dimensions cannot tell 20 °C from a rise of 20 °C, or 4 barg from 4 bara. So a term counts how many values of
each kind it adds up: the mean of two gauge pressures has one, and their difference none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..units import PRESSURE, TEMPERATURE, Unit

# Kinds of value. A pressure that is "unmarked" may be any of the others, or a differential.
KELVIN, GAUGE, ABSOLUTE, UNMARKED = "kelvin", "gauge", "absolute", "unmarked"
PER_DEGREE = "per degree"  # a coefficient that is written with °C or °F


@dataclass(frozen=True)
class Level:
    counts: dict[str, float] | None = field(default_factory=dict)  # by kind; None where a product hides them
    factors: frozenset[str] = frozenset()  # the kinds that it is a product of
    meant: bool = False  # a gauge pressure that was asked for as one, and so is no slip in a product

    @classmethod
    def of(cls, unit: Unit) -> Level:
        if unit.dimension == TEMPERATURE:
            return cls.one(KELVIN) if not unit.difference else cls()
        if unit.unsettled:
            return cls({GAUGE: 1.0, UNMARKED: 1.0})
        if unit.dimension == PRESSURE and not unit.difference:
            return cls.one(GAUGE if unit.gauge else ABSOLUTE if unit.absolute else UNMARKED)
        if unit.dimension == PRESSURE:
            return cls()
        per_degree = unit.difference and per_temperature(unit)
        return cls(None, frozenset([PER_DEGREE] * per_degree))

    @classmethod
    def one(cls, kind: str) -> Level:
        return cls({kind: 1.0})

    def count(self, kind: str) -> float:
        return (self.counts or {}).get(kind, 0.0)

    @property
    def adds_temperatures(self) -> bool:
        return self.count(KELVIN) > 1 and self.count(KELVIN) % 1 == 0

    @property
    def kinds(self) -> frozenset[str]:
        """Those that matter in a product. A gauge pressure with a barometer added is an absolute one."""
        counted = frozenset(self.counts or ())
        settled = self.meant or self.count(ABSOLUTE) > 0 or self.count(UNMARKED) > 0
        return self.factors | (counted - {GAUGE} if settled else counted)

    def scaled(self, factor: float) -> Level:
        if self.counts is None:
            return self
        return replace(self, counts={kind: n * factor for kind, n in self.counts.items() if factor})

    def plus(self, other: Level) -> Level:
        """A product beside a level, as in p + rho * g * h, is a step from it."""
        if self.counts is None and other.counts is None:
            return Level(None, self.factors & other.factors)
        kinds = {*(self.counts or ()), *(other.counts or ())}
        counts = {kind: round(self.count(kind) + other.count(kind), 9) for kind in kinds}
        if self.counts is None or other.counts is None:
            # The product may hide temperatures of its own, as that in w * t1 - t2 does.
            hidden = KELVIN in self.factors | other.factors or counts.get(KELVIN, 1) != 1
            if hidden or not any(counts.values()):
                return Level(None)
        return Level({kind: n for kind, n in counts.items() if n})

    def times(self, other: Level) -> Level:
        return Level(None, self.kinds | other.kinds)

    def mark(self, unit: Unit) -> Unit:
        """`unit`, saying what the result is measured from, where that is known."""
        if self.counts is None:
            return unit
        if unit.dimension == TEMPERATURE:
            return replace(unit, difference=not math.isclose(self.count(KELVIN), 1))
        if unit.dimension != PRESSURE:
            return unit
        gauge, absolute, unmarked = map(self.count, (GAUGE, ABSOLUTE, UNMARKED))
        if gauge > 0 and not absolute and unmarked <= 0:
            return replace(unit, gauge=True).coherent()
        return replace(unit, absolute=absolute > 0 and not unmarked, difference=not self.counts)


def per_temperature(unit: Unit) -> bool:
    return sum(a * b for a, b in zip(unit.dimension.exponents, TEMPERATURE.exponents, strict=True)) < 0


def common(levels: Sequence[Level]) -> Level:
    """Of one value chosen from several, as by `max`. A limit that is unmarked takes the others' kind."""
    marked = [level for level in levels if level.counts and not level.count(UNMARKED)] or levels
    return marked[0] if all(level.counts == marked[0].counts for level in marked) else Level(None)


def clash(levels: Sequence[Level]) -> bool:
    """Whether gauge pressures are set against absolute ones."""
    signs = {
        level.count(ABSOLUTE) > 0 for level in levels if level.count(GAUGE) > 0 or level.count(ABSOLUTE) > 0
    }
    return len(signs) > 1
