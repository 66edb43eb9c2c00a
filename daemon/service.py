"""The daemon's life: start, scan until told to stop, deliver what is left, close."""

import asyncio
import gc
import logging
import math
import sys
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing

from ..config import Fault, InputError, Readings, Rig, load_rig
from ..records.archive.keeper import Keeper
from ..records.journal.writer import Journal
from .hub import Hub, StagedRig
from .lock import claim
from .outputs import Outputs, output_class
from .polling import Acquisition
from .rig_changes import log_rig
from .schedule import Schedule, Slot
from .tasks import race

log = logging.getLogger("rigfuse")

SYNC_PERIOD = 0.5
CURVES_PERIOD = 0.95  # so that a rig with a period of 1 s looks before every scan
DRAIN_TIME = 3.0
# The log tells of missed scans once there are this many more, and this many seconds have passed.
NOTED_MISSES, MISSES_PERIOD = 10, 60.0


class Daemon:
    """Get one from `open_daemon`."""

    def __init__(self, hub: Hub, outputs: Outputs, keeper: Keeper) -> None:
        self.hub = hub
        self._keeper = keeper
        self._outputs = outputs
        self._acquisition = Acquisition(hub.rig, hub.health)
        hub.drivers = lambda: [poller.driver for poller in self._acquisition.pollers]
        self._schedule: Schedule | None = None
        self._missed_noted = -math.inf, 0
        self._scanning = asyncio.Lock()  # held from a scan's slot until it is journalled

    async def run(self, stop: asyncio.Event) -> None:
        hub, health = self.hub, self.hub.health
        log.info("scanning %s every %g s from seq %d", hub.rig.name, hub.rig.period, hub.journal.next_seq)
        if not self._acquisition.pollers:
            log.warning("%s: no channel has a device, so nothing is measured", hub.rig.path)
        await race(
            stop.wait(),
            self._scan(),
            self._acquisition.run(),
            self._upkeep(),
            self._archive(),
            self._mind_alarms(),
            self._outputs.failure(),
        )
        await hub.maintain()
        await hub.alarms.sync()
        await self._outputs.drain(DRAIN_TIME)
        log.info("stopped after %d scans, with %d missed", health.scans, health.missed)

    async def reload(self) -> bool:
        """Take up the rig file as it is now, between two scans. False if it is refused. One at a time."""
        hub, health = self.hub, self.hub.health
        try:
            stage = await asyncio.to_thread(_prepare, hub.stage)
            async with self._outputs.changing_to(stage), self._scanning:
                self._switch(stage)
        except Exception as error:
            # Whatever a new file sets off, the rig that works must go on.
            health.reload_problem = str(error)
            log.error(
                "not reloaded; the rig runs as it was. %s", error, exc_info=not isinstance(error, InputError)
            )
            return False
        await asyncio.to_thread(hub.journal.save_cursors)
        await asyncio.to_thread(log_rig, stage.rig)
        health.reloads, health.reload_problem = health.reloads + 1, ""
        log.info("reloaded %s", stage.rig.path)
        return True

    def _switch(self, stage: StagedRig) -> None:
        # First, so that a model that cannot take up its memory refuses the file with nothing changed.
        stage.pipeline.inherit(self.hub.stage.pipeline)
        stage.pipeline.restore(self.hub.journal.memory())
        self._acquisition.reload(stage.rig)
        self.hub.switch(stage)
        if self._schedule:
            self._schedule.change(stage.rig.period)

    async def _scan(self) -> None:
        hub = self.hub
        await self._acquisition.warm_up()
        self._schedule = schedule = Schedule(hub.stage.rig.period)
        refreshed = time.monotonic()
        while True:
            slot = await schedule.next()
            async with self._scanning:
                with hub.scanning():
                    if slot.clock - refreshed >= CURVES_PERIOD:
                        hub.refresh_curves()
                        refreshed = slot.clock
                    readings = await self._acquisition.scan(slot)
                    hub.process(self._dated(readings, slot))
            self._count_missed(slot.missed)
            hub.health.scan_seconds = time.monotonic() - slot.clock

    def _dated(self, readings: Readings, slot: Slot) -> Readings:
        timeline = self.hub.journal.progress.timeline
        clock = timeline.clock(slot.clock, slot.asleep)
        # A sheet's date may be ahead of UTC's.
        if timeline.is_behind(slot.time / 1e6, clock, self.hub.stage.curves.newest / 1e6 - 2 * 86400):
            readings.faults[readings.faults == 0] = Fault.CLOCK_BEHIND
        readings.clock[0] = clock
        return readings

    def _count_missed(self, missed: int) -> None:
        health, now = self.hub.health, time.monotonic()
        health.missed += missed
        when, before = self._missed_noted
        if health.missed - before >= NOTED_MISSES and now - when > MISSES_PERIOD:
            log.warning(
                "%d scans were missed, %d since the start: the host was too busy, or held the daemon up",
                *(health.missed - before, health.missed),
            )
            self._missed_noted = now, health.missed

    async def _mind_alarms(self) -> None:
        hub = self.hub
        while True:
            await self._next_round()
            hub.alarms.judge_health(hub.health, hub.stalled)
            await hub.alarms.sync()

    async def _archive(self) -> None:
        while True:
            self._keeper.rig = self.hub.stage.rig
            more = self._keeper.is_due and await asyncio.to_thread(self._keeper.work)
            await (asyncio.sleep(SYNC_PERIOD / 10) if more else self._next_round())

    async def _upkeep(self) -> None:
        while True:
            started = time.monotonic()
            await self.hub.maintain()
            late = time.monotonic() - started > SYNC_PERIOD / 2
            await (asyncio.sleep(SYNC_PERIOD / 10) if late else self._next_round())

    async def _next_round(self) -> None:
        """The chores all wake together."""
        await self.hub.rest(SYNC_PERIOD - time.monotonic() % SYNC_PERIOD)


def _prepare(running: StagedRig) -> StagedRig:
    """The slow part of a reload, for a worker thread."""
    rig = load_rig(running.rig.path)
    for key in ("name", "state_dir"):
        if getattr(rig, key) != getattr(running.rig, key):
            raise InputError(f"{rig.path}: rig.{key}: cannot change while the daemon runs. Restart it")
    for section in rig.outputs:
        output_class(section)
    return StagedRig.of(rig, running)


@asynccontextmanager
async def open_daemon(rig: Rig, trust_clock: bool = False) -> AsyncIterator[Daemon]:
    """Claim the state folder, open the journal and start the outputs."""
    values = len(rig.plan.units)
    with claim(rig.state_dir), closing(Journal(rig.state_dir, rig.journal, rig.period, values)) as journal:
        journal.progress.begin_timeline(trust_clock)
        hub = Hub(rig, journal)
        async with AsyncExitStack() as stack:
            keeper = stack.enter_context(closing(Keeper(journal, rig, hub.health.archive)))
            outputs = await stack.enter_async_context(Outputs(hub, rig.outputs))
            # A new output's place must be on the disk before the first scan that it is owed.
            await asyncio.to_thread(journal.save_cursors)
            await asyncio.to_thread(log_rig, rig)
            yield Daemon(hub, outputs, keeper)


def favour_scans() -> None:
    """Set up the interpreter of a process that is there to scan. Call it once the daemon is open."""
    # A scan gives up the interpreter at each system call, and a busy worker would keep it for 5 ms each time.
    sys.setswitchinterval(0.0005)
    # A full collection of the libraries' objects takes longer than a fast rig's period.
    gc.freeze()
