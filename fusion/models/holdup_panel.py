"""The three older holdup methods of the rig's LabVIEW panel, published for comparison.

Their uncertainties are the panel's hand-derived formulas, not propagation, so they are written out here.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..context import Context
from ..uncertainty.merging import Weights, weighted_mean
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Source


@dataclass(frozen=True)
class Fluids:
    water: Quantity
    oil: Quantity
    air: Quantity


@dataclass(frozen=True)
class Column:
    """The inputs of every method. Heads are heights of the rig's water."""

    liquid: Quantity
    optical: dict[str, Quantity]  # the water height, if a detector gives it
    heads: dict[str, Quantity]
    taps: Quantity
    fluids: Fluids


Stated = dict[str, tuple[Quantity, Array]]


def _bare(quantity: Quantity) -> Quantity:
    """Its value and flags. What propagation made of its errors would only be thrown away."""
    return Quantity(quantity.value, flags=quantity.flags)


def panel_methods(name: str, column: Column, context: Context) -> dict[str, Quantity]:
    holdup = _bare(column.liquid) / _bare(column.taps)
    stated = (
        _classic(name, column, holdup, context)
        | _optical(column, holdup)
        | _mixed(name, column, holdup, context)
    )
    return {
        output: context.restate(quantity, Source(f"{name}.{output}.panel_formula"), u)
        for output, (quantity, u) in stated.items()
    }


def _rss(first: Array, *others: Array) -> Array:
    """Several times as fast as numpy's `hypot`."""
    return np.sqrt(sum((each * each for each in others), first * first))


def _u_fraction(height: Array, u: Array, taps: Quantity) -> Array:
    return _rss(u / taps.value, height * taps.u / taps.value**2)


def _classic(name: str, column: Column, holdup: Quantity, context: Context) -> Stated:
    liquid, taps, water, oil = column.liquid, column.taps, column.fluids.water, column.fluids.oil
    ratio = _bare(oil) / _bare(water)
    heights = {n: (_bare(head) - ratio * _bare(liquid)) / (1 - ratio) for n, head in column.heads.items()}
    heights |= {n: _bare(optical) for n, optical in column.optical.items()}

    def variances() -> list[Array]:
        delta = water.value - oil.value
        gain = water.value / delta
        from_heads = [
            gain**2 * (head.u**2 + liquid.u**2) + ((head.value - liquid.value) * gain * oil.u / delta) ** 2
            for head in column.heads.values()
        ]
        return from_heads + [optical.u**2 for optical in column.optical.values()]

    merged, u_height = context.decide(f"{name}.classic", lambda: weighted_mean(heights, variances()))
    height = merged.estimate(heights)
    u_water = _u_fraction(height.value, u_height, taps)
    fraction = height / _bare(taps)
    return {
        "classic.water_height": (height, u_height),
        "classic.water_holdup": (fraction, u_water),
        "classic.oil_holdup": (
            holdup - fraction,
            _rss(_u_fraction(liquid.value, liquid.u, taps), u_water),
        ),
    }


def _optical(column: Column, holdup: Quantity) -> Stated:
    liquid, taps = column.liquid, column.taps
    height = next(iter(column.optical.values()), _NO_DETECTOR)
    fraction = _bare(height) / _bare(taps)
    u_oil = _u_fraction(liquid.value - height.value, _rss(height.u, liquid.u), taps)
    return {
        "optical.water_holdup": (fraction, _u_fraction(height.value, height.u, taps)),
        "optical.oil_holdup": (holdup - fraction, u_oil),
    }


_NO_DETECTOR = Quantity.exact(0.0).spoiled("no_device", np.array([True]))


def _mixed(name: str, column: Column, holdup: Quantity, context: Context) -> Stated:
    liquid, taps, fluids, heads = column.liquid, column.taps, column.fluids, column.heads

    def mean_head() -> tuple[Weights, Array]:
        mean, _ = weighted_mean(heads, [np.ones(1)] * len(heads))
        terms = [
            np.where(w == 0, 0.0, w * head.u) for w, head in zip(mean.weights, heads.values(), strict=True)
        ]
        return mean, _rss(*terms)

    mean, u_head = context.decide(f"{name}.mixed", mean_head)
    head = mean.estimate({n: _bare(each) for n, each in heads.items()})
    of_air, of_oil = (_bare(fluid) / _bare(fluids.water) for fluid in (fluids.air, fluids.oil))
    oil = (holdup * (1 - of_air) - head / _bare(taps)) / (1 - of_oil)
    delta = fluids.water.value - fluids.oil.value
    gain = fluids.water.value / (taps.value * delta)
    u_oil = gain * _rss(u_head, (liquid.value - head.value) * fluids.oil.u / delta)
    return {
        "mixed.water_holdup": (holdup - oil, _rss(_u_fraction(liquid.value, liquid.u, taps), u_oil)),
        "mixed.oil_holdup": (oil, u_oil),
    }
