"""Values over a past range: as published while the journal has them, and computed again from the archive.

Computing again starts from a checkpoint, with the rig file and curves of the time, after enough earlier scans
to fill the averages. What comes out is held against what was published, and flagged where it differs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..calibration.in_force import described_curves
from ..config import Array, InputError, Rig, parse_rig
from ..fusion import Pipeline, Results
from ..fusion.models.average import Average
from ..fusion.models.total import Total
from ..fusion.series.history import REACH
from ..fusion.uncertainty.flags import BAD, UNCERTAIN
from ..records.archive.store import GoneError
from ..records.journal.format import Setup
from ..records.piece import Piece
from ..records.record import LAST, Record
from ..records.scan import Layout, Scan, iso_time
from ..records.scan_block import ScanBlock
from ..records.summary import MINUTE, Summary

DIFFERS = "not_as_published"
# A value differs if it has moved by this share of its expanded uncertainty, or that by so much of itself.
MOVED, RESTATED = 0.01, 0.1
MOST_EARLIER = 2_000_000  # scans that are read to fill an average
_BLOCK_VALUES = 100_000


@dataclass(frozen=True)
class Redone:
    piece: Piece
    results: Results
    block: ScanBlock  # flagged where it `differs`
    differs: Array  # by name and scan


def blocks(
    rig: Rig, start: int | None, end: int | None, last: int = LAST
) -> Iterator[tuple[Piece, ScanBlock]]:
    """Where the piece has nothing `published`, the block was computed again."""
    rerun = Rerun(rig)
    for piece in rerun.record.pieces(start, end, last=last):
        if piece.published:
            yield from (
                (each, each.published) for each in split(piece, len(rig.plan.units)) if each.published
            )
        else:
            yield from ((each.piece, each.block) for each in rerun.redo(piece))


def scans(rig: Rig, start: int | None, end: int | None) -> Iterator[tuple[Setup, Scan]]:
    return ((piece.setup, scan) for piece, block in blocks(rig, start, end) for scan in piece.scans(block))


def one_scan(rig: Rig, seq: int) -> tuple[Setup, Scan] | None:
    rerun = Rerun(rig)
    for piece in rerun.record.pieces(first=seq, last=seq):
        return piece.setup, next(piece.scans(piece.published or next(rerun.redo(piece)).block))
    return None


def earlier_scans(rig: Rig) -> int:
    """How many scans the values of one depend on, totals apart."""
    seconds = sum(step.model.seconds for step in rig.plan.steps if isinstance(step.model, Average))
    return min(REACH + math.ceil(seconds / rig.period) + 2, MOST_EARLIER)


def totals_of(rig: Rig) -> set[str]:
    return {n for step in rig.plan.steps if isinstance(step.model, Total) for n, _ in step.outputs.values()}


def split(piece: Piece, values: int, width: int | None = None, origin: int = 0) -> Iterator[Piece]:
    """Small enough to evaluate, in whole minutes if they fit, and cut at every `width` from `origin`."""
    time, most = piece.readings.time, max(1, _BLOCK_VALUES // values)
    cuts = {0, len(piece)}
    if width:
        cuts.update((np.flatnonzero(np.diff((time - origin) // width)) + 1).tolist())
    at = 0
    while (reach := at + most) < len(piece):
        minute = int(time.searchsorted(time[reach] - time[reach] % MINUTE))
        cuts.add(at := minute if minute > at else reach)
    return (piece[start:end] for start, end in pairwise(sorted(cuts)))


class Rerun:
    """Takes recorded scans through pipelines as the daemon did. `rig` says where the record is."""

    def __init__(self, rig: Rig, needed: Sequence[str] = ()) -> None:
        self.record = Record(rig.state_dir)
        self.rig = rig  # as it was at the last scan taken
        self.pipeline: Pipeline | None = None
        self._needed = needed  # channels whose quantities the results must hold
        self._setup: Setup | None = None
        self._seq = -1
        self._minutes: tuple[range, Summary] | None = None  # of the part last read, with its seqs

    def redo(self, piece: Piece, width: int | None = None, origin: int = 0) -> Iterator[Redone]:
        self.go_to(piece)
        for each in split(piece, len(piece.setup.layout.names), width, origin):
            results = self._evaluate(each)
            block = ScanBlock.of(Layout.of(self.rig), each.seqs, results)
            differs = self._differs(each, block)
            yield Redone(each, results, block.flagged(DIFFERS, differs, UNCERTAIN), differs)

    def go_to(self, piece: Piece) -> bool:
        """Be as the daemon was just before it. False if the models' memory is not known."""
        first, near = int(piece.seqs[0]), int(piece.readings.time[0])
        if self._seq == (piece.checkpoint.after if piece.checkpoint else first - 1):
            return True
        anchor = first if piece.checkpoint else self.record.checkpoint_before(first, near)
        self._load(piece.setup, near)
        self.pipeline = self._setup = None
        for earlier in self.record.before(anchor or first, earlier_scans(self.rig), near):
            self._pass(earlier)
        for earlier in self.record.numbered(anchor, first - 1, near) if anchor else ():
            self._pass(earlier, earlier.seqs[0] == anchor)
        if piece.checkpoint:
            self._use(piece.setup, near).restore(piece.checkpoint.memory)
        return anchor is not None

    def _pass(self, piece: Piece, anchor: bool = False) -> None:
        try:
            if anchor and piece.checkpoint:
                self._use(piece.setup, int(piece.readings.time[0])).restore(piece.checkpoint.memory)
            for each in split(piece, len(piece.setup.layout.names)):
                self._evaluate(each)
        except InputError:
            self.pipeline = self._setup = None  # an earlier rig file may no longer load

    def _evaluate(self, piece: Piece) -> Results:
        checkpoint = piece.checkpoint
        afresh = bool(checkpoint and (checkpoint.afresh or self.pipeline is None))
        pipeline = self._use(piece.setup, int(piece.readings.time[0]), afresh)
        if checkpoint and afresh:
            pipeline.restore(checkpoint.memory)
        self._seq = int(piece.seqs[-1])
        return pipeline.evaluate(piece.readings)

    def _load(self, setup: Setup, time: int) -> None:
        try:
            self.rig = (
                self.rig if setup.rig_file == self.rig.text else parse_rig(setup.rig_file, self.rig.path)
            )
        except InputError as error:
            raise InputError(
                f"{error} (in the rig file as it was at {iso_time(time)}, so its values cannot be computed "
                "again. `export --raw` does not need it)"
            ) from None

    def _use(self, setup: Setup, time: int, afresh: bool = False) -> Pipeline:
        before, last = self.pipeline, self._setup
        self._load(setup, time)
        pipeline = before
        if pipeline is None or afresh or last is None or last.rig_file != setup.rig_file:
            pipeline, last = Pipeline(self.rig.plan), None
            pipeline.need(self._needed)
            if before:
                pipeline.inherit(before)
                pipeline.restore(before.memory())
        if last is None or last.curves != setup.curves:
            pipeline.use_curves(described_curves(self.rig, setup.curves or {}))
        self.pipeline, self._setup = pipeline, setup
        return pipeline

    def _differs(self, piece: Piece, block: ScanBlock) -> Array:
        """By name and scan. The archive knows only of each minute what was published."""
        then, mine = piece.setup.layout, Summary.of(block)
        if piece.published:
            published, which = Summary.of(piece.published), np.arange(len(piece))
        elif minutes := self._minutes_of(piece):
            mine, which = mine.by(MINUTE), minutes.seq.searchsorted(piece.seqs, "right") - 1
            published, which = minutes[which[0] : which[-1] + 1], which - which[0]
        else:
            return np.zeros(block.codes.shape, bool)
        # A later rigfuse may publish more values, or spell a unit otherwise.
        rows = {name: row for row, name in enumerate(then.names)}
        known = np.array([name in rows for name in block.layout.names])
        picked = [rows.get(name, 0) for name in block.layout.names]
        mean, least, greatest, expanded, quality, usable = (
            getattr(published, key)[picked]
            for key in ("mean", "least", "greatest", "expanded", "quality", "usable")
        )
        slack = MOVED * expanded + 1e-9 * np.fmax(abs(least), abs(greatest))
        differs = (mine.least < least - slack) | (mine.greatest > greatest + slack) | (mine.usable > usable)
        whole = (abs(mine.mean - mean) > slack) | (abs(mine.expanded - expanded) > RESTATED * expanded)
        whole |= (mine.quality < quality) | (mine.usable != usable)
        differs |= whole & (mine.scans == published.scans)
        return (differs & known[:, None])[:, which] & (block.quality != BAD)

    def _minutes_of(self, piece: Piece) -> Summary | None:
        seq = int(piece.seqs[0])
        if not (self._minutes and seq in self._minutes[0]):
            if not (part := self.record.part_of(seq, int(piece.readings.time[0]))):
                return None
            try:
                self._minutes = range(part.first, part.last + 1), self.record.archive.minutes(part)[1]
            except GoneError:
                return None
        return self._minutes[1]
