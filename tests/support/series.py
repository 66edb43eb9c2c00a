"""Runs of scans, for models with a memory."""

from dataclasses import replace

import numpy as np

from rigfuse.config import Readings
from rigfuse.fusion import Pipeline


def series(rig, clock=None, fresh=None, **raw):
    """Readings by channel. Where `fresh`, also by channel, is false, the reading before is held."""
    values = np.array(np.broadcast_arrays(*(np.asarray(raw[name], float) for name in rig.channels)))
    new = np.ones(values.shape, bool)
    for name, mask in (fresh or {}).items():
        new[rig.rows[name]] = mask
    taken = np.maximum.accumulate(np.where(new, np.arange(values.shape[1]), 0), axis=1)
    return replace(Readings.of(np.take_along_axis(values, taken, axis=1), clock), fresh=new)


class Run:
    """What a pipeline publishes over some readings, taken in blocks of `block` scans."""

    def __init__(self, rig, readings, block=None, pipeline=None):
        self.pipeline = pipeline or Pipeline(rig.plan)
        size = block or len(readings)
        blocks = [self.pipeline.evaluate(readings[i : i + size]) for i in range(0, len(readings), size)]
        self.numbers = np.concatenate([each.numbers[:3] for each in blocks], axis=2)
        self.qualities = np.concatenate([each.quality for each in blocks], axis=1)
        self._size, self._blocks = size, blocks

    def value(self, name):
        return self.numbers[0, self.pipeline.row[name]]

    def u(self, name):
        return self.numbers[1, self.pipeline.row[name]]

    def expanded(self, name):
        return self.numbers[2, self.pipeline.row[name]]

    def state(self, name, scan=-1):
        """The quality, then the flags."""
        row, scan = self.pipeline.row[name], scan % self.numbers.shape[2]
        flags = self._blocks[scan // self._size].flags_at(scan % self._size).get(row, [])
        return [("good", "uncertain", "bad")[self.qualities[row, scan]], *flags]
