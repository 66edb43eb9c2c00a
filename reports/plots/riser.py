"""The control charts of gamma gauges, and the riser's profile."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ...config import Array
from ...fusion.riser.reference import LIMIT, Chart
from ...fusion.riser.sections import sections
from ...fusion.units import STANDARD_GRAVITY
from ..figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, figure, plain_numbers, save
from ..language import _, decimal, said
from ..riser_profile import Measured, SolvedProfile, profile_title

# Each way to measure a fraction: colour, marker, and a shift in parts of the height that keeps them apart.
_METHODS = {"gamma": (ORANGE, "^", 0.014), "pressure": (GREEN, "s", -0.014), "merged": ("black", "o", 0.0)}


def draw_charts(charts: Mapping[str, Chart], path: Path) -> None:
    with figure(8, 0.6 + 2.1 * len(charts)) as drawn:
        axes = drawn.subplots(len(charts), squeeze=False, sharex=True)[:, 0]
        for ax, (name, chart) in zip(axes, charts.items(), strict=True):
            number, size = np.arange(1, len(chart.rates) + 1), 4 if len(chart.rates) < 200 else 1.5
            low, high = chart.rate - LIMIT * chart.sigma, chart.rate + LIMIT * chart.sigma
            outside = (chart.rates < low) | (chart.rates > high)
            ax.fill_between(
                number, low, high, step="mid", color=BLUE, alpha=0.12, lw=0, label=_("±2σ of counting")
            )
            ax.axhline(chart.rate, color=GREY, lw=1, label=_("mean"))
            ax.plot(number[~outside], chart.rates[~outside], "o", ms=size, color=BLUE)
            ax.plot(number[outside], chart.rates[outside], "o", ms=size, color=RED)
            verdict = _("fails") if chart.failures else _("passes")
            title = f"{name}: {verdict}. " + _(
                "χ²/ν = {ratio}, {count} outside",
                ratio=decimal(f"{chart.dispersion:.2f}"),
                count=chart.outside,
            )
            ax.set_title(title, color=RED if chart.failures else "black")
            ax.set_ylabel(_("count/s"))
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes[-1].set_xlabel(_("repeat"))
        drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        save(drawn, path)


def draw_profile(solved: SolvedProfile, path: Path) -> None:
    heights, numbers, measured = solved.drawn_heights, solved.drawn_numbers, solved.measured
    noisy = solved.examples is not None
    with figure(12, 10 if noisy else 6) as drawn:
        rows = drawn.subplots(1 + noisy, 4, sharey=True, squeeze=False)
        fraction, velocity, slip, pressure = rows[0]
        curves = (
            (fraction, 100, BLUE, _("model")),
            (velocity, 1, BLUE, _("solids")),
            (velocity, 1, PURPLE, _("gas")),
            (pressure, 1, BLUE, _("model")),
            (slip, 1, BLUE, _("model")),
        )
        for (ax, factor, colour, label), mean in zip(curves, numbers[0], strict=True):
            ax.plot(mean * factor, heights, color=colour, lw=1.5, label=label)
        if solved.examples is not None:
            _draw_paths(rows[1], solved, solved.examples)
        if measured.values:
            _draw_sections(rows[0], heights, numbers[0, 3], measured)

        # Linear near zero, where a measured fraction may be negative.
        fraction.set_xscale("symlog", linthresh=0.1, linscale=0.3)
        fraction.xaxis.set_major_formatter(plain_numbers())
        if fraction.dataLim.x0 > 0.1:
            fraction.set_xlim(fraction.dataLim.x0 / 1.2, fraction.dataLim.x1 * 1.2)
            fraction.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            fraction.xaxis.set_minor_formatter(NullFormatter())
        fraction.set(xlabel=_("solid fraction, %"), ylabel=_("height above the inlet, m"))
        velocity.set(xlabel=_("velocity, m/s"), xlim=(min(0, velocity.get_xlim()[0]), None))
        pressure.set(xlabel=_("pressure drop from the inlet, Pa"))
        slip.set(xscale="log", xlabel=_("slip factor, U_g/U_s"))
        slip.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        slip.xaxis.set_major_formatter(plain_numbers())
        slip.xaxis.set_minor_formatter(NullFormatter())
        slip.set_xlim(left=min(1.0, slip.get_xlim()[0]))
        for ax in rows[0]:
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
        drawn.suptitle(profile_title(solved), x=0.01, ha="left", size=11)
        notes = [_("Above: the mean of the paths. Below: the paths, less the profile with no noise.")] * noisy
        if measured.values:
            coverage = decimal(f"{measured.plan.coverage:.2%}")
            notes.append(
                _(
                    "Points: {source}, with {coverage} intervals.",
                    source=said(measured.label),
                    coverage=coverage,
                )
            )
            notes.append(_("Hollow points are of uncertain quality."))
        drawn.supxlabel(" ".join(notes), x=0.01, ha="left", size=9, color=GREY)
        save(drawn, path)


def _draw_paths(panels: Array, solved: SolvedProfile, examples: Array) -> None:
    """On a scale of their own, as their scatter is far too small to show beside the profile."""
    heights = solved.drawn_heights
    # By the field of `Profile`.
    shown = {
        0: (100, _("solid fraction, %")),
        1: (1e3, _("solids' velocity, mm/s")),
        4: (1, _("slip factor")),
        3: (1, _("pressure drop, Pa")),
    }
    for ax, (field, (factor, label)) in zip(panels, shown.items(), strict=True):
        mean, s, error = solved.drawn_numbers[:, field] * factor
        mean, paths = (each - solved.steady[field] * factor for each in (mean, examples[:, field] * factor))
        ax.fill_betweenx(heights, mean - s, mean + s, color=BLUE, alpha=0.15, lw=0, label="± s")
        for i, (path, colour) in enumerate(zip(paths, (ORANGE, GREEN, PURPLE), strict=False)):
            ax.plot(path, heights, color=colour, lw=0.5, alpha=0.8, label="" if i else _("single paths"))
        ax.fill_betweenx(
            heights, mean - error, mean + error, color=BLUE, alpha=0.7, lw=0, label="± s/√n", zorder=3
        )
        ax.plot(mean, heights, color="black", lw=0.7, label=_("mean"), zorder=4)
        # Near the inlet the scheme's own error would set the scale.
        upper = heights > 0.05 * heights[-1]
        if reach := float((np.abs(mean) + 3 * s)[upper].max()):
            ax.set_xlim(-reach, reach)
        ax.set_xlabel(_("change in {what}", what=label))
        ax.locator_params(axis="x", nbins=4)
    panels[0].set_ylabel(_("height above the inlet, m"))
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2).set_in_layout(False)
    panels[0].set_title(" ")


def _draw_sections(panels: Array, heights: Array, drop: Array, measured: Measured) -> None:
    fraction, velocity, slip, pressure = panels
    labelled: set[str] = set()

    def point(ax: Axes, name: str, x: float, z: float, colour: str, marker: str, label: str = "") -> None:
        factor = 100 if ax is fraction else 1
        value, expanded = measured.si(name)
        if math.isfinite(value):
            good = measured.values.get(name, {}).get("quality") != "uncertain"
            style: Any = {"color": colour, "marker": marker, "mfc": colour if good else "white", "ls": "none"}
            label = "" if label in labelled else label
            labelled.add(label)
            ax.errorbar(x + value * factor, z, xerr=expanded * factor, ms=5, capsize=2, label=label, **style)

    for section in sections(measured.plan):
        for method, (colour, marker, shift) in _METHODS.items():
            for name in getattr(section, method):
                point(fraction, name, 0, section.height + shift * heights[-1], colour, marker, said(method))
        for names, colour in ((section.solid_velocity, BLUE), (section.gas_velocity, PURPLE)):
            for name in names:
                point(velocity, name, 0, section.height, colour, "o")
        for name in section.solid_velocity:
            point(slip, f"{name.partition('.')[0]}.slip_factor", 0, section.height, BLUE, "o")
        # A difference has no place of its own on this axis, so it starts on the model at its lower tap.
        # The model's drop has the weight of the gas in it, which a transmitter's gas-filled legs cancel.
        for dp, distance, gas_density in section.taps:
            low, high = (section.height + side * measured.si(distance)[0] / 2 for side in (-1, 1))
            start = float(np.interp(low, heights, drop))
            gas = measured.si(gas_density)[0] * STANDARD_GRAVITY * (high - low)
            pressure.plot(
                [start, start + gas + measured.si(dp)[0]], [low, high], color=GREEN, lw=1.2, ls="--"
            )
            point(pressure, dp, start + gas, high, GREEN, "s", _("between taps"))
