"""A past range, computed with the rig file and the calibrations of today, beside what was published."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from ..calibration.in_force import open_pipeline
from ..config import Rig
from ..config.errors import FieldError, InputError, suggestion
from ..fusion import Pipeline
from ..fusion.models.total import Total
from ..records.export import stretches_of, way_between
from ..records.piece import Piece
from ..records.record import Gone, Record
from ..records.scan import Layout
from ..records.scan_block import ScanBlock
from ..records.tables.exported import Scaling
from .as_today import WHICH_SCALING, AsToday, new_scale
from .export import check_range
from .recorded import Rerun, blocks, earlier_scans, split, totals_of
from .scan_output import PLAIN_CSV, FileStyle, RowProgress, open_writer


@dataclass
class Moved:
    """How a value's new numbers stand to the published ones, in its unit of today."""

    name: str
    unit: str
    total: bool
    compared: int = 0  # scans on which it is usable in both
    beyond: int = 0  # of those: moved by more than the published expanded uncertainty
    requalified: int = 0  # scans on which its quality is another
    shifts: float = 0.0  # summed
    largest: float = 0.0
    ratio: float = 0.0  # the largest of a shift to that uncertainty
    last: tuple[float, float] | None = None  # published, and new

    def add(self, old: np.ndarray, new: np.ndarray, expanded: np.ndarray) -> None:
        both = np.isfinite(old + new)
        if not both.any():
            return
        old, new, expanded = old[both], new[both], expanded[both]
        shift = np.where(abs(new - old) > 1e-9 * abs(old) + 1e-6 * expanded, new - old, 0.0)
        self.compared += len(shift)
        self.beyond += int(np.count_nonzero(abs(shift) > expanded))
        self.shifts += float(shift.sum())
        self.largest = max(self.largest, float(shift[abs(shift).argmax()]), key=abs)
        with np.errstate(all="ignore"):
            self.ratio = max(self.ratio, float(np.where(shift, abs(shift) / expanded, 0.0).max()))
        self.last = float(old[-1]), float(new[-1])


@dataclass(frozen=True)
class Recomputed:
    count: int
    span: tuple[int, int]
    moved: tuple[Moved, ...]
    gone: tuple[Gone, ...]
    from_archive: int  # scans whose published values were themselves computed again
    totals_known: bool  # False if they had to count from zero


def recompute(
    rig: Rig,
    output: BinaryIO | None = None,
    *,
    from_: int | None = None,
    to: int | None = None,
    values: Sequence[str] = (),
    scaling: Scaling | None = None,
    style: FileStyle = PLAIN_CSV,
    progress: RowProgress = lambda done, rows: None,
) -> Recomputed:
    """Totals go on from what was published at the range's start. Nothing on record is changed."""
    check_range(from_, to)
    rerun, units, whole = Rerun(rig), rig.plan.units, Layout.of(rig)
    for name in (name for name in values if name not in units):
        raise FieldError("value", f'"{name}" is not a value of {rig.path}.{suggestion(name, units)}')
    if not (stretches := stretches_of(rerun.record, from_, to)):
        gone = "".join(f"; {each}" for each in rerun.record.gone(from_, to))
        raise InputError(f"{rig.state_dir}: has no scans in that time{gone}")
    if scaling is None and (change := new_scale(rig, stretches)):
        raise FieldError("scaling", f"is needed: {change}. Give {WHICH_SCALING}")
    names = tuple(dict.fromkeys(values or units))
    rows, layout = (
        [*map(whole.names.index, names)],
        Layout(rig.name, names, tuple(units[n].text for n in names), 0),
    )
    totals = totals_of(rig)
    moved = [Moved(name, units[name].text, name in totals) for name in names]

    today, count, archived, known, end = _Today(rig, scaling), 0, 0, True, 0
    first, last = stretches[0].first_seq, stretches[-1].last_seq
    with ExitStack() as stack:
        writer = output and stack.enter_context(open_writer(output, style, layout, (), rig.time_zone))
        for piece, published in blocks(rig, from_, to, last):
            if not count:
                known = today.begin(piece, rerun if totals else None)
            block = today.evaluate(piece)
            block = replace(block, layout=layout, numbers=block.numbers[:, rows], codes=block.codes[rows])
            _compare(moved, published, block)
            if writer:
                writer.write(block)
            count, end = count + len(piece), int(block.times[-1])
            archived += len(piece) * (piece.published is None)
            progress((piece.seqs[-1] - first + 1) / (last - first + 1), count)
    gone = tuple(rerun.record.gone(from_, to))
    return Recomputed(count, (stretches[0].start, end), tuple(moved), gone, archived, known)


def _compare(moved: Sequence[Moved], published: ScanBlock, block: ScanBlock) -> None:
    then = {name: row for row, name in enumerate(published.layout.names)}
    was, now = published.quality, block.quality
    for row, each in enumerate(moved):
        if (old := then.get(each.name)) is None or not (
            way := way_between(published.layout.units[old], each.unit)
        ):
            continue
        value, _, expanded = published.numbers[:3, old] * way[0]
        each.add(value + way[1], block.numbers[0, row], expanded)
        each.requalified += int(np.count_nonzero(was[old] != now[row]))


class _Today:
    """Today's pipeline, which begins anew wherever the daemon's did."""

    def __init__(self, rig: Rig, scaling: Scaling | None) -> None:
        self._rig, self._layout = rig, Layout.of(rig)
        self._pipeline = open_pipeline(rig)
        self._readings = AsToday(rig, scaling or "recorded").readings

    def begin(self, piece: Piece, rerun: Rerun | None) -> bool:
        first, near = int(piece.seqs[0]), int(piece.readings.time[0])
        for earlier in Record(self._rig.state_dir).before(first, earlier_scans(self._rig), near):
            for each in split(earlier, len(self._layout.names)):
                self.evaluate(each)
        known = rerun.go_to(piece) if rerun else True
        pairs = zip(self._pipeline.steps, Pipeline(self._rig.plan).steps, strict=True)
        self._pipeline.steps = tuple(
            fresh if isinstance(step.model, Total) else step for step, fresh in pairs
        )
        if known and rerun and rerun.pipeline:
            self._pipeline.restore(rerun.pipeline.memory())
        return known or first == 1

    def evaluate(self, piece: Piece) -> ScanBlock:
        if piece.checkpoint and piece.checkpoint.afresh:
            before, self._pipeline = self._pipeline, open_pipeline(self._rig)
            self._pipeline.inherit(before)
            self._pipeline.restore(before.memory())
        return ScanBlock.of(self._layout, piece.seqs, self._pipeline.evaluate(self._readings(piece)))
