"""Holdup of a column of water, oil and air, from its level, hydrostatic heads and optical interface."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Mask, some
from ..context import Context
from ..uncertainty.quantity import Quantity
from ..units import DENSITY, LENGTH, NONE, PRESSURE, STANDARD_GRAVITY, Unit
from .base import Input, Keys, Model
from .holdup_panel import Column, Fluids, panel_methods

# A fraction this many standard uncertainties below zero is no accident of the errors that were stated.
IMPOSSIBLE = 4.0

_FRACTIONS = ("void_fraction", "liquid_holdup", "water_holdup", "oil_holdup")
_PANEL_FRACTIONS = [
    f"{method}.{phase}_holdup" for method in ("classic", "optical", "mixed") for phase in ("water", "oil")
]
_PANEL = ["classic.water_height", *_PANEL_FRACTIONS]


def water_height_from_head(head: Quantity, liquid_height: Quantity, fluids: Fluids) -> Quantity:
    """Hydrostatic balance of water under oil, against an air-filled reference leg."""
    return (head * fluids.water - (fluids.oil - fluids.air) * liquid_height) / (fluids.water - fluids.oil)


def is_water_column(unit: Unit) -> bool:
    """Whether a pressure is in mmCA, cmCA or mCA."""
    return unit.dimension == PRESSURE and any(
        math.isclose(unit.factor, STANDARD_GRAVITY * millimetres) for millimetres in (1, 10, 1000)
    )


def headline(name: str, column: Column, context: Context) -> dict[str, Quantity]:
    heights = {n: water_height_from_head(p, column.liquid, column.fluids) for n, p in column.heads.items()}
    water_height = context.merge(f"{name}.water_height", heights | column.optical)
    liquid, water = column.liquid / column.taps, water_height / column.taps
    return {
        "water_height": water_height,
        "void_fraction": 1 - liquid,
        "liquid_holdup": liquid,
        "water_holdup": water,
        "oil_holdup": liquid - water,
    }


class Holdup(Model):
    pure = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.liquid = keys.input("liquid_height", LENGTH)
        self.optical = keys.optional_input("water_height", LENGTH)
        self.heads = keys.inputs("heads", LENGTH, PRESSURE)
        self.taps = keys.input("tap_distance", LENGTH)
        self.densities = [keys.input(f"{fluid}_density", DENSITY) for fluid in ("water", "oil", "air")]
        if self.optical in self.heads:
            raise keys.error("water_height", "is also one of the heads")
        self.merges = [each.name for each in (*self.heads, self.optical) if each]
        height, fraction = Unit.si(LENGTH), Unit.si(NONE)
        self.outputs = {
            "water_height": height,
            **dict.fromkeys(_FRACTIONS, fraction),
            "classic.water_height": height,
            **dict.fromkeys(_PANEL_FRACTIONS, fraction),
        }

    def column(self, context: Context) -> Column:
        water, oil, air = (context[density.name] for density in self.densities)
        # The balance takes the oil to float. Swapped densities would give plausible, wrong heights.
        oil = oil.spoiled("out_of_range", np.greater_equal(oil.value, water.value))

        def as_height(head: Input) -> Quantity:
            reading = context[head.name]
            return reading if head.unit.dimension == LENGTH else reading / (water * STANDARD_GRAVITY)

        return Column(
            liquid=context[self.liquid.name],
            optical={self.optical.name: context[self.optical.name]} if self.optical else {},
            heads={head.name: as_height(head) for head in self.heads},
            taps=context[self.taps.name],
            fluids=Fluids(water, oil, air),
        )

    def _as_on_the_panel(self, column: Column, context: Context) -> Column:
        """The panel takes mmCA for millimetres of the rig's water, whatever its density."""
        shown = {
            head.name: context[head.name] / (1000 * STANDARD_GRAVITY)
            for head in self.heads
            if is_water_column(head.unit)
        }
        return replace(column, heads=column.heads | shown) if shown else column

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        column = self.column(context)
        outputs = headline(self.name, column, context)
        if any(context.wants(f"{self.name}.{output}") for output in _PANEL):
            outputs |= panel_methods(self.name, self._as_on_the_panel(column, context), context)
        for output, word, scans in context.decide(f"{self.name}.doubts", lambda: _doubts(outputs, column)):
            if output in outputs:
                outputs[output] = outputs[output].flagged(word, scans)
        return outputs


def _doubts(outputs: dict[str, Quantity], column: Column) -> list[tuple[str, str, Mask]]:
    """Flags for what the equations do not see: outputs, words and scans."""
    doubts = []
    for phase in ("void_fraction", "water_holdup", "oil_holdup"):
        if some(negative := outputs[phase].value < -IMPOSSIBLE * outputs[phase].u):
            # The liquid's height stands whatever is wrong with its division into water and oil.
            spared = () if phase == "void_fraction" else ("void_fraction", "liquid_holdup")
            doubts += [(output, "unphysical", negative) for output in outputs if output not in spared]
    # The panel's methods have no consistency check, so they go on using an input that the merge distrusts.
    uses = {"classic": column.heads | column.optical, "optical": column.optical, "mixed": column.heads}
    for word, scans in outputs["water_height"].flags.items():
        kind, _, name = word.partition(":")
        doubts += [
            (output, "inconsistent", scans)
            for output in _PANEL
            if kind == "inconsistent" or (kind == "excluded" and name in uses[output.partition(".")[0]])
        ]
    return doubts


MODEL = Holdup
