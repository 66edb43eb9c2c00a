"""What a model sees of the block being evaluated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Mask, some
from .readings import Fault, Readings, spoilt
from .series.merges import OWN_LAG, beyond_own_lag, lag_errors, weigh_over_time
from .series.watch import Watch
from .uncertainty.merging import inconsistency
from .uncertainty.quantity import Quantity
from .uncertainty.sources import Source
from .units import PRESSURE

T = TypeVar("T")

_NOTHING_SEEN = Watch()


class Context:
    """First-order evaluation of one block.

    Models and curves bring in errors only through `error` and `realise`, and look at an input's
    uncertainty only inside `decide`. That lets the same code run on Monte Carlo trials, whose
    quantities are plain numbers.
    """

    # True for a second look at a scan. A model with a memory then reports it, and takes nothing in.
    reviewing = False

    def __init__(
        self, readings: Readings, rows: Mapping[str, int], behind: Mapping[str, Array] | None = None
    ) -> None:
        self.readings = readings
        self.quantities: dict[str, Quantity] = {}  # in SI, by name
        self.decisions: dict[str, Any] = {}
        self.rows = rows
        self.behind = behind or {}  # the rows of the channels behind each value
        self.shortcut: set[str] = set()  # the models that took one, which leaves no decisions
        # The pipeline sets these three.
        self.watch = _NOTHING_SEEN
        self.prompt: Mapping[str, Array] = {}  # as `behind`, but not through a mean or a sum
        self.curvature: Callable[[Context, str], tuple[Array, Array] | None] = lambda *_: None

    def __getitem__(self, name: str) -> Quantity:
        return self.quantities[name]

    def fresh(self, channel: str) -> Mask:
        """The scans on which this channel has a new reading."""
        return self.readings.fresh[self.rows[channel]]

    def renewed(self, name: str) -> Mask:
        """The scans on which some channel behind this value has a new reading; all, if there is none."""
        rows = self.behind.get(name, ())
        if not len(rows):
            return np.ones(len(self.readings), bool)
        return np.logical_or.reduce(self.readings.fresh[rows])

    def unanswered(self, name: str) -> Mask:
        """The scans on which the device of some channel behind this value has not replied."""
        return (self.readings.faults[self.behind.get(name, [])] == Fault.NO_REPLY).any(axis=0)

    def watched(self, value: Quantity, row: int, watch: Watch) -> Quantity:
        """A channel's value, with what its earlier readings say of it."""
        channel = watch.channels[row]
        if channel.response_time is not None:
            moved = lag_errors(watch, channel.name, {channel.name: value}, {channel.name: np.array([row])})
            if moved is not None:
                value += self.error(Source(channel.name + OWN_LAG), np.abs(moved[0])) * np.sign(moved[0])
        return value if (frozen := watch.frozen) is None else value.flagged("frozen", frozen[row])

    def measured(self, name: str) -> bool:
        """Whether any channel is behind this value."""
        return len(self.behind.get(name, ())) > 0

    def clipped(self, name: str) -> Mask:
        """The scans on which a value is bad for its very size, as its instruments all gave numbers."""
        rows, quantity = self.behind.get(name, []), self[name]
        given = np.isfinite(self.readings.raw[rows]) & ~spoilt(self.readings.faults[rows])
        return quantity.bad & (given.all(axis=0) | quantity.flags.get("out_of_range", False))

    def pulsating(self, name: str) -> Mask:
        """The scans on which a pressure behind this value pulsates."""

        def find() -> Mask:
            found = np.zeros(1, bool)
            for row in self.behind.get(name, ()):
                if self.watch.channels and self.watch.channels[row].unit.dimension == PRESSURE:
                    found = found | self.watch.pulsating(row)
            return found

        return self.decide(f"{name}:pulsating", find)

    def redrawn(self, source: Source, name: str) -> Mask:
        """The scans on which a random source of the value `name` takes a new value."""
        return self.fresh(source.channel) if source.channel in self.rows else self.renewed(name)

    def wants(self, name: str) -> bool:
        """Whether this published name is needed. A model may leave out an output that is not."""
        return True

    def realise(self, quantity: Quantity) -> Quantity:
        """Admit a quantity that is linear in its sources."""
        return quantity

    def error(self, source: Source, u: ArrayLike) -> Quantity:
        """An error of zero mean and standard uncertainty `u`, to add to a result."""
        return self.realise(Quantity.measured(0.0, u, source))

    def estimated(self, source: Source, u: Array, dof: Array) -> Quantity:
        """An error whose degrees of freedom, at least 1, differ from scan to scan.

        A source's are fixed. So it is two, with 1 and with infinitely many, in the proportion that
        the Welch–Satterthwaite formula turns into `dof`.
        """
        share = dof**-0.5
        few, many = (replace(source, name=f"{source.name}[{i}]", dof=n) for i, n in enumerate((1, np.inf)))
        return self.error(few, u * np.sqrt(share)) + self.error(many, u * np.sqrt(1 - share))

    def decide(self, key: str, decision: Callable[[], T]) -> T:
        """Something worked out from the estimates and their uncertainties, such as weights, kept by key."""
        if key not in self.decisions:
            self.decisions[key] = decision()
        return self.decisions[key]

    def merge(self, name: str, inputs: Mapping[str, Quantity]) -> Quantity:
        """The merge of `inputs`, whose decisions are kept under `name`."""

        def lags() -> dict[str, Array]:
            moved = lag_errors(self.watch, name, inputs, self.prompt)
            if moved is None:
                return {}
            return {
                n: beyond_own_lag(own, inputs[n]) for n, own in zip(inputs, moved, strict=True) if some(own)
            }

        lagging = dict(inputs)
        for each, u in self.decide(f"{name}:lags", lags).items():
            lagging[each] += self.error(Source(f"{name}.lag of {each}"), u)
        merged = self.decide(name, lambda: weigh_over_time(self.watch, name, lagging))

        def exact() -> Mask:
            """By the inputs, as rounding may leave the estimate a trace of uncertainty."""
            found = np.zeros(1, bool)
            for each, weight in zip(lagging.values(), merged.weights, strict=True):
                if some(certain := each.u == 0):
                    found = found | certain & (weight > 0.5)
            return found & self.measured(name)

        estimate = merged.estimate(lagging).flagged("zero_uncertainty", self.decide(f"{name}:exact", exact))
        if some(merged.widening):
            return estimate + self.error(inconsistency(name), merged.widening)
        return estimate

    def lagging(self, name: str, inputs: Mapping[str, Quantity]) -> dict[str, Quantity]:
        """Inputs that are set against each other, with how far each may have moved since its reading."""

        def lags() -> dict[str, Array]:
            moved = {n: lag_errors(self.watch, f"{name}.{n}", {n: q}, self.prompt) for n, q in inputs.items()}
            return {n: beyond_own_lag(own[0], inputs[n]) for n, own in moved.items() if own is not None}

        lagged = self.decide(f"{name}:lags", lags)
        return dict(inputs) | {
            n: inputs[n] + self.error(Source(f"{name}.lag of {n}"), u) for n, u in lagged.items()
        }

    def restate(self, quantity: Quantity, source: Source, u: ArrayLike) -> Quantity:
        """The same value with an uncertainty that comes from elsewhere than propagation."""
        return Quantity.measured(quantity.value, u, source, quantity.flags)
