"""Polls the devices side by side, and gathers their newest readings into a scan.

Invariants:
- Each device has a task of its own, so a slow one delays no other and no scan.
- A failed poll replaces the device's last reading at once. Otherwise a reading stands until `max_age`.
- A reading is `fresh` in the first scan that holds it, and in no other.
"""

import asyncio
import math
import time
from collections import deque
from contextlib import suppress

import numpy as np

from ..config import Fault, Readings, Rig
from ..drivers import DeviceError, Driver, Sample, create_drivers
from .health import Condition, Health
from .schedule import Slot
from .tasks import Backoff, race

# The part of a period that a scan waits for its devices.
PATIENCE = 0.8
MAX_QUEUE = 1000
LONGEST_PAUSE = 2.0
WARM_UP = 1.0


class Poller:
    def __init__(self, driver: Driver, rig: Rig, condition: Condition) -> None:
        self.driver = driver
        self.device = driver.device
        self.rows = np.array([rig.rows[name] for name in self.device.channels])
        self._condition = condition
        self._scan_period = rig.period
        self._held = self._failure(Fault.NO_REPLY)
        self._new: deque[Sample] = deque(maxlen=MAX_QUEUE if driver.queued else 1)
        self._wanted = asyncio.Event()
        self._answered: asyncio.Future[None] | None = None
        self._tried = asyncio.Event()
        self._due = -math.inf
        self._prompt = True  # its last poll ended in time for its scan
        self._backoff = Backoff(min(self.device.period, LONGEST_PAUSE), LONGEST_PAUSE)

    async def warm_up(self) -> None:
        """Connect, or wait for a streaming device's first word, so that the first scan finds it ready."""
        if self.driver.free_running:
            await self._tried.wait()
            return
        with suppress(DeviceError):
            async with self.driver.link.lock:
                await self.driver.link.open(self.device.table.timeout)

    def ask(self, slot: Slot) -> asyncio.Future[None] | None:
        """Start a poll if one is due. Returns its end, if that is worth the scan's waiting for."""
        half = self._scan_period / 2
        if self.driver.free_running or self._wanted.is_set() or slot.clock + half < self._due:
            return None
        on_time = slot.clock - self._due <= half
        self._due = (self._due if on_time else slot.clock) + self.device.period
        self._wanted.set()
        self._answered = asyncio.get_running_loop().create_future() if self._prompt else None
        return self._answered

    def take(self) -> tuple[Sample, bool]:
        """The reading for this scan, and whether it is new."""
        fresh = bool(self._new)
        if fresh:
            self._held = self._new.popleft()
        return self._held, fresh

    async def run(self) -> None:
        try:
            while True:
                if not self.driver.free_running:
                    await self._wanted.wait()
                started = time.monotonic()
                answered = await self._poll()
                self._prompt = time.monotonic() - started < PATIENCE * self._scan_period
                self._tried.set()
                if self._answered and not self._answered.done():
                    self._answered.set_result(None)
                if answered:
                    self._backoff.reset()
                else:
                    await asyncio.sleep(self._backoff.failed() - self._scan_period / 2)
                self._wanted.clear()
        finally:
            await self.driver.close()

    async def _poll(self) -> bool:
        try:
            sample = await self.driver.read()
        except DeviceError as error:
            self._condition.fails(str(error))
            self._new.append(self._failure(error.fault))
            return False
        if sample.problem:
            self._condition.fails(sample.problem)
        else:
            self._condition.works("answering")
        self._new.append(sample)
        return True

    def _failure(self, fault: Fault) -> Sample:
        return Sample([math.nan] * len(self.rows), [fault] * len(self.rows))


class Acquisition:
    def __init__(self, rig: Rig, health: Health) -> None:
        self._rig = rig
        self.pollers = [
            Poller(driver, rig, health.device(driver.device.name)) for driver in create_drivers(rig)
        ]

    async def run(self) -> None:
        """Until cancelled."""
        await race(asyncio.Event().wait(), *(poller.run() for poller in self.pollers))

    async def warm_up(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(WARM_UP):
                await asyncio.gather(*(poller.warm_up() for poller in self.pollers))

    async def scan(self, slot: Slot) -> Readings:
        if awaited := [end for poller in self.pollers if (end := poller.ask(slot))]:
            patience = slot.clock + PATIENCE * self._rig.period - time.monotonic()
            await asyncio.wait(awaited, timeout=max(patience, 0.0))

        count = len(self._rig.channels)
        raw, age = np.full(count, np.nan), np.zeros(count)
        faults, fresh = np.full(count, Fault.NO_DEVICE, np.uint8), np.zeros(count, bool)
        now = time.monotonic()
        for poller in self.pollers:
            rows = poller.rows
            sample, fresh[rows] = poller.take()
            age[rows] = round(now - sample.arrived, 3)
            if now - sample.arrived <= poller.device.max_age:
                raw[rows], faults[rows] = sample.values, sample.faults
            else:
                faults[rows] = [fault or Fault.STALE for fault in sample.faults]
        return Readings.single(slot.time, slot.clock, raw, faults, age, fresh)
