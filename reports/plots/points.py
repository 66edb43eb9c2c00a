"""Test points: values against another value or a label, with error bars."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...config.errors import FieldError, suggestion
from ...config.numbers import NUMBER
from ...records.points import PointTable
from .. import language
from ..figures import BLUE, GREY, figure
from ..language import _

MAX_PANELS = 12


def _title(table: PointTable, name: str) -> str:
    unit = language.unit(table.units[name].text)
    return f"{'Δ ' * bool(table.minus)}{name}" + f" [{unit}]" * (unit != "1")


def label_numbers(table: PointTable, key: str) -> list[float] | None:
    """A label's numbers, if all are numbers with the same unit or none. NaN for a point without it."""
    texts = [point.window.labels.get(key, "") for point in table.points]
    found = [re.fullmatch(rf"({NUMBER})\s*(\D*)", text) for text in texts]
    units = {each and each[2] for each, text in zip(found, texts, strict=True) if text}
    if len(units) != 1 or None in units:
        return None
    return [float(each[1].replace(",", ".")) if each else math.nan for each in found]


@contextmanager
def points_figure(table: PointTable, x: str | None, ys: Sequence[str]) -> Iterator[Figure]:
    """`x` is a value or a label. Without it the points stand in their order."""
    for field, name in [*(("y", y) for y in ys), *([("x", x)] if x else [])]:
        known = [*table.units, *(table.labels if field == "x" else [])]
        if name not in known:
            raise FieldError(field, f'"{name[:80]}" is not a column of the table.{suggestion(name, known)}')
    if not 0 < len(ys) <= MAX_PANELS:
        raise FieldError("y", f"name from 1 to {MAX_PANELS} values")
    values, names = [table.values(point) for point in table.points], [p.window.name for p in table.points]
    across, spread, ticks, title = (
        np.arange(len(names), dtype=float),
        np.zeros(len(names)),
        None,
        x or _("Point"),
    )
    if x and x in table.units:
        across, spread = (np.array([each[x][key] for each in values]) for key in ("value", "expanded"))
        title = _title(table, x)
    elif x and (numbers := label_numbers(table, x)):
        across = np.array(numbers)
        unit = next(
            re.sub(rf"^{NUMBER}\s*", "", text) for p in table.points if (text := p.window.labels.get(x))
        )
        title += f" [{unit}]" * bool(unit)
    else:
        texts = [point.window.labels.get(x, "") for point in table.points] if x else names
        ticks = list(dict.fromkeys(texts))
        across = np.array([ticks.index(text) for text in texts], float)

    columns = 1 + (len(ys) > 1)
    rows = math.ceil(len(ys) / columns)
    with figure(7.2, 4.4 if len(ys) == 1 else 2.5 * rows + 0.3) as drawn:
        doubted = False
        for place, name in enumerate(ys, 1):
            axes = drawn.add_subplot(rows, columns, place)
            y, expanded = (np.array([each[name][key] for each in values]) for key in ("value", "expanded"))
            sound = np.array(
                [
                    point.steady and all(each[key]["quality"] == "good" for key in {name, x} & each.keys())
                    for point, each in zip(table.points, values, strict=True)
                ],
                bool,
            )
            doubted |= bool((~sound & np.isfinite(y)).any())
            for at, colour, face in ((sound, BLUE, BLUE), (~sound, GREY, "white")):
                if at.any():
                    bars = expanded[at], spread[at] if spread.any() else None
                    axes.errorbar(
                        across[at], y[at], *bars, "o", color=colour, mfc=face, ms=4.5, lw=1, capsize=2.5
                    )
            if ticks is not None:
                every = max(1, len(ticks) // (20 // columns))
                tilt = 45 * (sum(map(len, ticks[::every])) > 60 // columns)
                shown = [text[:16] for text in ticks[::every]]
                axes.set_xticks(
                    range(0, len(ticks), every), shown, rotation=tilt, ha="right" if tilt else "center"
                )
            elif len(names) <= 20 and len(ys) == 1:
                for text, *at in zip(names, across, y, strict=True):
                    axes.annotate(
                        text[:16], tuple(at), (5, 4), textcoords="offset points", color=GREY, size=8
                    )
            axes.set(xlabel=title, ylabel=_title(table, name))
            axes.margins(0.08)
        bars = _("expanded uncertainty, {coverage} %", coverage=100 * table.coverage)
        keys = [Line2D([], [], color=BLUE, marker="o", ms=4.5, lw=1, label=bars)]
        if doubted:
            keys.append(
                Line2D([], [], color=GREY, marker="o", mfc="white", lw=0, label=_("not steady, or uncertain"))
            )
        drawn.legend(handles=keys, loc="outside upper right", ncols=2)
        yield drawn
