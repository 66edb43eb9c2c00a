"""What each gamma gauge can measure: its uncertainty and detection limit, against fraction and counts."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...fusion.riser.planning import Planner
from ..figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, figure, plain_numbers, save
from ..language import _, decimal
from ..riser import CountingPlan

_FRACTIONS, _COUNTS = np.geomspace(1e-4, 0.6, 50), np.geomspace(1e3, 1e8, 50)
_CURVES = {4: ORANGE, 5: GREEN, 6: BLUE, 7: PURPLE}  # by the power of ten of the counts
_POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw_plan(planners: Mapping[str, Planner], plan: CountingPlan, path: Path) -> None:
    with figure(10.5, 0.5 + 3.6 * len(planners)) as drawn, np.errstate(all="ignore"):
        rows = drawn.subplots(len(planners), 2, squeeze=False)
        for (left, right), (name, planner) in zip(rows, planners.items(), strict=True):
            rate = float(np.ravel(planner.beam.shown_rate(1.0))[0])
            _by_fraction(left, planner, rate)
            _by_counts(right, planner, rate, plan)
            left.set_title(name)
            for axis in (left.yaxis, right.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_minor_formatter(NullFormatter())
            for axis in (left.xaxis, left.yaxis, right.yaxis):
                axis.set_major_formatter(plain_numbers())
        note = _(
            "Counts are those that the empty pipe gives in one gate. Percentages are of the pipe's volume."
        )
        drawn.supxlabel(note, x=0.01, ha="left", size=9, color=GREY)
        save(drawn, path)


def _by_fraction(axes: Axes, planner: Planner, rate: float) -> None:
    for power, colour in _CURVES.items():
        gate = 10**power / rate
        u = [100 * planner.u(fraction, gate) for fraction in _FRACTIONS]
        label = f"10{str(power).translate(_POWERS)} " + _("counts") + decimal(f", {gate:.3g} s")
        axes.loglog(100 * _FRACTIONS, u, color=colour, label=label)
        if (limit := planner.detection_limit(gate)) < _FRACTIONS[-1]:
            axes.plot(100 * limit, 100 * planner.u(limit, gate), "o", color=colour, mfc="white")
    axes.plot([], [], "o", color=GREY, mfc="white", label=_("detection limit"))
    axes.set(xlabel=_("solid fraction, %"), ylabel=_("its standard uncertainty, % solids"))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8.5)


def _by_counts(axes: Axes, planner: Planner, rate: float, plan: CountingPlan) -> None:
    gates = _COUNTS / rate
    limits, u = [planner.detection_limit(g) for g in gates], [planner.u(plan.fraction, g) for g in gates]
    curves = (
        (limits, plan.detection_limit, RED, _("detection limit")),
        (
            u,
            plan.uncertainty,
            "black",
            _("standard uncertainty at {share} % solids", share=100.0 * plan.fraction),
        ),
    )
    for values, wanted, colour, label in curves:
        axes.loglog(_COUNTS, 100 * np.array(values), color=colour, label=label)
        if wanted:
            axes.axhline(
                100 * wanted, color=colour, ls="--", lw=1, label=_("wanted: {share} %", share=100.0 * wanted)
            )
    axes.set(xlabel=_("counts"), ylabel=_("% solids"))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda value, _: "10" + f"{np.log10(value):.0f}".translate(_POWERS))
    )
    above = axes.secondary_xaxis(
        "top", functions=(lambda n: np.divide(n, rate), lambda gate: np.multiply(gate, rate))
    )
    above.xaxis.set_major_formatter(plain_numbers())
    above.set_xlabel(_("gate, s"))
    axes.legend(loc="upper right", fontsize=8.5)
