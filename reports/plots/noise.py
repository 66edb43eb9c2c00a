"""Each channel's readings, beside their Allan deviation."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from ...config import Array
from ...fusion.series.survey import Survey
from ..figures import BLUE, GREY, ORANGE, figure, plain_numbers, save
from ..language import _

MAX_PANELS = 12
_MAX_POINTS = 4000


def draw_noise(channels: Sequence[tuple[str, str, Array, Array, Survey]], path: Path) -> None:
    """Each is a name, a unit, the seconds and the readings, and what was found in them."""
    with figure(10.5, 0.9 + 2.0 * len(channels)) as drawn:
        axes = drawn.subplots(len(channels), 2, squeeze=False, width_ratios=(3, 2), sharex="col")
        for (trend, allan), (name, unit, seconds, x, found) in zip(axes, channels, strict=True):
            if len(x) > _MAX_POINTS:
                starts = np.linspace(0, len(x), _MAX_POINTS // 2, endpoint=False).astype(int)
                ends = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
                trend.fill_between(seconds[starts], *ends, color=BLUE, lw=0.5)
            else:
                trend.plot(seconds, x, color=BLUE, lw=0.6)
            trend.set_title(name)
            trend.set_ylabel("" if unit == "1" else unit)

            times, deviations = np.array(found.allan).T
            allan.loglog(times, deviations, "o-", color=BLUE, ms=4, lw=1, label=_("measured"))
            if found.noise > 0:
                smooth = np.geomspace(times[0], times[-1], 60)
                allan.plot(smooth, found.expected_allan(smooth), color=ORANGE, label=_("the noise found"))
            white = deviations[0] * np.sqrt(times[0] / times)
            allan.plot(times, white, "--", color=GREY, lw=1, label=_("white noise"))
            allan.set_title(_("Allan deviation"))
            wide = deviations.max() > 300 * white[-1]
            allan.yaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 3)))
            for axis in (allan.xaxis, allan.yaxis):
                axis.set_major_formatter(plain_numbers())
                axis.set_minor_formatter(NullFormatter())
        axes[-1, 0].set_xlabel(_("time (s)"))
        axes[-1, 1].set_xlabel(_("averaging time (s)"))
        legend = max((ax.get_legend_handles_labels() for ax in axes[:, 1]), key=lambda each: len(each[0]))
        drawn.legend(*legend, loc="outside upper right", ncols=3)
        save(drawn, path)
