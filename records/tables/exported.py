"""The columns that `export` adds so that a replay sees each scan exactly as the daemon did."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ...config import Array, Fault, Readings, Rig
from ...config.channels import ChannelTable
from ...config.units import parse_unit
from ...fusion.diagnostics import is_code
from .columns import conversion
from .grid import Block, Grid
from .numerals import Numerals

CLOCK, CHANGES, RECOMPUTED = "scan.clock", "scan.changes", "scan.recomputed"
RAW, FAULT, AGE, FRESH, SCALING = ".raw", ".fault", ".age", ".fresh", ".scaling"

# Whether old raw readings keep the scale and offset that they had, or take those of the rig file.
Scaling = Literal["recorded", "corrected"]

_FAULTS = {fault.flag: fault for fault in Fault} | {"": Fault.NONE}


def scaling_text(scale: float, offset: float, unit: str) -> str:
    """What a raw reading meant, for a channel whose meaning changes within one export."""
    return f"raw * {scale!r} + {offset!r} {unit}"


def scaling_of(table: ChannelTable) -> str:
    return scaling_text(table.scale, table.offset, table.unit.text)


def rescaling(table: ChannelTable, text: str) -> Callable[[Array], Array]:
    """From raw readings as they were meant then, to raw readings as this channel means them."""
    if text == scaling_of(table):
        return lambda raw: raw
    try:
        _, _, scale, _, offset, unit = text.split(" ", 5)
        then, shift = float(scale), float(offset)
        parse_unit(unit)
    except ValueError:
        raise ValueError(f'has "{text[:60]}", which is not a scaling') from None
    factor, zero = conversion(unit, table.unit)

    def rescaled(raw: Array) -> Array:
        now = ((raw * then + shift) * factor + zero - table.offset) / table.scale
        return np.where(is_code(raw, table.invalid), raw, now)

    return rescaled


class Exported:
    """Columns go by the channels' own names, and hold raw readings with nothing to convert."""

    def __init__(self, rig: Rig, grid: Grid, numerals: Numerals, scaling: Scaling) -> None:
        self._keeps_scaling = scaling == "recorded"
        self._rig, self._grid, self._numerals = rig, grid, numerals
        self._at = {column.text: i for i, column in enumerate(grid.columns)}
        self._raw = {name: name + RAW if name + RAW in self._at else name for name in rig.channels}
        for name, raw in self._raw.items():
            for needed in (name + FAULT, raw, name + AGE, name + FRESH):
                if needed not in self._at:
                    raise grid.lacks(needed, f" for channel {name}, which was not in the exported rig")
        self.columns = [self._at[raw] for raw in self._raw.values()]

    @staticmethod
    def wrote(grid: Grid) -> bool:
        return any(column.text == CLOCK for column in grid.columns)

    def whole(self, block: Block) -> bool:
        """Whether the block's last row is. The clock comes last in it."""
        return not np.isnan(self._numbers(block, CLOCK)[-1])

    def seqs(self, block: Block) -> Array | None:
        return self._required(block, "seq").astype(np.int64) if "seq" in self._at else None

    def readings(self, block: Block, time: Array) -> Readings:
        shape = (len(self._raw), len(block))
        raw, age = np.empty(shape), np.empty(shape)
        faults, fresh = np.empty(shape, np.uint8), np.empty(shape, bool)
        for row, (name, column) in enumerate(self._raw.items()):
            raw[row], age[row] = self._numbers(block, column), self._numbers(block, name + AGE)
            fresh[row] = self._required(block, name + FRESH) != 0
            words = block.columns[self._at[name + FAULT]]
            faults[row] = [_FAULTS.get(word.strip(), Fault.UNREADABLE) for word in words]
            if self._keeps_scaling and name + SCALING in self._at:
                texts = np.array(block.columns[self._at[name + SCALING]])
                for text in set(texts.tolist()) - {""}:
                    rows = texts == text
                    raw[row, rows] = self._rescaling(name, text, block.lines[rows.argmax()])(raw[row, rows])
        return Readings(time, self._required(block, CLOCK), raw, faults, age, fresh)

    def _numbers(self, block: Block, column: str) -> Array:
        return self._numerals.read(self._at[column], block.columns[self._at[column]], block.lines)[0]

    def _required(self, block: Block, column: str) -> Array:
        values = self._numbers(block, column)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            raise self._grid.source.error(f'has no number in column "{column}"', block.lines[row])
        return values

    def _rescaling(self, name: str, text: str, line: int) -> Callable[[Array], Array]:
        try:
            return rescaling(self._rig.channels[name], text)
        except ValueError as error:
            raise self._grid.source.error(
                f"channel {name} {error}. Export the times before and after the rig file changed apart", line
            ) from None

    def changes(self, block: Block) -> list[tuple[str, int]]:
        """Of the setup, each with its line."""
        cells = block.columns[self._at[CHANGES]] if CHANGES in self._at else ()
        return [(str(cell), block.lines[row]) for row, cell in enumerate(cells) if cell]

    @property
    def spans_a_change(self) -> bool:
        return CHANGES in self._at
