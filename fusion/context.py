"""What a model sees of the block being evaluated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from .arrays import Mask
from .merging import inconsistency, weigh
from .quantity import Quantity
from .readings import Readings
from .sources import Source

T = TypeVar("T")


class Context:
    """First-order evaluation of one block.

    Models and curves bring in errors only through `error` and `realise`, and look at an input's
    uncertainty only inside `decide`. That lets the same code run on Monte Carlo trials, whose
    quantities are plain numbers.
    """

    def __init__(self, readings: Readings, rows: Mapping[str, int]) -> None:
        self.readings = readings
        self.quantities: dict[str, Quantity] = {}  # in SI, by name
        self.decisions: dict[str, Any] = {}
        self._rows = rows

    def __getitem__(self, name: str) -> Quantity:
        return self.quantities[name]

    def fresh(self, channel: str) -> Mask:
        """The scans on which this channel has a new reading."""
        return self.readings.fresh[self._rows[channel]]

    def realise(self, quantity: Quantity) -> Quantity:
        """Admit a quantity that is linear in its sources."""
        return quantity

    def error(self, source: Source, u: ArrayLike) -> Quantity:
        """An error of zero mean and standard uncertainty `u`, to add to a result."""
        return self.realise(Quantity.measured(0.0, u, source))

    def decide(self, key: str, decision: Callable[[], T]) -> T:
        """Something worked out from the estimates and their uncertainties, such as weights, kept by key."""
        if key not in self.decisions:
            self.decisions[key] = decision()
        return self.decisions[key]

    def merge(self, name: str, inputs: Mapping[str, Quantity]) -> Quantity:
        """The merge of `inputs`, whose decisions are kept under `name`."""
        merged = self.decide(name, lambda: weigh(inputs))
        estimate = merged.estimate(inputs)
        if merged.widening.any():
            return estimate + self.error(inconsistency(name), merged.widening)
        return estimate

    def restate(self, quantity: Quantity, source: Source, u: ArrayLike) -> Quantity:
        """The same value with an uncertainty that comes from elsewhere than propagation."""
        stated = Quantity.measured(quantity.value, u, source)
        return Quantity(stated.value, stated.basis, stated.parts, quantity.flags)
