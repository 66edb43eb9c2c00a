"""A metering station on a gas line: demand holds, peaks, falls, is shut in and comes back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyaga8
from fluids.flow_meter import C_Reader_Harris_Gallagher, orifice_expansibility

from ...config import Array
from .base import Plant

# One cycle: seconds, and the flow as a part of the station's capacity.
CYCLE = np.array(
    [(0, 0.7), (20, 0.7), (35, 1.0), (55, 1.0), (75, 0.4), (90, 0.4), (96, 0.0), (106, 0.0), (120, 0.7)]
)
PRESSURE, TEMPERATURE, ATMOSPHERE = 4e6, 298.15, 101325.0
FULL_DP, FULL_FREQUENCY = 40e3, 1000.0  # at capacity, where a channel's range does not say
OVERREAD = 1.009  # of a flow computer's own figure, as when its composition is out of date

# A component that the rig reads from a channel, in mol %. Methane is the rest.
_USUAL_GAS = {"nitrogen": 0.8, "carbon_dioxide": 1.2, "ethane": 6.0, "propane": 1.6}
_USUAL_TRACE = 0.01
_USUAL = {"pipe_diameter": 0.1, "bore": 0.05, "viscosity": 1.2e-5, "k_factor": 6000.0, "k": 2e-4}

_library: Any = pyaga8
Truth = dict[str, Array | float]


@dataclass(frozen=True)
class Fluid:
    density: Array | float
    base_density: Array | float
    pressure: Array | float = math.inf  # a liquid does not expand
    exponent: Array | float = 1.0


class GasLine(Plant):
    def truth(self, t: Array) -> Truth:
        truth: Truth = {}
        gases = {name: self._gas(name, keys, t, truth) for name, keys in self.models("gas").items()}
        demand = np.interp(t % CYCLE[-1, 0], CYCLE[:, 0], CYCLE[:, 1]) * self.surge(t)
        for name, keys in self._meters.items():
            fluid = gases[keys["gas"]] if "gas" in keys else self._liquid(keys, truth)
            mass_flow = demand * self._capacity[keys.get("gas", name)]
            flow, base_flow = mass_flow / fluid.density, mass_flow / fluid.base_density
            truth |= {f"{name}.flow": flow, f"{name}.mass_flow": mass_flow, f"{name}.base_flow": base_flow}
            truth |= {keys[key]: self._given(keys, key) for key in _USUAL if key in keys}
            truth[keys.get("dp") or keys["frequency"]] = self._signal(keys, mass_flow, fluid)
            if "reported" in keys:
                truth[keys["reported"]] = base_flow * OVERREAD
                truth[f"{name}.difference"] = base_flow * (OVERREAD - 1)
        return truth

    @cached_property
    def _meters(self) -> dict[str, Mapping[str, Any]]:
        return self.models("orifice") | self.models("turbine")

    @cached_property
    def _detail(self) -> Any:
        return _library.Detail()

    @cached_property
    def _capacity(self) -> dict[str, Array]:
        """The mass flow at 80 % of the range of a line's first meter. Meters on one gas are in series."""
        capacity: dict[str, Array] = {}
        for name, keys in self._meters.items():
            line = keys.get("gas", name)
            if line in capacity:
                continue
            gas = self.rig.models[line] if "gas" in keys else None
            fluid = self._gas(line, gas, np.zeros(1), {}) if gas else self._liquid(keys, {})
            linear = "frequency" in keys
            signal = keys["frequency" if linear else "dp"]
            full = self._part_of_range(signal, 0.8, FULL_FREQUENCY if linear else FULL_DP)
            flow = np.ones(1)
            for _ in range(4):
                flow = flow * (full / self._signal(keys, flow, fluid)) ** (1 if linear else 0.5)
            capacity[line] = flow
        return capacity

    def _part_of_range(self, name: str, part: float, usual: float) -> float:
        if name not in self.rig.channels:
            return usual
        channel = self.rig.plan.channels[self.rig.rows[name]]
        (low, high), unit = channel.range, channel.indication_unit
        # A range in mA says nothing of the pressure.
        if not math.isfinite(high - low) or unit.dimension != channel.unit.dimension:
            return usual
        return unit.to_si(max(low, 0) + part * (high - max(low, 0)))

    def _given(self, keys: Mapping[str, Any], key: str) -> Array | float:
        return self.constants.get(keys[key], _USUAL[key])

    def _liquid(self, keys: Mapping[str, Any], truth: Truth) -> Fluid:
        stated = {
            keys[k]: self.constants.get(keys[k], 998.0) for k in ("density", "base_density") if k in keys
        }
        truth |= stated
        density = stated.get(keys.get("density", ""), 998.0)
        return Fluid(density, stated.get(keys.get("base_density", ""), density))

    def _gas(self, name: str, keys: Mapping[str, Any], t: Array, truth: Truth) -> Fluid:
        """Adds the gas's own values to `truth`."""
        turn = 2 * math.pi * t / CYCLE[-1, 0]
        usual = {
            "pressure": self._part_of_range(keys["pressure"], 0.6, PRESSURE) * (1 + 0.04 * np.sin(3 * turn)),
            "temperature": TEMPERATURE + 2 * np.sin(turn),
        }
        state = {key: self.constants.get(keys[key], usual[key]) for key in usual}
        truth |= {keys[key]: value for key, value in state.items()}
        pressure, temperature = state["pressure"], state["temperature"]
        # The rig's own atmosphere and base conditions count too, so ask the model which it took.
        model: Any = next(step.model for step in self.rig.plan.steps if step.model.name == name)
        air = model.air.source if model.air else 0.0
        if isinstance(air, str):
            air = truth.setdefault(air, self.constants.get(air, ATMOSPHERE))
        pressure, base = pressure + air, (model.base_pressure, model.base_temperature)
        fractions = self._composition(keys["composition"], truth)

        def solve(p: float, t: float, *amounts: float) -> tuple[float, float, float]:
            detail, composition = self._detail, _library.Composition()
            for component, amount in zip(fractions, amounts, strict=True):
                setattr(composition, component, amount / sum(amounts))
            try:
                detail.set_composition(composition)
                detail.pressure, detail.temperature = p / 1000, t
                detail.calc_density()
                detail.calc_properties()
            except (ValueError, RuntimeError):
                return math.nan, math.nan, math.nan
            return detail.z, detail.d * detail.mm, detail.kappa

        solve_each = np.vectorize(solve, otypes="ddd")
        z, density, exponent = solve_each(pressure, temperature, *fractions.values())
        base_z, base_density, _ = solve_each(*base, *fractions.values())
        outputs = {"z": z, "density": density, "base_z": base_z, "base_density": base_density}
        truth |= {f"{name}.{key}": value for key, value in outputs.items()}
        truth[f"{name}.conversion"] = density / base_density
        return Fluid(density, base_density, pressure, exponent)

    def _composition(self, table: Mapping[str, float | str], truth: Truth) -> Truth:
        fractions: Truth = {}
        for component, stated in sorted(table.items(), key=lambda item: item[0] == "methane"):
            if isinstance(stated, str):
                rest = 1 - sum(fractions.values())
                usual = rest if component == "methane" else _USUAL_GAS.get(component, _USUAL_TRACE) / 100
                truth[stated] = fractions[component] = np.fmax(self.constants.get(stated, usual), 0)
            else:
                fractions[component] = stated / 100
        return fractions

    def _signal(self, keys: Mapping[str, Any], mass_flow: Array, fluid: Fluid) -> Array:
        """A turbine's frequency, or a plate's differential pressure."""
        flow = mass_flow / fluid.density
        if "k" in keys:
            return (flow / self._given(keys, "k")) ** 2
        if "frequency" in keys:
            points = np.array(keys.get("k_curve", [[0, 0]]), float)
            nominal = frequency = flow * self._given(keys, "k_factor")
            for _ in range(6):
                frequency = nominal * (1 + np.interp(frequency, points[:, 0], points[:, 1]) / 100)
            return frequency

        pipe, bore, viscosity = (self._given(keys, key) for key in ("pipe_diameter", "bore", "viscosity"))
        taps = "D" if keys["taps"] == "D-D/2" else keys["taps"]
        creeping = 1000 * math.pi * pipe * viscosity / 4  # the equation for C fails as the flow stops
        c = np.vectorize(C_Reader_Harris_Gallagher, otypes="d")(
            pipe, bore, fluid.density, viscosity, np.fmax(mass_flow, creeping), taps
        )
        dp = incompressible = (
            (1 - (bore / pipe) ** 4) * fluid.density / 2 * (4 * flow / (c * math.pi * bore**2)) ** 2
        )
        for _ in range(8):
            ratio: Any = np.fmax(1 - dp / fluid.pressure, 0.5)
            plate: Any = (pipe, bore, 1.0, ratio, fluid.exponent)
            dp = incompressible / orifice_expansibility(*plate) ** 2
        return dp


PLANT = GasLine
