"""A recording as a row a scan, oldest first, however its file is laid out."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...config import InputError
from .compact import joined
from .dates import DAY
from .exported import Exported
from .formats import open_grid
from .grid import Grid
from .last_line import CUT_SHORT
from .numerals import Numerals
from .options import TableOptions
from .reversed import Reversed
from .tags import Tagged, layout_of
from .times import Times


def open_recording(path: Path, options: TableOptions, wanted: Collection[str] = ()) -> Grid:
    """`wanted` are the columns that a rig reads."""
    grid = open_grid(path, options)
    if grid.clock or Exported.wrote(grid) or options.time_format == "none":
        return grid
    grid = grid if options.time_column else joined(grid)
    if (first := grid.first_block()) is None:
        return grid
    found = [grid.find_or_count(name) for name in wanted]
    numerals = Numerals(grid, options)
    try:
        numerals.learn(first.columns)
        times = Times(grid, first, options, numerals, set(found) - {None}, 0.0, lambda *_: None)  # pyright: ignore[reportArgumentType]
        time = times.read(
            first[:-1] if len(first) > 1 and (CUT_SHORT, first.lines[-1]) in first.remarks else first
        )
    except InputError:
        if None in found:
            raise
        return grid  # reading it says the same, unless the cause is a last line that is cut short
    if not times.columns:
        return grid
    layout = layout_of(grid, first, options, times.columns)
    steps = np.diff(time)
    # Read backwards, a time of day leaps forward at midnight. One long step back may be daylight saving.
    back, forward = int((steps < 0).sum()), int(((steps > 0) & (times.dated or steps < DAY // 2)).sum())
    pair = len(steps) == 1 and times.dated and -DAY // 48 < steps[0] < 0 and not options.time_restarts
    if pair or back > max(1, 9 * forward):
        grid = Reversed(grid)
        first = grid.first_block() or first
    if not layout:
        return grid
    tagged = Tagged(grid, layout, first, options)
    single = len(tagged.columns) <= len(layout.values)
    if single and not wanted and layout.has_more:
        return grid
    if single and wanted and None not in found:
        # With one tag, a channel may name the column of values itself.
        if found != layout.values:
            return grid
        tagged.columns = tuple(
            replace(grid.columns[i], name=name if name.isdecimal() else grid.columns[i].name, unit=own.unit)
            for i, name, own in zip(layout.values, wanted, tagged.columns, strict=False)
        )
    return tagged
