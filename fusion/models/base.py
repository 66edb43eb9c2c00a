"""What a model is, and how it declares its keys."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

from ..context import Context
from ..curves.base import outside
from ..uncertainty.quantity import Quantity
from ..units import Dimension, Unit

ATMOSPHERE = (50e3, 120e3)  # beyond these, a barometer or its unit is wrong


@dataclass(frozen=True)
class Input:
    """A channel, a constant or another model's output. `context[input.name]` is its value in SI."""

    name: str
    unit: Unit


@dataclass(frozen=True)
class Atmosphere:
    """What lies between a gauge pressure and an absolute one."""

    source: str | float  # a barometer's name, or a fixed pressure

    def of(self, quantities: Mapping[str, Quantity]) -> Quantity:
        if not isinstance(self.source, str):
            return Quantity.exact(self.source)
        air = quantities[self.source]
        return air.spoiled("out_of_range", outside(air.value, *ATMOSPHERE))


class Keys(Protocol):
    """A model's table in the rig file. Asking for a key declares it; a key never asked for is an error.

    With no `dimensions` any is accepted. With no `default` the key is required.
    """

    def has(self, key: str) -> bool: ...

    def input(self, key: str, *dimensions: Dimension) -> Input: ...

    def optional_input(self, key: str, *dimensions: Dimension) -> Input | None: ...

    def inputs(self, key: str, *dimensions: Dimension) -> list[Input]: ...

    def find(self, key: str, name: str) -> Input | None:
        """Use `name`, met inside the value of `key`, as an input. None if the rig does not define it."""
        ...

    def unknown(self, key: str, name: str) -> Exception:
        """The error to raise when `find` gave None."""
        ...

    def amount(self, key: str, dimension: Dimension, default: float | None = None) -> float:
        """An exact setting with its unit, such as "10 s", in SI."""
        ...

    def unit(self, key: str, text: str) -> Unit:
        """The unit that `text`, met inside the value of `key`, names."""
        ...

    def doubt(self, notice: str, flag: str = "ambiguous_unit") -> None:
        """The table may not mean what it is taken for. The outputs get the flag, and `check` the notice."""
        ...

    def atmosphere(self, key: str) -> Atmosphere:
        """The rig's. If it states none, the standard one, with a doubt."""
        ...

    @property
    def has_atmosphere(self) -> bool: ...

    @property
    def base_conditions(self) -> tuple[float, float] | None:
        """The temperature and pressure of the rig's base volumes, if it states only one pair."""
        ...

    def check_base(self, key: str, base: tuple[float, ...] | None, unit: Unit) -> None:
        """Refuses a `unit` such as Sm3/h, unless its conditions are `base`, as in `Unit.base`."""
        ...

    def parse_amount(self, key: str, text: str, dimension: Dimension) -> float:
        """An amount that is met inside the value of `key`, in SI."""
        ...

    def defines(self, name: str) -> bool:
        """Whether the rig has a channel, a constant or a model of this name."""
        ...

    def is_model(self, found: Input) -> bool: ...

    def inputs_of(self, found: Input) -> list[Input]:
        """The inputs of the model that gives `found`, if one does."""
        ...

    def is_atmosphere(self, found: Input) -> bool:
        """Whether a pressure that is not marked as absolute is plainly a barometer's."""
        ...

    def to_absolute(self, key: str, pressure: Input) -> Atmosphere | None:
        """What to add to an input that must be an absolute pressure, if it is a gauge pressure."""
        ...

    def text(self, key: str, choices: Sequence[str] = (), default: str | None = None) -> str: ...

    def instant(self, key: str) -> int:
        """A date, or a date and time, in microseconds since 1970."""
        ...

    def value(self, key: str) -> Any:
        """The key's TOML value as it stands, for the model to check."""
        ...

    def error(self, key: str, message: str) -> Exception: ...


class Model(ABC):
    """A measurement equation. `__init__` reads its keys and sets `outputs`."""

    # The unit that each output is published in unless the rig file names another.
    # A model with a single output calls it "", and it is published under the model's name.
    outputs: Mapping[str, Unit]
    # Whether it sums up earlier scans. Such a model honours `context.reviewing`.
    cumulative = False
    # Whether its outputs are linear in its inputs, which spares an average of them some work.
    linear = False
    # Whether `evaluate` keeps nothing, and goes by its inputs and the context alone. Single scans of such a
    # model are repeated from a recording of its arithmetic, where one can be made.
    pure = False
    # Whether its values, and not only its flags, may hang on what it gets from `Context.decide`.
    decides = True
    # The inputs that it weighs against each other, each of which therefore needs an uncertainty.
    merges: Sequence[str] = ()
    # What the user should hear of a rig file that is valid all the same.
    notices: Sequence[str] = ()

    def __init__(self, name: str, keys: Keys) -> None:
        self.name = name

    @abstractmethod
    def evaluate(self, context: Context) -> Mapping[str, Quantity]:
        """Every output, in SI."""

    def twin(self) -> Model:
        """A copy that can review a scan without disturbing this one."""
        return copy.copy(self) if self.cumulative else copy.deepcopy(self)

    def save(self) -> Any:
        """JSON data that must survive a restart, or None."""
        return None

    def restore(self, saved: Any) -> None:
        """Take up what `save` gave, perhaps under an earlier rig file."""
        return None


def is_amount(value: object) -> TypeGuard[str]:
    """Whether a key has an amount, such as "2 s", and not a name. No name starts as a number does."""
    return isinstance(value, str) and value.lstrip()[:1] in tuple("0123456789.,+-")
