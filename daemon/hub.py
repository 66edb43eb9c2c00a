"""Where scans are handed from their source to the outputs."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

from ..calibration.in_force import CurvesInForce
from ..config import InputError, Readings, Rig
from ..drivers import Driver
from ..fusion import Pipeline, Results
from ..records.journal.format import DamagedError
from ..records.journal.writer import Journal
from ..records.scan import Layout, Scan, scans_of
from .alarms import Alarms
from .health import Health
from .retracing import relearn

log = logging.getLogger("rigfuse")

# About this many of the newest values stay in memory, so an output that keeps up never reads the disk.
RECENT_VALUES = 8000
REPORT_PERIOD = 600.0
# Scanning has stalled when this many periods, and at least this many seconds, pass with no scan.
STALL_PERIODS, STALL_SECONDS = 3, 3.0
# With a period up to this, a chore can wait for the next scan.
SHORT_PERIOD = 0.1


@dataclass(frozen=True)
class StagedRig:
    """A rig, made ready to scan."""

    rig: Rig
    layout: Layout
    pipeline: Pipeline
    curves: CurvesInForce

    @classmethod
    def of(cls, rig: Rig, before: StagedRig | None = None, live: bool = True) -> StagedRig:
        layout = Layout.of(rig)
        # With the same values, the newest scan stays on display: a slow rig's next one is minutes away.
        if before and (vars(layout), rig.plan.coverage) == (vars(before.layout), before.rig.plan.coverage):
            layout = before.layout
        stage = cls(rig, layout, Pipeline(rig.plan), CurvesInForce(rig, live))
        stage.curves.refresh(stage.pipeline)
        for notice in rig.plan.notices:
            log.warning("%s: %s", rig.path, notice)
        return stage


class Hub:
    """`rig`, `layout` and `pipeline` change on a reload."""

    def __init__(self, rig: Rig, journal: Journal, live: bool = True) -> None:
        self.journal = journal
        self.live = live  # false when a recording is being published
        self.health = Health(journal=journal.condition)
        self.drivers: Callable[[], list[Driver]] = list  # those that are polled now
        self.alarms = Alarms(rig.state_dir)
        self.cursors: dict[str, Cursor] = {}
        self._recent: deque[Scan] = deque()
        self._arrived, self._period = time.monotonic(), rig.period  # of the newest scan
        self._arrival = asyncio.Event()
        self._resting: dict[asyncio.Event, float] = {}  # each with the time from which a scan sets it
        self._lull = asyncio.Event()
        self._lull.set()
        self._lull_by = 0.0
        stage = StagedRig.of(rig, live=live)
        relearn(stage.pipeline, journal.reader, rig, journal.last_seq)
        stage.pipeline.restore(journal.memory())
        self.switch(stage)

    def show(self, stage: StagedRig) -> None:
        """Let outputs be set up for a rig, while scanning stays with the one before."""
        self.rig, self.layout, self.pipeline = stage.rig, stage.layout, stage.pipeline

    def switch(self, stage: StagedRig) -> None:
        """Evaluate with this rig from now on."""
        self.show(stage)
        self.stage = stage
        if self.live:  # a recording raises none
            self.alarms.configure(stage.rig.alarms)
        self.journal.register(stage.layout, stage.rig.text, stage.curves.describe(), afresh=True)
        self.journal.space.table, self.journal.progress.period = stage.rig.journal, stage.rig.period
        self._recent = deque(self._recent, max(2, RECENT_VALUES // len(stage.layout.names)))

    def refresh_curves(self) -> None:
        stage = self.stage
        if stage.curves.refresh(stage.pipeline):
            self.journal.register(stage.layout, stage.rig.text, stage.curves.describe())

    @property
    def latest(self) -> Scan | None:
        """The newest scan. It always has `layout`, so there is none just after a reload that changes that."""
        return self._recent[-1] if self._recent and self._recent[-1].layout is self.layout else None

    @property
    def age(self) -> float:
        """Seconds since the newest scan, or since the start."""
        return time.monotonic() - self._arrived

    @property
    def stall_time(self) -> float:
        return max(STALL_PERIODS * max(self._period, self.stage.rig.period), STALL_SECONDS)

    @property
    def stalled(self) -> bool:
        """Whether the newest scan is too old to be shown as live."""
        return self.age > self.stall_time

    def process(self, readings: Readings) -> Results:
        """Evaluate a block, journal its scans, and only then let the outputs see them."""
        stage, journal = self.stage, self.journal
        results = stage.pipeline.evaluate(readings)
        self._recent += journal.extend(
            scans_of(stage.layout, journal.next_seq, results), stage.pipeline.memory()
        )
        if self.alarms.states:
            self.alarms.judge(self._recent[-1])
        self._arrived, self._period = time.monotonic(), stage.rig.period
        self.health.scans += len(readings)
        self._wake()
        for woken, until in self._resting.items():
            if until <= self._arrived:
                woken.set()
        return results

    async def rest(self, seconds: float) -> None:
        """Sleep, and on a fast rig go on until a scan has ended. Waking costs more than most chores do."""
        # A pause of about one period would skip a scan.
        if not (self.live and self._period <= min(SHORT_PERIOD, seconds / 1.5)):
            return await asyncio.sleep(seconds)
        woken = asyncio.Event()
        self._resting[woken] = time.monotonic() + seconds
        timer = asyncio.get_running_loop().call_later(seconds + self._period, woken.set)
        try:
            await woken.wait()
        finally:
            timer.cancel()
            del self._resting[woken]

    @contextmanager
    def scanning(self) -> Iterator[None]:
        """Bulk work stands back for a scan, for half a period at most.

        A scan needs many turns of the event loop, and would otherwise share each with a slice of a backlog.
        """
        self._lull.clear()
        self._lull_by = time.monotonic() + min(self.stage.rig.period / 2, 0.1)
        try:
            yield
        finally:
            self._lull.set()

    async def give_way(self) -> None:
        """Call it before each slice of bulk work."""
        await asyncio.sleep(0)
        if not self._lull.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(self._lull_by - time.monotonic()):
                    await self._lull.wait()

    async def maintain(self) -> None:
        """One round of the journal's upkeep, off the event loop."""
        journal, loop = self.journal, asyncio.get_running_loop()
        journal.on_unlock = lambda: loop.call_soon_threadsafe(self._flush)
        await asyncio.to_thread(journal.maintain)
        self._flush()
        for name, seq in journal.progress.cursors.items():
            if seq >= journal.deleted_through:
                continue
            if name in self.cursors:
                self.cursors[name].skip(journal.deleted_through)
            else:
                journal.progress.cursors[name] = journal.deleted_through

    def _flush(self) -> None:
        self.journal.flush()
        self._wake()

    def _wake(self) -> None:
        self._arrival.set()
        self._arrival.clear()

    async def newest_after(self, seq: int) -> Scan:
        """The newest scan, once there is one later than `seq`. For outputs that may skip."""
        while (scan := self.latest) is None or scan.seq <= seq:
            await self._arrival.wait()
        return scan

    async def reached(self, seq: int) -> None:
        """Wait until the journal has released a scan."""
        while self.journal.last_seq < seq:
            await self._arrival.wait()

    async def all_after(self, seq: int, limit: int) -> list[Scan]:
        """The scans that follow `seq`, in order, once there are any. Their seqs are consecutive."""
        problem = ""
        while True:
            await self.reached(seq + 1)
            recent, last = self._recent, self.journal.last_seq
            if recent and (start := seq + 1 - recent[0].seq) >= 0:
                return list(islice(recent, start, start + min(limit, last - seq)))
            await self.give_way()
            try:
                scans = await asyncio.to_thread(self.journal.after, seq, limit)
            except DamagedError:
                scans = []  # the journal's upkeep reports and repairs it
            except InputError as error:
                if str(error) != problem:
                    log.warning("journal: %s", error)
                scans, problem = [], str(error)
            if scans:
                return [scan for i, scan in enumerate(scans) if scan.seq == scans[0].seq + i]
            await self._arrival.wait()

    def cursor(self, name: str) -> Cursor:
        if name not in self.cursors:
            self.cursors[name] = Cursor(self, name)
            self.journal.followers.add(name)
        return self.cursors[name]

    def retire(self, name: str) -> None:
        """An output has left the rig. Its place is kept for its return, but holds no scan back."""
        self.cursors.pop(name, None)
        self.journal.followers.discard(name)
        self.health.outputs.pop(name, None)


