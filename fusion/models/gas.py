"""A natural gas, or a plain one such as air, at line and at base conditions, by AGA8 DETAIL."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Mask
from ..context import Context
from ..properties import aga8
from ..uncertainty.numerical import numerically
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Source
from ..units import AMOUNT, DENSITY, NONE, PRESSURE, TEMPERATURE, Unit
from .base import Atmosphere, Input, Keys, Model
from .calorific import Calorific
from .metering import positive
from .state import limited, temperature_input

BASE_PRESSURE, BASE_TEMPERATURE = 101325.0, 293.15
# In mol %: how far from 100 a sum may be, and how far below zero a chromatograph's noise may go.
TOLERANCE, NOISE = 2.0, 0.05


class Composition:
    """Each component is a number in mol %, or the name of a value that gives it."""

    def __init__(self, keys: Keys) -> None:
        table = keys.value("composition")
        if not isinstance(table, dict) or not table:
            raise keys.error("composition", "must be a table in mol %, as in { methane = 95, ethane = 5 }")
        self.names = tuple(table)
        self.parts = [_component(keys, name, stated) for name, stated in table.items()]
        self.notices: list[str] = []
        fixed = [100 * part for part in self.parts if isinstance(part, float)]
        total, live = math.fsum(fixed), len(fixed) < len(self.parts)
        self.live = live
        if total > 100 + TOLERANCE + 1e-9 or (total < 100 - TOLERANCE - 1e-9 and not live):
            hint = ". Write percentages, not fractions" if abs(total - 1) < 0.05 else ""
            raise keys.error(
                "composition", f"adds up to {total:.7g} mol %, which is not within {TOLERANCE:g} of 100{hint}"
            )
        if not live and abs(total - 100) > 1e-6:
            self.notices.append(f"the composition adds up to {total:.9g} mol %, and is normalised to 100")

    def amounts(self, key: str, context: Context) -> list[Quantity]:
        """As fractions, not yet normalised."""
        parts = [context[p.name] if isinstance(p, Input) else Quantity.exact(p) for p in self.parts]

        def implausible() -> Mask:
            percent = 100 * np.array(np.broadcast_arrays(*(part.value for part in parts)))
            return (np.abs(percent.sum(axis=0) - 100) > TOLERANCE + 1e-9) | (percent.min(axis=0) < -NOISE)

        first, *rest = (part.chain(np.maximum(part.value, 0.0), 1.0) for part in parts)
        return [first.spoiled("bad_composition", context.decide(key, implausible)), *rest]


def _component(keys: Keys, name: str, stated: object) -> Input | float:
    key = f"composition.{name}"
    if name not in aga8.COMPONENTS:
        close = get_close_matches(name.lower()[:50], aga8.COMPONENTS, n=1)
        hint = f'Did you mean "{close[0]}"?' if close else f"There are: {', '.join(aga8.COMPONENTS)}"
        raise keys.error(key, f"is not a component of AGA8. {hint}")
    if isinstance(stated, str):
        found = keys.find(key, stated)
        if found is None:
            raise keys.unknown(key, stated)
        unit = found.unit
        if unit.dimension != NONE and not (unit.dimension == AMOUNT and "%" in unit.text):
            raise keys.error(
                key, f'"{stated}" is in {unit.text}. A component is in "%", or a fraction in "1"'
            )
        return found
    if isinstance(stated, bool) or not isinstance(stated, int | float) or not 0 <= stated <= 100 + TOLERANCE:
        raise keys.error(key, "must be a number of mol % from 0 to 100, or the name of a channel")
    return stated / 100


class Mixture:
    """A composition on the scans of a block."""

    def __init__(self, names: Sequence[str], amounts: Sequence[Quantity]) -> None:
        self.names, self.amounts = names, amounts

    @cached_property
    def fractions(self) -> list[Quantity]:
        total = sum(self.amounts[1:], self.amounts[0])
        return [amount / total for amount in self.amounts]

    @cached_property
    def percent(self) -> dict[str, Array]:
        total = sum(amount.value for amount in self.amounts)
        return {name: 100 * each.value / total for name, each in zip(self.names, self.amounts, strict=True)}


class State:
    """A mixture at a pressure and a temperature, before the equation's own error."""

    def __init__(self, mixture: Mixture, pressure: Quantity, temperature: Quantity) -> None:
        self.mixture, self.pressure, self.temperature = mixture, pressure, temperature
        self._inputs = inputs = [pressure, temperature, *mixture.amounts]
        self.z, molar_mass, self.exponent = numerically(
            partial(aga8.properties, mixture.names), 3, inputs, [1] * len(inputs)
        )
        self.ideal_density = pressure * molar_mass / (aga8.GAS_CONSTANT * temperature)

    @cached_property
    def doubt(self) -> tuple[Array, dict[str, Mask]]:
        """Z's relative standard uncertainty, and the limits that are passed."""
        estimates = [Quantity(each.value) for each in self._inputs]
        [other] = numerically(partial(aga8.gerg_z, self.mixture.names), 1, estimates)
        departure = np.where(np.isnan(self.z.value), 0.0, np.abs(other.value / self.z.value - 1))
        return aga8.z_uncertainty(
            self.pressure.value, self.temperature.value, self.mixture.percent, departure
        )


