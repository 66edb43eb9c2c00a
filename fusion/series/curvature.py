"""The bias that noise leaves in the mean of a nonlinear result.

The mean of f(x + noise) is f(x) + f″σ²/2, however many readings it has: a mean of logarithms is low, and one
of squares high. The models behind the result are run again with each noisy channel one σ up and one down.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, some
from ..context import Context
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Source

# Noise that is a smaller part of the result than this biases it by about 1e-5 of itself at most.
NEGLIGIBLE = 0.005
# Of the correction, unless the noise is that of counting: a stated σ is seldom known to better than a tenth.
DOUBT = 0.2


class _Plain(Context):
    """Numbers with no uncertainty, and the decisions of the first pass."""

    reviewing = True

    def __init__(self, first: Context, needed: set[str]) -> None:
        super().__init__(first.readings, first.rows)
        self.decisions, self._needed = dict(first.decisions), needed
        given = first.quantities
        self.quantities = given | {name: Quantity(given[name].value) for name in needed if name in given}

    def wants(self, name: str) -> bool:
        return name in self._needed

    def realise(self, quantity: Quantity) -> Quantity:
        return Quantity(quantity.value)

    def restate(self, quantity: Quantity, source: Source, u: ArrayLike) -> Quantity:
        return quantity


def curvature(
    context: Context, name: str, steps: Sequence[Any], needed: set[str]
) -> tuple[Array, Array] | None:
    """The bias of the value `name` on each scan, and its uncertainty. `steps` lead to it."""
    result = context[name]
    shares: dict[str, Array] = {}
    for source, part in zip(result.basis.sources, result.parts, strict=True):
        if source.is_noise and source.channel in context.quantities:
            shares[source.channel] = shares.get(source.channel, 0.0) + part * part
    floor = (NEGLIGIBLE * result.value) ** 2
    matters = {channel: at for channel, share in shares.items() if some(at := share > floor)}
    if not matters:
        return None

    for step in steps:
        if step.model.decides and step.model.name in context.shortcut:
            step.evaluate(context)  # for its decisions

    def run(moved: Mapping[str, Array]) -> Array:
        plain = _Plain(context, needed)
        plain.quantities |= {channel: Quantity(value) for channel, value in moved.items()}
        for step in steps:
            for output, quantity in step.evaluate(plain).items():
                plain.quantities[step.outputs[output][0]] = Quantity(quantity.value)
        return plain[name].value

    sizes = {channel: context[channel].u_from("random") for channel in matters}
    if len(context.readings) == 1:  # all at once, side by side as trials are
        signs = (np.eye(len(sizes))[..., None] * [1.0, -1.0]).reshape(len(sizes), -1)
        moved = {
            c: context[c].value + sign * size for (c, size), sign in zip(sizes.items(), signs, strict=True)
        }
        ends = np.broadcast_to(run(moved), 2 * len(sizes)).reshape(-1, 2, 1)
    else:
        ends = [
            [run({c: context[c].value + sign * size}) for sign in (1.0, -1.0)] for c, size in sizes.items()
        ]

    bias, doubt = np.zeros((2, len(context.readings)))
    for (channel, at), (up, down) in zip(matters.items(), ends, strict=True):
        own = (up + down) / 2 - result.value
        own = np.where(at & (own * own > 1e-14 * shares[channel]) & np.isfinite(own), own, 0.0)
        bias += own
        if all(source.distribution != "poisson" for source in context[channel].basis.sources):
            doubt += DOUBT * own
    return (bias, doubt) if some(bias) else None
