"""Where a rig measures its riser, and the riser that its models describe."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..models.gamma import Gamma
from ..models.merge import Merge
from ..models.pressure_gradient import PressureGradient
from ..models.slip import Slip
from ..pipeline import Plan
from .profile import Riser


@dataclass(frozen=True)
class Section:
    """The names of the values published for one height."""

    height: float  # above the inlet, in metres
    gamma: tuple[str, ...] = ()  # solid fractions by each method
    pressure: tuple[str, ...] = ()
    merged: tuple[str, ...] = ()
    solid_velocity: tuple[str, ...] = ()
    gas_velocity: tuple[str, ...] = ()
    taps: tuple[tuple[str, str, str], ...] = ()  # each pressure difference, its taps' distance and its gas

    @property
    def solid_fraction(self) -> str:
        """The best of its fractions."""
        return (*reversed(self.merged), *self.gamma, *self.pressure)[0]


def sections(plan: Plan) -> list[Section]:
    """From the bottom up. A merge or a slip model lies where the fractions that it uses lie."""
    heights: dict[str, float] = {}
    found: dict[float, dict[str, tuple]] = {}

    def add(height: float, role: str, entry: object) -> None:
        section = found.setdefault(round(height, 9), {})
        section[role] = (*section.get(role, ()), entry)

    def place(height: float, role: str, name: str) -> None:
        heights[name] = round(height, 9)
        add(height, role, name)

    for step in plan.steps:
        model = step.model
        if isinstance(model, Gamma | PressureGradient) and model.elevation is not None:
            role = "gamma" if isinstance(model, Gamma) else "pressure"
            place(model.elevation, role, step.outputs["solid_fraction"][0])
            if isinstance(model, PressureGradient):
                add(model.elevation, "taps", (model.dp.name, model.height.name, model.gas_density.name))
        elif isinstance(model, Merge):
            height, *others = {heights.get(name) for name in step.inputs}
            if height is not None and not others:
                place(height, "merged", step.outputs[""][0])
        elif isinstance(model, Slip) and model.fraction.name in heights:
            for role in ("solid_velocity", "gas_velocity"):
                place(heights[model.fraction.name], role, step.outputs[role][0])
    return [Section(height, **found[height]) for height in sorted(found)]


def riser_settings(plan: Plan, values: Mapping[str, float]) -> dict[str, float]:
    """The fields of `Riser` that the rig's constants and these published values settle.

    `values` are by name, in their published units. One that is bad is NaN, or left out.
    """
    units = plan.units

    def si(name: str) -> float:
        if name in plan.constants:
            return float(plan.constants[name].value[0])
        return units[name].to_si(values.get(name, math.nan))

    models = [step.model for step in reversed(plan.steps)]  # so that the first in the rig has the last word
    settings: dict[str, float] = {}
    for gradient in (model for model in models if isinstance(model, PressureGradient)):
        settings["gas_density"] = si(gradient.gas_density.name)
    if placed := sections(plan):
        settings["height"] = max(1.25 * placed[-1].height, 1.0)
    for slip in (model for model in models if isinstance(model, Slip)):
        diameter = si(slip.diameter.name)
        settings |= {
            "diameter": diameter,
            "solid_density": si(slip.solid_density.name),
            "solid_flux": si(slip.solid_flux.name),
            "superficial_velocity": si(slip.gas_flow.name) / (math.pi / 4 * diameter**2 or math.nan),
        }
        if slip.riser_height:
            settings["height"] = slip.riser_height
    return {name: value for name, value in settings.items() if math.isfinite(value)}


def riser_of(plan: Plan, values: Mapping[str, float]) -> Riser | None:
    """The riser at one scan. None if the rig has no slip model, or if the flows are bad or at rest."""
    settings = riser_settings(plan, values)
    if not settings.keys() >= {"height", "diameter", "solid_density", "solid_flux", "superficial_velocity"}:
        return None
    try:
        return Riser(**settings)
    except ValueError:
        return None
