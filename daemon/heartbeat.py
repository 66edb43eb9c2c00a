"""A gateway that has lost its instruments may go on answering with their last values. Its heartbeat stops."""

import math
from dataclasses import dataclass, replace

from ..config import Fault
from ..config.rig import Device
from ..drivers import Sample


@dataclass
class _Beat:
    changed: float  # or when the watch began
    value: float = math.nan
    seen: float = -math.inf
    proven: bool = False

    def note(self, value: float, now: float, longest_gap: float) -> None:
        if now - self.seen > longest_gap:  # it may have changed early in the gap, and then stopped
            self.changed, self.proven = now, False
        elif value != self.value:
            self.changed, self.proven = now, True
        self.value, self.seen = value, now


class Heartbeats:
    """A device's readings stand only while each of its heartbeat channels is seen to change."""

    def __init__(self, device: Device) -> None:
        self._limits = {
            i: (name, table.heartbeat)
            for i, (name, table) in enumerate(device.channels.items())
            if table.heartbeat
        }
        self._max_age = device.max_age
        self._beats: dict[int, _Beat] = {}

    def judge(self, sample: Sample) -> Sample:
        if not self._limits:
            return sample
        problem, alive, now = sample.problem, True, sample.arrived
        for i, (name, limit) in self._limits.items():
            beat = self._beats.setdefault(i, _Beat(now))
            if math.isfinite(sample.values[i]):
                beat.note(sample.values[i], now, max(limit, self._max_age))
            if stopped := now - beat.changed > limit:
                problem = problem or f"its heartbeat, {name}, has not changed for {limit:g} s"
            alive &= beat.proven and not stopped
        if alive:
            return sample
        faults = [fault if Fault(fault).spoils else Fault.STALE for fault in sample.faults]
        return replace(sample, values=[math.nan] * len(faults), faults=faults, problem=problem)
