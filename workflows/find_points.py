"""The steady windows of a run of scans."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..config import Rig
from ..config.errors import FieldError
from ..fusion import Unit
from ..fusion.series.steady import find_steady
from ..records.points import Window
from .stretch import Run, most_scans, new_readings, series_of

MOST = 30_000_000  # scans times values


def find_windows(
    rig: Rig, runs: Iterable[Run], units: Mapping[str, Unit], shortest: float
) -> tuple[list[Window], list[str]]:
    """With remarks on what kept the rest of the time out."""
    if not shortest > 0:
        raise FieldError("duration", "must be greater than zero")
    times, blocks, sizes, setting, pipeline, held = [], [], [], None, None, 0
    for run in runs:
        if run.setting is not setting or not pipeline:
            setting, pipeline = run.setting, run.setting.pipeline()
        results, then = pipeline.evaluate(run.readings), run.setting.rig.plan.units
        block, u = np.full((2, len(units), len(run.readings)), np.nan)
        for row, (name, unit) in enumerate(units.items()):
            if name in then:
                block[row] = unit.from_si(then[name].to_si(new_readings(results, name)))
                u[row] = results.u[pipeline.row[name]] * then[name].factor / unit.factor
        times.append(run.readings.time)
        blocks.append(block)
        sizes.append(u[:, :: max(1, len(run.readings) // 64)].copy())
        if (held := held + block.size) > MOST:
            message = (
                f"can search {MOST // len(units)} scans of {len(units)} values. Choose fewer with {{value}}"
            )
            raise FieldError("find", f"{message}, or a shorter time", "value")
    time, values, u = (np.concatenate(each, axis=-1) for each in (times, blocks, sizes))
    if len(time) < 2:
        return [], []
    series = {
        name: series_of(values[row], u[row], rig.points.tolerance.get(name)) for row, name in enumerate(units)
    }
    found, moved = find_steady(series, (time - time[0]) / 1e6, shortest)
    longest, step = most_scans(rig), int(np.median(np.diff(time)))
    ends = np.append(np.minimum(time[1:], time[:-1] + 2 * step), time[-1] + step)
    windows = [
        Window(f"P{n}", int(time[max(start, end - longest)]), int(ends[end - 1]))
        for n, (start, end) in enumerate(found, 1)
    ]
    names = ", ".join(f"{name} ({100 * scans / len(time):.0f} %)" for name, scans in moved.most_common(4))
    return windows, [f"time was left out where these moved: {names}"] * bool(moved)
