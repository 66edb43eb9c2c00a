"""A recording as blocks of readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...config import Array, Fault, Readings, Rig
from ...fusion.readings import spoilt
from .arrange import open_recording
from .binding import Binding, bind
from .exported import Exported, Scaling
from .grid import Block, Doubtful
from .last_line import CUT_SHORT
from .numerals import Numerals
from .options import NO_OPTIONS, TableOptions
from .time_columns import looks_like_time
from .times import Times
from .validity import qualities_beside

# A block has about this many published values, or cells if those are more.
BLOCK_VALUES = 1 << 16


@dataclass(frozen=True)
class Part:
    readings: Readings
    seqs: Array  # from 1, or as they were in the journal
    done: float  # the share of the file that has been read


class Recording:
    """One pass over a file. Raises InputError, with the line, at the first thing that is not a recording."""

    def __init__(
        self, rig: Rig, path: Path, options: TableOptions = NO_OPTIONS, scaling: Scaling = "recorded"
    ) -> None:
        self._rig, self._options = rig, options.for_rig(rig)
        self._grid = grid = open_recording(path, self._options, list(rig.columns.values()))
        self._numerals = Numerals(grid, options)
        self._exported = Exported(rig, grid, self._numerals, scaling) if Exported.wrote(grid) else None
        self._bindings = [] if self._exported else bind(rig, grid)
        self._taken = self._exported.columns if self._exported else [b.column for b in self._bindings]
        grid.select(self._taken)
        if apart := grid.apart(self._taken):
            a, b = (grid.columns[i].text for i in apart)
            raise grid.source.error(
                f'"{a}" and "{b}" were not sampled together, so a row is not one scan. '
                "Replay them with a rig file each"
            )
        # What was assumed, passed over or not understood: each with its first line, and how often.
        self.remarks: dict[str, tuple[int | None, int]] = {}
        # Whether it is an export that will not come out as it was published. Known from the first part on.
        self.unfaithful = bool(self._exported and self._exported.spans_a_change)
        self._spoilt: set[str] = set()
        found = {} if self._exported else qualities_beside(grid, options, self._taken, self._remark)
        # Each with the channels that it speaks for.
        self._qualities = [
            (qualities, rows)
            for qualities, columns in found.values()
            if (rows := [row for row, column in enumerate(self._taken) if column in columns])
        ]

    def __iter__(self) -> Iterator[Part]:
        grid, count = self._grid, 0
        blocks = self._blocks(max(1, BLOCK_VALUES // max(len(self._rig.plan.units), len(grid.columns))))
        if (first := next(blocks, None)) is None:
            return
        self._numerals.learn(first.columns)
        whole = first[:-1] if len(first) > 1 and (CUT_SHORT, first.lines[-1]) in first.remarks else first
        times = Times(grid, whole, self._options, self._numerals, self._taken, self._rig.period, self._remark)
        if times.kind == "elapsed" and not self._exported:
            self._remark_on_other_times(whole, times)
        for block in chain([first], blocks):
            if self._lost_its_time(block, times):
                self._remark("the last line is cut short before its time is known, and was left out", None)
                block = block[:-1]
                if not len(block):
                    continue
            time, seqs = times.read(block), None
            if self._exported:
                readings, seqs = self._exported.readings(block, time), self._exported.seqs(block)
                if not count and seqs is not None and seqs[0] > 1:
                    self._remark_on_a_late_start(int(seqs[0]))
                for change, line in self._exported.changes(block):
                    self._remark(
                        f"the setup changed ({change[:300]}), and one rig file is applied throughout", line
                    )
            else:
                readings = self._readings(block, *times.steady(time, block), bool(times.dated))
            yield Part(readings, count + 1 + np.arange(len(block)) if seqs is None else seqs, block.done)
            count += len(block)
        times.finish()

    def _blocks(self, rows: int) -> Iterator[Block]:
        for block in self._grid.blocks(rows):
            for text, line in block.remarks:
                self._remark(text, line)
            if len(block):
                yield block

    def _remark(self, text: str, line: int | None) -> None:
        first, count = self.remarks.get(text, (line, 0))
        self.remarks[text] = first, count + 1

    def _remark_on_other_times(self, first: Block, times: Times) -> None:
        for i, column in enumerate(self._grid.columns):
            if i not in (*self._taken, *times.columns) and looks_like_time(self._grid, first, i):
                self._remark(f'"{column.text}" looks like a time too. To use it, give --time-column', None)

    def _remark_on_a_late_start(self, seq: int) -> None:
        """An export does not hold the models' memory."""
        if names := [step.model.name for step in self._rig.plan.steps if step.model.cumulative]:
            self.unfaithful = True
            self._remark(
                f"the export starts at scan {seq:,}, and {', '.join(names)} started afresh there. Unlike the "
                "journal's, a total counts from this row, and an average has no earlier rows in its window",
                None,
            )

    def _lost_its_time(self, block: Block, times: Times) -> bool:
        if (CUT_SHORT, block.lines[-1]) not in block.remarks:
            return False
        if self._exported:
            return not self._exported.whole(block)
        cells = [block.columns[i][-1] for i in times.columns]
        return any(isinstance(cell, Doubtful) or not cell for cell in cells)

    def _readings(self, block: Block, time: Array, clock: Array, dated: bool) -> Readings:
        shape = (len(self._bindings), len(block))
        raw, faults = np.empty(shape), np.empty(shape, np.uint8)
        for row, binding in enumerate(self._bindings):
            raw[row], faults[row] = self._channel(block, binding)
        for qualities, rows in self._qualities:
            faults[rows] = qualities.added_to(faults[rows], block)
        ages = np.zeros(shape) if block.ages is None else block.ages[self._taken]
        if block.faults is not None:
            stated = block.faults[self._taken]
            faults = np.where(spoilt(stated) | (faults == 0), stated, faults)
            raw[spoilt(faults)] = np.nan
        return Readings(time, clock, raw, faults, ages, ages == 0, dated)

    def _channel(self, block: Block, binding: Binding) -> tuple[Array, Array]:
        cells, name = block.columns[binding.column], self._grid.columns[binding.column].text
        values, faults = self._numerals.read(binding.column, cells, block.lines, binding.units)
        if name not in self._spoilt and (rows := np.flatnonzero(faults == Fault.UNREADABLE)).size:
            self._spoilt.add(name)
            cell = str(cells[rows[0]]).strip()[:40]
            self._remark(f'the first unreadable cell of "{name}" is {cell!r}', block.lines[rows[0]])
        return binding.raw(values), faults


def read_recording(
    rig: Rig, path: Path, time_column: str | None = None, options: TableOptions = NO_OPTIONS
) -> Iterator[Readings]:
    """Streams the file's readings."""
    for part in Recording(rig, path, replace(options, time_column=time_column or options.time_column)):
        yield part.readings
