"""Whether first order will do for a function, by trying it at the ends of its inputs' intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..arrays import Array, Mask
from .quantity import Quantity, align

REACH = 2.0  # in standard uncertainties
# Of the interval's half-width. For x² that is at x = 2u, where the interval holds the truth 93 % of the time.
TOLERATED = 0.5


def far_off(
    function: Callable[[Mapping[str, Quantity]], Quantity], inputs: Mapping[str, Quantity], result: Quantity
) -> Mask:
    """The scans on which `function` strays from its tangent, or has no value, within the inputs' errors."""
    basis, parts = align([result, *inputs.values()])
    if not basis.sources:
        return np.zeros(1, bool)
    white = basis.whiten(parts)
    # Each input's own error in turn, which moves those that share it too. Then mixtures, for products.
    own = np.nan_to_num(white[1:] / np.sqrt(np.add.reduce(white[1:] ** 2, axis=1, keepdims=True)))
    if len(own) > 1:
        mixed = np.stack([own.sum(axis=0), own[::2].sum(axis=0) - own[1::2].sum(axis=0)])
        own = np.concatenate([own, np.nan_to_num(mixed / np.sqrt((mixed**2).sum(axis=1, keepdims=True)))])
    moves = REACH * np.einsum("qsn,dsn->qdn", np.nan_to_num(white), np.concatenate([own, -own]))
    moved = {
        name: Quantity((each.value + move).ravel())
        for (name, each), move in zip(inputs.items(), moves[1:], strict=True)
    }
    off = np.abs(function(moved).value.reshape(moves.shape[1:]) - result.value - moves[0])
    limit = TOLERATED * REACH * result.u + 1e-9 * (np.abs(result.value) + np.abs(moves[0]).max(axis=0))
    return ~(off <= limit + 1e-12 * np.abs(moves[1:]).max(axis=(0, 1))).all(axis=0) & ~result.bad


def each_far_off(
    function: Callable[[Mapping[str, Quantity]], Array],
    inputs: Mapping[str, Quantity],
    results: Mapping[str, Quantity],
) -> dict[str, Mask]:
    """`far_off` for a function with a column for each result. It gets copies of the scans, end to end."""
    found: list[Array] = []

    def column(i: int, moved: Mapping[str, Quantity]) -> Quantity:
        if not found:  # the inputs are moved alike for every result
            found.append(function(moved))
        return Quantity(found[0][:, i])

    return {name: far_off(partial(column, i), inputs, results[name]) for i, name in enumerate(results)}
