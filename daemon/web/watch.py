"""Follows the scans, to know whether the newest one is live."""

import time

import numpy as np
from prometheus_client import Histogram

from ...fusion.flags import BAD
from ..hub import Hub
from ..scan import Scan
from .replies import RefusedError

# Scanning has stalled when this many periods, and at least this many seconds, pass with no scan.
STALL_PERIODS, STALL_SECONDS = 3, 3.0

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Watch:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._rig = hub.rig
        self._limit = max(STALL_PERIODS * hub.rig.period, STALL_SECONDS)
        self._since = time.monotonic()
        self._last_bad = np.zeros(len(hub.layout.names), np.int64)
        # Only scans that arrive from now on: one from before a reload is of another rig.
        self._seq = hub.latest.seq if hub.latest else 0
        self.scan: Scan | None = None
        self.durations = Histogram(
            "rigfuse_scan_duration_seconds",
            "From a scan's slot until it was journalled.",
            ["rig"],
            buckets=_BUCKETS,
            registry=None,
        )

    async def run(self) -> None:
        while True:
            self._take(await self._hub.newest_after(self._seq))

    def _take(self, scan: Scan | None) -> None:
        if scan is None or scan.seq <= self._seq:
            return
        self._seq = scan.seq
        # After a reload, and until this watch is replaced, scans are of another rig.
        if self._hub.rig is self._rig:
            self.scan, self._since = scan, time.monotonic()
            self._last_bad[scan.quality == BAD] = scan.seq
            self.durations.labels(self._rig.name).observe(self._hub.health.scan_seconds)

    @property
    def age(self) -> float | None:
        """Seconds since the newest scan arrived."""
        return round(time.monotonic() - self._since, 3) if self.scan else None

    @property
    def state(self) -> str:
        if time.monotonic() - self._since > self._limit:
            return "stalled"
        return "scanning" if self.scan else "starting"

    def live_scan(self) -> Scan:
        """Refuses, where the newest scan would pass old values off as good."""
        # In the moment between a scan's arrival and `run` hearing of it, the hub is ahead.
        self._take(self._hub.latest)
        if self.scan is None:
            raise RefusedError(503, "there is no scan yet")
        if self.state != "scanning":
            raise RefusedError(503, f"scanning has stalled; the last scan was {self.age:.0f} s ago")
        return self.scan

    def last_bad(self) -> dict[str, int]:
        """The last scan in which each value was bad, if that was lately. A page sees only some scans."""
        if self.scan is None:
            return {}
        lately = max(1, self.scan.seq - 2 * self._limit / self._rig.period)
        rows = np.flatnonzero(self._last_bad >= lately)
        return {self.scan.layout.names[row]: int(self._last_bad[row]) for row in rows}
