"""Which scans get a checkpoint: the models' memory before them, from which later scans can be computed again.

The first scan of each hour, era and setup has one. The archive takes what lies between two as one part, and
the journal deletes nothing until it has. So a small journal or a short retention makes them more frequent.
"""

import math

import orjson

from ... import __version__
from .format import Setup
from .progress import Tip
from .space import Space

HOUR = 3_600_000_000
# There is a checkpoint at least once in so many readings, which the archive holds in memory together.
PART_READINGS = 260_000  # an hour of the holdup example


class Checkpoints:
    def __init__(self, space: Space) -> None:
        self.afresh = True  # whether the models have begun anew since the newest one
        self._space = space
        self._newest: tuple[Setup, Tip] | None = None

    def take(self, before: Tip, tip: Tip, setup: Setup, size: int) -> bytes:
        """In JSON, for the scan at `tip`, which has `size` bytes. Empty if none is due."""
        same, since = self._newest or (None, tip)
        if same is setup and (tip.era, tip.time // HOUR) == (since.era, since.time // HOUR):
            most = min(PART_READINGS / (setup.layout.channels + 1), self._space.limit / 8 / size)
            longest = max(1.0, (self._space.table.retention or math.inf) / 4)
            if tip.seq - since.seq < most and tip.clock - since.clock < longest:
                return b""
        self._newest, afresh, self.afresh = (setup, tip), self.afresh, False
        memory = orjson.Fragment(before.memory)
        return orjson.dumps({"after": before.seq, "memory": memory, "afresh": afresh, "version": __version__})