class Gas(Model):
    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.pressure = keys.input("pressure", PRESSURE)
        self.atmosphere = keys.optional_input("atmosphere", PRESSURE)
        self.temperature = temperature_input(keys)
        # In release 0.1, a merge or an average of gauge pressures stayed one whatever its unit.
        if self.pressure.unit.absolute and keys.is_model(self.pressure):
            self.atmosphere = None
        self._check_levels(keys)
        self.air = (
            Atmosphere(self.atmosphere.name)
            if self.atmosphere
            else keys.to_absolute("pressure", self.pressure)
        )
        temperature, pressure = keys.base_conditions or (BASE_TEMPERATURE, BASE_PRESSURE)
        self.composition = Composition(keys)
        self.notices = self.composition.notices
        self.base_pressure = keys.amount("base_pressure", PRESSURE, pressure)
        self.base_temperature = keys.amount("base_temperature", TEMPERATURE, temperature)
        if not 50e3 <= self.base_pressure <= 150e3:
            raise keys.error("base_pressure", "must be an absolute pressure from 50 to 150 kPa")
        if re.search(r"(?<!H)g\)?\s*$|G\)?\s*$", keys.text("base_pressure", default="")):
            raise keys.error("base_pressure", "must be an absolute pressure, not a gauge pressure")
        if not 263.15 <= self.base_temperature <= 313.15:
            raise keys.error("base_temperature", 'must be from -10 to 40 °C, as in "15 degC"')
        self._fixed_base: State | None = None  # a composition of numbers is solved there only once
        self.calorific = None
        if keys.has("combustion_temperature"):
            self.calorific = Calorific(
                keys, self.composition.names, self.base_temperature, self.base_pressure
            )
        ratio, density = Unit.si(NONE), Unit.si(DENSITY)
        self.outputs = {
            "z": ratio,
            "density": density,
            "base_z": ratio,
            "base_density": density,
            "conversion": replace(ratio, base=(self.base_temperature, self.base_pressure)),
        } | (self.calorific.outputs if self.calorific else {})

    def _check_levels(self, keys: Keys) -> None:
        name, unit = self.pressure.name, self.pressure.unit
        # Release 0.1 took a formula of gauge pressures for absolute, and such a rig file must still load.
        if unit.gauge and not (self.atmosphere or keys.has_atmosphere or keys.is_model(self.pressure)):
            raise keys.error(
                "atmosphere",
                f'is required, as "{name}" is a gauge pressure ({unit.text}). Name a barometer or a constant',
            )
        if self.atmosphere and not (unit.gauge or unit.unsettled):
            raise keys.error(
                "atmosphere",
                f'would be added to "{name}", which is an absolute pressure ({unit.text}). '
                'Remove it, or give that a gauge unit such as "barg" or "kPa(g)"',
            )
        if self.atmosphere and self.atmosphere.unit.gauge:
            raise keys.error("atmosphere", f'"{self.atmosphere.name}" must be an absolute pressure')

    def _base_state(self, context: Context) -> State:
        if self._fixed_base:
            return self._fixed_base
        amounts = self.composition.amounts(f"{self.name}.composition", context)
        conditions = Quantity.exact(self.base_pressure), Quantity.exact(self.base_temperature)
        base = State(Mixture(self.composition.names, amounts), *conditions)
        if not self.composition.live:
            self._fixed_base = base
        return base

    def _z(self, output: str, state: State, context: Context) -> Quantity:
        key = f"{self.name}.{output}"
        u, limits = context.decide(key, lambda: state.doubt)
        return limited(state.z * (1 + context.error(Source(f"{key} (AGA8)"), u)), limits)

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        pressure = context[self.pressure.name]
        if self.air:
            pressure += self.air.of(context.quantities)
        pressure, temperature = positive(pressure), positive(context[self.temperature.name])
        base = self._base_state(context)
        line = State(base.mixture, pressure, temperature)
        z, base_z = self._z("z", line, context), self._z("base_z", base, context)
        # Not published, but an orifice in this gas needs them with their correlations.
        context.quantities[f"{self.name}:pressure"] = pressure
        context.quantities[f"{self.name}:isentropic_exponent"] = line.exponent
        return {
            "z": z,
            "density": line.ideal_density / z,
            "base_z": base_z,
            "base_density": base.ideal_density / base_z,
            "conversion": pressure
            / self.base_pressure
            * (self.base_temperature / temperature)
            * (base_z / z),
        } | (self.calorific.evaluate(base.mixture.fractions, context) if self.calorific else {})


MODEL = Gas
