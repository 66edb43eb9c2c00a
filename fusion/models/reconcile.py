"""Measurements adjusted to meet balances, which estimate what is not measured and find a faulty meter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, Mask, some
from ..context import Context
from ..series.balances import over_time
from ..uncertainty import flags as flagging
from ..uncertainty.linearity import each_far_off
from ..uncertainty.quantity import Quantity, align
from ..uncertainty.reconciling import Reconciled, adjust, reconcile
from ..uncertainty.sources import Source
from .base import Keys, Model
from .equations import Equations, read_unknowns


class Reconcile(Model):
    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        unknowns = read_unknowns(keys, guessed=False) if keys.has("unknowns") else {}
        self.equations = Equations(keys, "balances", unknowns)
        self.inputs = self.equations.inputs
        if not self.inputs:
            raise keys.error("balances", 'have no measured value. Use the kind "implicit"')
        self.linear = self.equations.linear
        self.merges = [each.name for each in self.inputs]
        if len(self.equations.terms) <= len(unknowns):
            self.notices = ["has no more balances than unknowns, so nothing checks its inputs"]
        self.outputs = {each.name: replace(each.unit, doubt="") for each in self.inputs}
        self.outputs |= {name: unknown.unit for name, unknown in unknowns.items()}
        dimensions = [each.unit.dimension for each in self.inputs]
        self._alike = np.array([[a == b for a in dimensions] for b in dimensions], float)
        self._units = np.array([each.unit.to_si(1.0) for each in self.inputs])

    def _decide(self, inputs: Mapping[str, Quantity], context: Context) -> Reconciled:
        basis, parts = align(list(inputs.values()))
        measured, white = _values(inputs), np.moveaxis(basis.whiten(parts), 2, 0)
        covariance = white @ white.mT
        usable = np.isfinite(measured + np.diagonal(covariance, axis1=1, axis2=2))
        # A meter whose u is a part of its reading has none when it is dead, and may still be the culprit.
        fallible = np.array(
            [context.measured(name) or bool(each.basis.sources) for name, each in inputs.items()]
        )
        again = partial(self._reconcile, fallible)
        return over_time(context.watch, self.name, inputs, again(measured, covariance, usable), again)

    def _reconcile(self, fallible: Mask, measured: Array, covariance: Array, usable: Mask) -> Reconciled:
        # A bad input starts from the mean of those of its kind.
        others = np.where(usable, measured, 0.0) @ self._alike / (usable @ self._alike)
        start = np.where(usable, measured, np.where(np.isfinite(others), others, self._units))
        guesses = np.broadcast_to(self.equations.guesses, (len(start), len(self.equations.guesses)))
        start, free = np.hstack([start, guesses]), np.hstack([~usable, np.ones(guesses.shape, bool)])
        return reconcile(self.equations.linearised, self.linear, start, measured, covariance, free, fallible)

    def _again(self, found: Reconciled, measured: Array) -> Array:
        """The values for other measurements, such as Monte Carlo trials, with the same weights."""
        scans = np.arange(max(len(measured), len(found.measured))) % len(found.measured)
        free, final = found.free[scans], found.final
        measured = np.broadcast_to(measured, (len(scans), len(self.inputs)))
        change = np.where(free[:, : len(self.inputs)], 0.0, measured - found.measured[scans])
        values = final.values[scans] + (final.gain[scans] @ change[..., None])[..., 0]
        if self.linear:
            return values
        v = found.covariance[scans]
        return adjust(self.equations.linearised, False, values, measured, v, free).values

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        inputs = context.lagging(self.name, {each.name: context[each.name] for each in self.inputs})
        second_pass = self.name in context.decisions
        found = context.decide(self.name, lambda: self._decide(inputs, context))
        final = found.final
        values = self._again(found, _values(inputs)) if second_pass else final.values
        values = np.where(final.determined & np.isfinite(final.chi2)[:, None], values, np.nan)

        basis, parts = align(list(inputs.values()))
        parts = np.where(found.free[:, : len(inputs)].T[:, None], 0.0, parts)
        parts = (
            np.einsum("sni,iks->nks", final.gain, parts) if basis.sources else np.zeros((len(values.T), 0, 1))
        )
        common, leans = self._flags(found), _leans(found, self._units)
        outputs = {}
        for i, name in enumerate(self.outputs):
            flags, lost = common, ~final.determined[:, i]
            for j, each in enumerate(inputs.values()):
                if each.flags:  # a value that cannot be estimated has the reasons of the bad inputs
                    scans = leans[:, i, j] | (lost & ~found.usable[:, j])
                    flags = flagging.combine(flags, flagging.restrict(each.flags, scans))
            output = Quantity(values[:, i], basis, parts[i], flags).flagged("undetermined", lost)
            if some(widening := found.widening[:, i]):
                output += context.error(Source(f"{self.name}.inconsistency[{i}]"), widening)
            outputs[name] = output
        if self.linear or not some(found.free):
            return outputs

        # An adjustment is of the size of its input's error. An estimate with no reading may be anything.
        def moved(inputs: Mapping[str, Quantity]) -> Array:
            return self._again(found, _values(inputs))

        curved = context.decide(f"{self.name}:curved", lambda: each_far_off(moved, inputs, outputs))
        return {
            name: output.flagged("nonlinear", curved[name] & free)
            for (name, output), free in zip(outputs.items(), found.free.T, strict=True)
        }

    def _flags(self, found: Reconciled) -> dict[str, Mask]:
        flags = {"inconsistent": found.inconsistent, "no_convergence": np.isnan(found.final.values[:, 0])}
        by_input = {"missing": ~found.usable, "excluded": found.excluded, "one_of": found.suspects}
        for word, scans in by_input.items():
            flags |= {f"{word}:{self.inputs[i].name}": scans[:, i] for i in np.flatnonzero(scans.any(axis=0))}
        return {word: scans for word, scans in flags.items() if some(scans)}


def _values(inputs: Mapping[str, Quantity]) -> Array:
    return np.stack(np.broadcast_arrays(*(each.value for each in inputs.values())), axis=1)


def _leans(found: Reconciled, units: Array) -> Mask:
    """By scan, output and input: whether the one depends on the other by more than rounding."""
    size = np.abs(found.measured) + np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))
    size = np.where(size > 0, size, units)  # a stalled meter has no size of its own
    effect = np.abs(found.final.gain) * np.where(found.usable, size, 0.0)[:, None]
    return effect > 1e-9 * effect.max(axis=2, keepdims=True)


MODEL = Reconcile
