"""`rigfuse riser plan`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..calibration.times import now
from ..config import InputError, Readings, Rig
from ..drivers.line_codec import parse_number
from ..fusion import Pipeline
from ..fusion.models.gamma import Gamma
from ..fusion.riser.planning import LONGEST, Planner
from .common import show, table

_GATES = (0.1, 1, 10, 100, 1000)


def parse_fraction(option: str, text: str, zero: bool = False) -> float:
    number = text.strip().removesuffix("%")
    value = parse_number(number.replace(",", ".")) / (1 if number == text.strip() else 100)
    if not (0 < value < 1 or (zero and value == 0)):
        raise InputError(f'{option}: "{text}" is not a fraction between 0 and 1. Write it like 0.5% or 0.005')
    return value


def show_plan(
    rig: Rig, gauges: Sequence[Gamma], fraction: float, u: float | None, limit: float | None
) -> None:
    planners = _planners(rig, gauges)
    at = f"at {100 * fraction:g} % solids"
    if u is None and limit is None:
        rows = [
            (name, f"{gate:g} s", _percent(each.u(fraction, gate)), _percent(each.detection_limit(gate)))
            for name, each in planners.items()
            for gate in _GATES
        ]
        show(table("gauge", "gate>", f"u {at}>", "detection limit>", rows=rows))
    if u is not None:
        gates = {name: each.gate_for_u(fraction, u) for name, each in planners.items()}
        rows = [(name, _time(gates[name]), _percent(p.u(fraction, LONGEST))) for name, p in planners.items()]
        show(f"For a standard uncertainty of {100 * u:g} % {at}:")
        show(table("gauge", "gate>", "least u, with any gate>", rows=rows))
        if math.inf in gates.values():
            show("No gate gets below what the constants leave. `rigfuse explain` shows which matters most.")
    if limit is not None:
        rows = [
            (
                name,
                _time(each.gate_for_limit(limit)),
                _time(each.gate_to_detect(limit)),
                _percent(each.detection_limit(LONGEST)),
            )
            for name, each in planners.items()
        ]
        show(*([""] if u else []), f"For {100 * limit:g} % solids:")
        headers = ("gate for that limit>", "gate to detect it 95 % of the time>", "least limit>")
        show(table("gauge", *headers, rows=rows))
        if any("never" in row for row in rows):
            show("The empty pipe's rate sets the least limit. A longer `rigfuse riser reference` lowers it.")


def _planners(rig: Rig, gauges: Sequence[Gamma]) -> dict[str, Planner]:
    nothing = Readings.of(np.full((len(rig.channels), 1), np.nan))
    context = Pipeline(rig.plan).evaluate(replace(nothing, time=np.array([now()]), dated=True)).context
    planners = {}
    for gauge in gauges:
        with np.errstate(all="ignore"):
            planner = Planner(
                gauge.beam(context), gauge.mass_depth(context) * context[gauge.solid_density.name]
            )
            if not (planner.depth.value[0] > 0 and math.isfinite(planner.u(0.0, 1.0))):
                raise InputError(
                    f"{rig.path}: models.{gauge.name}: to be planned for, every input but counts and gate "
                    "must be a positive constant, with the empty pipe's rate above the background"
                )
        planners[gauge.name] = planner
    return planners


def _percent(fraction: float) -> str:
    return f"{100 * fraction:#.3g} %" if math.isfinite(fraction) else "none"


def _time(seconds: float) -> str:
    """Rounded up, so that it is enough."""
    if seconds == math.inf:
        return "never"
    step = 10 ** (math.floor(math.log10(seconds)) - 2)
    return f"{math.ceil(seconds / step) * step:.9g} s"
