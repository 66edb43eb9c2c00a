"""When to scan.

Slot n is at start + n × period on the monotonic clock, so lateness never adds up and a step of the wall
clock moves nothing. A slot that has wholly passed is counted as missed, never made up in a burst.
"""

import asyncio
import time
from dataclasses import dataclass

# The wall clock is taken to have stepped when it has moved this far against the monotonic one.
_STEP = 0.005


@dataclass(frozen=True)
class Slot:
    clock: float  # monotonic seconds
    time: int  # microseconds since 1970
    missed: int  # slots passed over since the one before


class Timeline:
    """The clock that scans are journalled with: monotonic seconds, carried on from the run before."""

    def __init__(self, last: tuple[float, int] | None, period: float) -> None:
        self._last = last  # the clock and the time of the last scan of that run
        self._period = period
        self._origin: tuple[float, float] | None = None

    def clock(self, slot: Slot) -> float:
        if self._origin is None:
            start = 0.0
            if self._last:
                clock, wall = self._last
                start = clock + max(self._period, (slot.time - wall) / 1e6)
            self._origin = start, slot.clock
        return round(self._origin[0] + (slot.clock - self._origin[1]), 6)


class Schedule:
    def __init__(self, period: float) -> None:
        self.period = period
        self._start = time.monotonic()
        self._index = -1
        self._origin = self._wall_origin()

    async def next(self) -> Slot:
        wanted = self._index + 1
        await asyncio.sleep(self._start + wanted * self.period - time.monotonic())
        self._index = max(wanted, int((time.monotonic() - self._start) / self.period))
        # Read twice, since a pause between reading the two clocks looks like a step.
        if all(abs(self._wall_origin() - self._origin) > _STEP * 1e6 for _ in range(2)):
            self._origin = self._wall_origin()
        offset = self._index * self.period
        return Slot(self._start + offset, self._origin + round(offset * 1e6), self._index - wanted)

    def _wall_origin(self) -> int:
        """What the wall clock, as it is now set, showed at slot 0."""
        return round((time.time() - (time.monotonic() - self._start)) * 1e6)
