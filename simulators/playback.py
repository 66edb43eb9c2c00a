"""A recording, served in place of physics."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence

from ..config import InputError, Readings, Rig

log = logging.getLogger(__name__)


class Playback:
    """Plays at the recording's own pace times `speed`, from the first time that anything is read."""

    def __init__(
        self, rig: Rig, recording: Callable[[], Iterator[Readings]], speed: float = 1.0, loop: bool = False
    ) -> None:
        # Read through once, so that a fault in the file is reported now and not in mid-run.
        if not sum(len(block) for block in recording()):
            raise InputError("the recording has no rows")
        self._rig = rig
        self._speed = speed
        self._rows = _timed_rows(recording, loop, rig.period)
        _, self._row = next(self._rows)
        self._next = next(self._rows, None)
        self._started: float | None = None

    def read(self, channels: Sequence[str]) -> list[float]:
        self._started = self._started or time.monotonic()
        elapsed = (time.monotonic() - self._started) * self._speed
        while self._next and self._next[0] <= elapsed:
            self._row, self._next = self._next[1], next(self._rows, None)
            if not self._next:
                log.info("the recording has ended; its last row stays on the instruments")
        return [self._row[self._rig.rows[name]] for name in channels]


def _timed_rows(
    recording: Callable[[], Iterator[Readings]], loop: bool, period: float
) -> Iterator[tuple[float, list[float]]]:
    """Each row with its time from the start of play."""
    due, step = 0.0, period
    while True:
        previous = None
        for block in recording():
            for clock, row in zip(block.clock.tolist(), block.raw.T.tolist(), strict=True):
                if previous is not None and clock > previous:
                    step = clock - previous
                due += step if previous is not None else 0.0
                previous = clock
                yield due, row
        if not loop:
            return
        due += step
