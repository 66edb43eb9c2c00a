"""The daemon's life: start, scan until told to stop, deliver what is left, close."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import replace

import numpy as np

from ..config import Rig
from .hub import Hub
from .journal import Journal
from .lock import claim
from .outputs import Outputs
from .polling import Acquisition
from .schedule import Schedule, Timeline
from .tasks import race

log = logging.getLogger("rigfuse")

SYNC_PERIOD = 0.5
DRAIN_TIME = 3.0


class Daemon:
    """Get one from `open_daemon`."""

    def __init__(self, hub: Hub, outputs: Outputs) -> None:
        self.hub = hub
        self._outputs = outputs
        self._acquisition = Acquisition(hub.rig, hub.health)

    async def run(self, stop: asyncio.Event) -> None:
        rig = self.hub.rig
        log.info("scanning %s every %g s from seq %d", rig.name, rig.period, self.hub.journal.next_seq)
        await race(stop.wait(), self._scan(), self._acquisition.run(), self._sync(), self._outputs.failure())
        await self._outputs.drain(DRAIN_TIME)
        log.info("stopped after %d scans, with %d missed", self.hub.health.scans, self.hub.health.missed)

    async def _scan(self) -> None:
        hub = self.hub
        await self._acquisition.warm_up()
        schedule = Schedule(hub.rig.period)
        last = hub.journal.reader.latest()
        timeline = Timeline(last and (float(last.readings.clock[0]), last.time), hub.rig.period)
        while True:
            slot = await schedule.next()
            readings = await self._acquisition.scan(slot)
            hub.process(replace(readings, clock=np.array([timeline.clock(slot)])))
            hub.health.missed += slot.missed
            hub.health.scan_seconds = time.monotonic() - slot.clock

    async def _sync(self) -> None:
        while True:
            await asyncio.sleep(SYNC_PERIOD)
            await asyncio.to_thread(self.hub.journal.sync)


@asynccontextmanager
async def open_daemon(rig: Rig) -> AsyncIterator[Daemon]:
    """Claim the state folder, open the journal and start the outputs."""
    with claim(rig.state_dir), closing(Journal(rig.state_dir)) as journal:
        hub = Hub(rig, journal)
        async with Outputs(hub, rig.outputs) as outputs:
            yield Daemon(hub, outputs)