class Cursor:
    """An output's place in the journal. A new output starts at the end."""

    def __init__(self, hub: Hub, name: str) -> None:
        self._hub = hub
        self._name = name
        self._progress = hub.journal.progress
        self._progress.cursors.setdefault(name, hub.journal.last_seq)
        self._moved = asyncio.Event()
        self._reported = -math.inf

    @property
    def seq(self) -> int:
        return self._progress.cursors[self._name]

    @property
    def backlog(self) -> int:
        """How many scans wait. It reads no disk."""
        return self._progress.issued(self.seq, self._progress.tip.seq)

    async def pending(self, limit: int) -> list[Scan]:
        scans = await self._hub.all_after(self.seq, limit)
        if scans[0].seq > self.seq + 1:
            self.skip(scans[0].seq - 1)
        return scans

    def acknowledge(self, seq: int) -> None:
        """The other end has everything up to `seq`."""
        self._progress.cursors[self._name] = max(seq, self.seq)
        self._moved.set()

    def skip(self, seq: int) -> None:
        """The journal no longer has the scans up to `seq`. Count those that were not delivered."""
        if lost := self._progress.issued(self.seq, seq):
            condition = self._hub.health.output(self._name)
            condition.lost += lost
            if time.monotonic() - self._reported > REPORT_PERIOD:
                self._reported = time.monotonic()
                log.error(
                    "%s: %d undelivered scans up to seq %d are not in the journal; %d lost since the start",
                    *(self._name, lost, seq, condition.lost),
                )
        self.acknowledge(seq)

    async def caught_up(self) -> None:
        while self._progress.issued(self.seq, self._progress.next_seq - 1):
            self._moved.clear()
            await self._moved.wait()
