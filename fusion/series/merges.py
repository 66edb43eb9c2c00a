"""What time adds to a merge: readings that lag a moving value, and biases that last."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, Mask, some, stacked
from ..uncertainty.merging import Merged, weigh
from ..uncertainty.quantity import Quantity, align
from ..uncertainty.sources import Basis
from .bias import AGREE, DISAGREE, LastingBias, Scans
from .history import Ring
from .movement import Movement
from .watch import Watch

OWN_LAG = ".response_time"  # ends the name of the source that a channel's `response_time` gives it
_AGREED = np.ones(1, bool)


def lag_errors(
    watch: Watch, name: str, inputs: Mapping[str, Quantity], behind: Mapping[str, Array]
) -> Array | None:
    """By input and scan, how far the value has moved since its reading. `behind` has their channels."""
    key, rows = ("movement", name, *inputs), [behind[n].tolist() if n in behind else [] for n in inputs]
    if not any(rows):
        return None
    values = stacked([each.value for each in inputs.values()])
    if (lags := watch.see(("lags", name), partial(_lags, key, rows), values)) is None:
        return None
    noise = stacked([each.u_from("random") for each in inputs.values()])
    return watch.see(("moved", name), partial(_moved, key), lags, noise)


def _lags(key: Hashable, rows: Sequence[Sequence[int]], watch: Watch, values: Array) -> Array | None:
    values = watch.by_scan(values)
    watch.kept(key, lambda: Movement(len(rows))).take(watch.readings.clock, values)
    found = {row: lag for row in set().union(*rows) if (lag := watch.lag(row)) is not None}
    if not found:
        return None
    lags = np.zeros(values.shape)
    for own, behind in zip(lags, rows, strict=True):
        for row in found.keys() & behind:
            np.fmax(own, found[row], out=own)
    return lags if some(lags) and some(lags := lags * ~np.isnan(values)) else None


def _moved(key: Hashable, watch: Watch, lags: Array, noise: Array) -> Array | None:
    moved = watch.kept(key, lambda: Movement(len(lags))).within(lags, watch.by_scan(noise))
    return moved if some(moved) else None


def held_error(watch: Watch, name: str, value: Array, rows: Collection[int]) -> Array | None:
    """By scan, what a total's input lacks for having been held while it moved. `rows` are its channels.

    A value that steps by Δ after standing for T has left out ΔT/2. That is put on the scan of the step.
    """

    def look(watch: Watch) -> Array | None:
        block = np.zeros((2 + len(rows), len(value)))
        block[0], block[1] = watch.readings.clock, value
        for own, row in zip(block[2:], rows, strict=True):
            # A channel with a response time carries the error of its own lag.
            if watch.channels[row].response_time is None and (age := watch.age(row)) is not None:
                own[:] = age
        past = watch.kept(("held", name), lambda: Ring(len(block), 1)).extend(block)
        if not some(past[2:]):
            return None
        steps = np.diff(past, prepend=past[:, :1])[:, -len(value) :]
        # Only where all its channels stood, as the step is otherwise not theirs alone.
        stood = np.maximum(-steps[2:].max(axis=0), 0.0)
        error = steps[1] * stood / (2 * steps[0])
        error[~np.isfinite(error)] = 0.0
        return error if some(error) else None

    return watch.see(("held", name), look)


def beyond_own_lag(moved: Array, quantity: Quantity) -> Array:
    """What is left of a lag's error, after that which the input's channels have allowed for themselves."""
    own = [part**2 for source, part in quantity.contributions().items() if source.name.endswith(OWN_LAG)]
    return np.sqrt(np.fmax(moved**2 - sum(own), 0.0))


def _bias(
    key: Hashable, basis: Basis, agreed: Mask, watch: Watch, values: Array, parts: Array
) -> Array | None:
    scans = Scans(watch.by_scan(values), watch.by_scan(parts), watch.readings.fresh, watch.by_scan(agreed))
    return watch.kept(key, LastingBias).advance(basis, scans, watch)


def weigh_over_time(watch: Watch, name: str, inputs: Mapping[str, Quantity]) -> Merged:
    aligned = align(list(inputs.values()))
    merged = weigh(inputs, aligned)
    if len(inputs) < 2:
        return merged

    basis, parts = aligned
    failed = [scans for word, scans in merged.flags.items() if not word.startswith("missing:")]
    look = partial(_bias, ("bias", name, *inputs), basis, ~np.any(failed, axis=0) if failed else _AGREED)
    found = watch.see(("bias", name), look, stacked([each.value for each in inputs.values()]), parts)
    if found is None or not some(found[0] != AGREE):
        return merged

    verdict, widening = found
    usable = np.array(np.broadcast_arrays(verdict == AGREE, *(~each.bad for each in inputs.values()))[1:])
    # As on a single scan, an input is left out only if two remain to check each other.
    out = {n: (verdict == i) & usable[i] & (usable.sum(axis=0) > 2) for i, n in enumerate(inputs)}
    unsettled = (verdict == DISAGREE) & (usable.sum(axis=0) > 1)
    flags = dict(merged.flags)
    if out := {n: scans for n, scans in out.items() if some(scans)}:
        rest = weigh({n: each.spoiled("", out[n]) if n in out else each for n, each in inputs.items()})
        flags = {word: at for word, at in flags.items() if word.startswith("missing:")}
        flags |= {word: at for word, at in rest.flags.items() if not word.startswith("missing:")}
        flags |= {f"excluded:{n}": flags.get(f"excluded:{n}", False) | scans for n, scans in out.items()}
        merged = replace(merged, weights=rest.weights, widening=rest.widening)
    if some(unsettled):
        flags["inconsistent"] = flags.get("inconsistent", False) | unsettled
    return replace(merged, flags=flags, widening=np.maximum(merged.widening, widening * unsettled))
