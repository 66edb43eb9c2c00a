"""A first rig file for a recording, from its columns."""

import json
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from .arrange import open_recording
from .columns import Column, known_unit, matching, why_unknown
from .exported import AGE, FAULT, FRESH, RAW, SCALING, Exported
from .grid import Block, Grid
from .heading import filled
from .numerals import Numerals
from .options import TableOptions
from .times import Times
from .validity import qualities_beside

_SAMPLE_CELLS = 200_000
_COMPANIONS = (RAW, FAULT, AGE, FRESH, SCALING, ".u", ".expanded", ".quality", ".flags")
_INTRODUCTION = """\
# Drafted from the columns of {file}.
# Give each channel its uncertainty: until then it is published as exact. `u` is a standard uncertainty
# in the channel's unit, or a share such as "0.5% of reading". Delete the channels that you do not need.

[rig]
name = "{name}"
period = "{period:.6g} s"  # {why}
"""


def draft_rig(path: Path, options: TableOptions) -> str:
    """A rig file with a channel for each column of numbers."""
    grid = open_recording(path, options)
    first = grid.first_block(_SAMPLE_CELLS, fewest_rows=2)
    if first is None:
        raise grid.source.error("has no rows")
    numerals = Numerals(grid, options)
    numerals.learn(first.columns)
    times = Times(grid, first, options, numerals, (), 1.0, lambda *_: None)
    time = times.read(first[:-1] if len(first) > 2 else first)  # the last line may be cut short
    steps = np.diff(time)
    timed = times.kind != "none" and (steps > 0).any()
    text = _INTRODUCTION.format(
        file=_string(path.name),
        name=_name(path.stem) or "rig",
        period=max(0.001, float(np.median(steps[steps > 0])) / 1e6) if timed else 1,
        why="for live scans: the recording has its own times"
        if timed
        else "the time from one row to the next",
    )

    exported = Exported.wrote(grid)
    texts = {column.text for column in grid.columns}
    spent = {*times.columns, *grid.spent, *qualities_beside(grid, options, (), lambda *_: None)}
    names: list[str] = []
    chosen: list[int] = []
    for i, column in enumerate(grid.columns):
        if i in spent or column.name == "X_Value" or column.name.endswith(_COMPANIONS):
            continue
        if exported and column.name + FAULT not in texts:
            continue
        written = column.unit or _unit_in_cells(first, i) or _suffix(column)
        if not _has_numbers(numerals, first, i, written):
            text += f"\n# {_string(column.text)} is left out: its first rows have no numbers.\n" * bool(
                column.text
            )
        elif grid.apart([*chosen[:1], i]):
            text += f"\n# {_string(column.text)} is left out: it was not sampled with the others.\n"
        else:
            base = column.name if exported else _name(column.name)
            base = base if base[:1].isalpha() else f"column_{base or i + 1}"
            names.append(base if base not in names else f"{base}_column_{i + 1}")
            chosen.append(i)
            text += _channel(names[-1], grid, i, written)
    if not names:
        raise grid.source.error("has no column of numbers")
    return text


def _suffix(column: Column) -> str | None:
    return column.suffix if column.suffix and known_unit(column.suffix) else None


def _unit_in_cells(first: Block, index: int) -> str | None:
    """Grafana writes it in each cell, and a spreadsheet does so with %."""
    cells = [] if isinstance(column := first.columns[index], np.ndarray) else filled(column[:1000])
    units = Counter(
        found[1] for cell in cells if (found := re.fullmatch(r"[-+\d.,e]*\d ?([^\d\s].{0,11})", cell))
    )
    return next((unit for unit, n in units.most_common(1) if 2 * n > len(cells) and known_unit(unit)), None)


def _has_numbers(numerals: Numerals, first: Block, index: int, unit: str | None) -> bool:
    values, _ = numerals.read(index, first.columns[index], first.lines, [unit])
    return not np.isnan(values).all()


def _channel(name: str, grid: Grid, index: int, written: str | None) -> str:
    column = grid.columns[index]
    unique = column.text and matching(grid.columns, column.label) == [index]
    unit = known_unit(written) if written else None
    if column.unit == "g" and re.match(r"acc|acel|vib|[ag]_?[xyz]$", name):
        unit = known_unit("g0")
    remark = f"  # {_string(column.unit)} is not a known unit: write one that is" if column.unit else ""
    if column.unit and "ambiguous" in (why := why_unknown(column.unit)):
        remark = f"  # it {why}, here and in column"
    remark = "" if unit else remark or "  # the file names no unit"
    return (
        f"\n[channels.{name if name.isascii() else _string(name)}]\n"
        f"column = {_string(column.label if unique else str(index + 1))}\n"
        f"unit = {_string(unit.text if unit else '1')}{remark}\n"
        "# u =\n"
    )


def _name(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower())[:48].strip("_")


def _string(text: str) -> str:
    """As TOML writes it, on one line."""
    text = text.encode(errors="replace").decode()
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
