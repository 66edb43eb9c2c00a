"""Recorded values as means over equal intervals, each by the rules of the `average` model."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ..config import Rig
from ..fusion.models.average import LONGEST, MISSING_PART, Average
from ..fusion.uncertainty.flags import BAD, GOOD, UNCERTAIN, casts_doubt
from ..fusion.uncertainty.quantity import Quantity
from ..fusion.uncertainty.sources import coverage_factor
from ..records.scan import Layout
from ..records.scan_block import ScanBlock
from .recorded import DIFFERS, Redone, Rerun, totals_of

# Of all the values in one interval together. Each takes a few hundred bytes until the interval ends.
MOST_READINGS = 3_000_000


def means(
    rig: Rig, names: Sequence[str], start: int | None, end: int | None, width: int, origin: int
) -> Iterator[tuple[ScanBlock, int]]:
    """A block of one row for each interval that has scans, and how many it has.

    The row has the interval's start and its first scan's seq. A total is as it stood at the last scan.
    """
    rerun = Rerun(rig, names)

    def interval(redone: Redone) -> tuple[int, int]:
        return redone.piece.era, (int(redone.piece.readings.time[0]) - origin) // width

    redone = (each for piece in rerun.record.pieces(start, end) for each in rerun.redo(piece, width, origin))
    for (_, index), run in groupby(redone, interval):
        taken = _Interval(names, width / 1e6)
        for each in run:
            taken.add(rerun.rig, each)
        yield taken.block(origin + index * width), taken.scans


class _Interval:
    def __init__(self, names: Sequence[str], seconds: float) -> None:
        self.scans = 0
        self._names, self._seconds = names, seconds
        self._seq, self._rig = 0, ""
        self._averages: dict[str, Average] = {}
        self._covered = dict.fromkeys(names, 0.0)
        self._differing: set[str] = set()
        self._cells: dict[str, tuple[str, list[float], set[str]]] = {}  # unit, numbers and flags

    def add(self, rig: Rig, redone: Redone) -> None:
        block, context, units = redone.block, redone.results.context, rig.plan.units
        self._seq, self._rig = self._seq or int(block.seqs[0]), rig.name
        self.scans += len(block)
        totals = totals_of(rig)
        rows = {name: row for row, name in enumerate(block.layout.names)}
        for name in (name for name in self._names if name in rows):
            row, unit = rows[name], units[name]
            if name in totals:
                self._covered[name] = self._seconds
                flags = block.states[block.codes[row, -1]][1]
                self._cells[name] = unit.text, block.numbers[:3, row, -1].tolist(), set(flags)
                continue
            if name not in self._averages:
                self._averages[name] = Average.over(name, LONGEST)
            with np.errstate(all="ignore"):
                mean = _last(self._averages[name].evaluate(context)[""].checked())
                value, u = float(unit.from_si(mean.value)[0]), float(mean.u[0] / unit.factor)
                k = float(np.ravel(coverage_factor(mean.dof, rig.plan.coverage))[0])
            self._covered[name] += rig.period * np.count_nonzero(redone.results.quality[row] != BAD)
            if redone.differs[row].any():
                self._differing.add(name)
            self._cells[name] = unit.text, [value, u, k * u], set(mean.flags) - {"partial_window"}

    def block(self, time: int) -> ScanBlock:
        numbers, quality = np.full((4, len(self._cells), 1), np.nan), np.full((len(self._cells), 1), BAD)
        raised = []
        for row, (name, (_, own, flags)) in enumerate(self._cells.items()):
            if np.isfinite(own).all():
                flags |= {DIFFERS} if name in self._differing else set()
                flags |= {"incomplete"} if self._covered[name] < (1 - MISSING_PART) * self._seconds else set()
                numbers[:3, row, 0], quality[row] = own, UNCERTAIN if any(map(casts_doubt, flags)) else GOOD
            raised.append((row, 0, sorted(flags)))
        layout = Layout(self._rig, tuple(self._cells), tuple(unit for unit, _, _ in self._cells.values()), 0)
        return ScanBlock.of_rows(layout, np.array([self._seq]), np.array([time]), numbers, quality, raised)


def _last(mean: Quantity) -> Quantity:
    flags = {word: at[-1:] for word, at in mean.flags.items() if at[-1]}
    return Quantity(mean.value[-1:], mean.basis, mean.parts[:, -1:], flags)
