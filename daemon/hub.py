"""Where scans are handed from their source to the outputs."""

import asyncio
from collections import deque

from ..config import Readings, Rig
from ..fusion import Pipeline, Results
from .health import Health
from .journal import Journal
from .scan import Layout, Scan, scans_of

# About this many of the newest values stay in memory, so an output that keeps up never reads the disk.
RECENT_VALUES = 8000


class Hub:
    def __init__(self, rig: Rig, journal: Journal, live: bool = True) -> None:
        self.rig = rig
        self.journal = journal
        self.live = live  # false when a recording is being published
        self.health = Health()
        self.pipeline = Pipeline(rig.plan)
        self.pipeline.restore(journal.recall("memory", {}))
        self.layout = Layout.of(rig)
        journal.register(self.layout, rig.text)
        self.cursors: dict[str, Cursor] = {}
        self._recent: deque[Scan] = deque(maxlen=max(2, RECENT_VALUES // len(self.layout.names)))
        self._arrival = asyncio.Event()

    @property
    def latest(self) -> Scan | None:
        return self._recent[-1] if self._recent else None

    def process(self, readings: Readings) -> Results:
        """Evaluate a block, journal its scans, and only then let the outputs see them."""
        results = self.pipeline.evaluate(readings)
        memory = self.pipeline.memory()
        for scan in scans_of(self.layout, self.journal.next_seq, results):
            self.journal.append(scan, memory)
            self._recent.append(scan)
        self.health.scans += len(readings)
        self._arrival.set()
        self._arrival.clear()
        return results

    async def newest_after(self, seq: int) -> Scan:
        """The newest scan, once there is one later than `seq`. For outputs that may skip."""
        while not self._recent or self._recent[-1].seq <= seq:
            await self._arrival.wait()
        return self._recent[-1]

    async def all_after(self, seq: int, limit: int) -> list[Scan]:
        """The scans that follow `seq`, in order, once there are any."""
        while self.journal.last_seq <= seq:
            await self._arrival.wait()
        if self._recent and self._recent[0].seq <= seq + 1:
            return [scan for scan in self._recent if scan.seq > seq][:limit]
        return self.journal.after(seq, limit)

    def cursor(self, name: str) -> "Cursor":
        return self.cursors.setdefault(name, Cursor(self, name))


class Cursor:
    """An output's place in the journal. A new output starts at the end."""

    def __init__(self, hub: Hub, name: str) -> None:
        self._hub = hub
        self._key = f"cursor:{name}"
        self.seq: int = hub.journal.recall(self._key, hub.journal.last_seq)
        hub.journal.remember(self._key, self.seq)
        self._moved = asyncio.Event()

    @property
    def backlog(self) -> int:
        return self._hub.journal.count_after(self.seq)

    async def pending(self, limit: int) -> list[Scan]:
        return await self._hub.all_after(self.seq, limit)

    def acknowledge(self, seq: int) -> None:
        """The other end has everything up to `seq`."""
        self.seq = seq
        self._hub.journal.remember(self._key, seq)
        self._moved.set()

    async def caught_up(self) -> None:
        while self.seq < self._hub.journal.last_seq:
            self._moved.clear()
            await self._moved.wait()
