"""Recorded raw readings, by the channels of today's rig file."""

from collections.abc import Collection, Iterable

import numpy as np

from ..config import Fault, Readings, Rig
from ..records.export import Stretch
from ..records.piece import Piece
from ..records.scan import iso_time
from ..records.tables.exported import Scaling, rescaling, scaling_of

WHICH_SCALING = '"corrected" if the old was a mistake, or "recorded" if the instrument has changed since'


def new_scale(rig: Rig, stretches: Iterable[Stretch], channels: Collection[str] = ()) -> str:
    """The first channel whose raw readings meant something else then, in words. Empty if there is none."""
    for stretch in stretches:
        for name, then in stretch.scalings.items():
            if name in (channels or rig.channels) and then != (now := scaling_of(rig.channels[name])):
                return f"channel {name} was {then} at {iso_time(stretch.start)}, and is {now}"
    return ""


class AsToday:
    """A channel that the rig did not have is empty."""

    def __init__(self, rig: Rig, scaling: Scaling) -> None:
        self._rig, self._scaling = rig, scaling
        self._stretch: Stretch | None = None

    def readings(self, piece: Piece) -> Readings:
        if not self._stretch or self._stretch.setup.rig_file != piece.setup.rig_file:
            self._stretch = Stretch(piece.setup, 0, 0, 0)
        then, known = piece.readings, {name: row for row, name in enumerate(self._stretch.channels)}
        rows = np.array([known.get(name, -1) for name in self._rig.channels], int)
        raw, faults, age, fresh = then.raw[rows], then.faults[rows], then.age[rows], then.fresh[rows]
        raw[rows < 0], faults[rows < 0], age[rows < 0], fresh[rows < 0] = np.nan, Fault.EMPTY, 0, False
        for row, (name, table) in enumerate(self._rig.channels.items()):
            if self._scaling == "recorded" and name in known:
                try:
                    raw[row] = rescaling(table, self._stretch.scalings[name])(raw[row])
                except ValueError:
                    faults[row] = Fault.WRONG_UNIT
        return Readings(then.time, then.clock, raw, faults, age, fresh)
