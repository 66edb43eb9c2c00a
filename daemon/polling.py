"""Polls the devices side by side, and gathers their newest readings into a scan.

Invariants:
- Each device has a task of its own, so a slow one delays no other and no scan.
- A device whose last poll was whole and prompt is polled without waking that task, if its driver can
  `begin` such a poll. The task takes over on any trouble, and always before the scan ends.
- Nothing that a driver raises gets past its poller.
- A failed poll replaces the device's last reading at once. Otherwise a reading stands until `max_age`.
- A reading is `fresh` in the first scan that holds it, and in no other.
"""

from __future__ import annotations

import asyncio
import logging
import math
import struct
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..config import Fault, Readings, Rig
from ..config.channels import ChannelTable
from ..config.devices.base import PolledTable
from ..config.rig import Device
from ..drivers import DeviceError, Driver, Link, NotAskedError, Sample, create_driver
from .health import DeviceCondition, Health
from .heartbeat import Heartbeats
from .schedule import Slot
from .tasks import Backoff, cancel

log = logging.getLogger("rigfuse")

# The part of a period that a scan waits for its devices.
PATIENCE = 0.8
MAX_QUEUE = 1000
LONGEST_PAUSE = 2.0
WARM_UP = 1.0


class Poller:
    def __init__(self, driver: Driver, condition: DeviceCondition, ended: Callable[[Poller], None]) -> None:
        self.driver = driver
        self.device = driver.device
        self.keeps_link = False  # open when it ends, for other devices
        self._condition = condition
        self._heartbeats = Heartbeats(self.device)
        self._trouble = ""  # which kind was logged last
        self._whole = False  # its last poll read every channel
        self._held = self._failure(Fault.NO_REPLY)
        self._new: deque[Sample] = deque(maxlen=MAX_QUEUE if driver.queued else 1)
        self._wanted = asyncio.Event()
        self._ended = ended  # told of the end of each poll that was asked for
        self._direct = False  # a poll is under way without the task
        self._tried = asyncio.Event()
        self._due = -math.inf
        self._scan_ends = 0.0  # when the scan that asked last stops waiting
        self._asked_late = False  # after that, which is no fault of the device
        self._resume = -math.inf  # when its pause after a failure ends
        self._prompt = True  # its last poll ended in time for its scan
        self._backoff = Backoff(min(self.device.period, LONGEST_PAUSE), LONGEST_PAUSE)

    async def warm_up(self) -> None:
        """Connect, or wait for a streaming device's first word, so that the first scan finds it ready."""
        if self.driver.free_running:
            await self._tried.wait()
            return
        with suppress(DeviceError):
            await self.driver.prepare()

    def ask(self, slot: Slot, scan_period: float) -> bool:
        """Start a poll if one is due. True if it is worth the scan's waiting for."""
        half = scan_period / 2
        if self.driver.free_running or self._wanted.is_set():
            return False
        if slot.clock + half < self._due or slot.clock + scan_period <= self._resume:
            return False
        period = scan_period if self.driver.listens else self.device.period
        on_time = slot.clock - self._due <= half
        self._due = (self._due if on_time else slot.clock) + period
        self._scan_ends = slot.clock + PATIENCE * scan_period
        self._asked_late = time.monotonic() > self._scan_ends
        self._direct = self._whole and self._prompt and self.driver.begin(self._direct_ended)
        if not self._direct:
            self._wanted.set()
        return self._prompt

    def _direct_ended(self, sample: Sample | None) -> None:
        if sample is None:
            self.hand_over()
        else:
            self._direct = False
            self._accept(self._heartbeats.judge(sample))
            self._ended(self)

    def hand_over(self) -> None:
        """Have the task finish a poll that was begun without it."""
        if self._direct:
            self._direct, self.driver.link.listener = False, None
            self._wanted.set()

    def take(self) -> tuple[Sample, bool]:
        """The reading for this scan, and whether it is new."""
        fresh = bool(self._new)
        if fresh:
            self._held = self._new.popleft()
        return self._held, fresh

    def forget(self) -> None:
        """Its readings are older than the monotonic clock knows."""
        self._new.clear()
        self._held, self._due = self._failure(Fault.STALE), -math.inf

    async def run(self, predecessors: Sequence[asyncio.Task[None]] = ()) -> None:
        """Until cancelled. It starts once the pollers that had its link have let go of it."""
        try:
            if predecessors:
                await asyncio.wait(predecessors)
            while self.driver.free_running:
                await self._poll()
                self._tried.set()
                await asyncio.sleep(self._resume - time.monotonic())
            while True:
                await self._wanted.wait()
                was_whole = self._whole
                await self._poll()
                if was_whole and not self._whole:
                    await self._insist()
                self._prompt = self._prompt if self._asked_late else time.monotonic() < self._scan_ends
                self._ended(self)
                self._wanted.clear()
        finally:
            if not self.keeps_link:
                await self._close()

    async def _insist(self) -> None:
        """Where polls are far apart, a lost reply or a connection that died idle need not cost a period."""
        table = self.device.table
        if not isinstance(table, PolledTable):
            return
        # Long enough for a late reply to pass, and for the trial that follows it.
        needed = table.longest_delay + 3 * table.timeout
        if needed + 2 * table.timeout <= PATIENCE * self.device.period:
            until = time.monotonic() + needed
            while not self._whole and time.monotonic() < until:
                await asyncio.sleep(table.timeout / 2)
                await self._poll()

    async def _poll(self) -> None:
        self._whole = False
        try:
            sample = await self.driver.read()
            if not len(sample.values) == len(sample.faults) == len(self.device.channels):
                raise ValueError("the sample does not have one value for each channel")
            sample = self._heartbeats.judge(sample)
        except NotAskedError as error:
            if not self._trouble:
                self._report("failing", str(error))
            if self.driver.free_running:  # nothing else would keep it from spinning
                self._back_off(error.fault)
            else:
                self._new.append(self._failure(error.fault))
        except DeviceError as error:
            self._report("failing", str(error))
            self._back_off(error.fault)
        except Exception as error:
            log.debug("device %s: the driver failed", self.device.name, exc_info=True)
            self._report("broken", f"its driver failed, and will start again: {error!r}")
            self.driver.link.drop()  # nothing is known of the state that it was left in
            self._back_off(Fault.BAD_REPLY)
        else:
            self._accept(sample)

    def _accept(self, sample: Sample) -> None:
        self._condition.rejected += sample.rejected
        self._new.append(sample)
        if sample.problem or not self._whole:  # else all this is as the poll before left it
            self._report("partly" if sample.problem else "", sample.problem)
            self._whole = not sample.problem
            self._backoff.reset()

    def _back_off(self, fault: Fault) -> None:
        self._new.append(self._failure(fault))
        self._resume = time.monotonic() + self._backoff.failed()

    def _report(self, trouble: str, problem: str) -> None:
        if not trouble:
            self._condition.works("answering")
        else:
            if trouble != self._trouble:
                self._condition.ok = None  # another kind of trouble is a change of state too
            self._condition.fails(problem)
        self._trouble = trouble

    async def _close(self) -> None:
        try:
            await self.driver.close()
        except Exception as error:
            log.warning("device %s: its driver failed to close: %r", self.device.name, error)
            await self.driver.link.close()

    def _failure(self, fault: Fault) -> Sample:
        count = len(self.device.channels)
        return Sample([math.nan] * count, [fault] * count)


class Acquisition:
    def __init__(self, rig: Rig, health: Health) -> None:
        self._health = health
        self._links: dict[str, Link] = {}
        self._tasks: dict[Poller, asyncio.Task[None]] = {}  # with those that are still closing
        self._running = False
        self._awaited: set[Poller] = set()  # by the scan in hand
        self._waiter: asyncio.Future[None] | None = None
        self.pollers: list[Poller] = []
        self.reload(rig)

    def reload(self, rig: Rig) -> None:
        """Scan `rig` from now on. Call it between two scans. If it raises, nothing has changed.

        A device that is read as before keeps its poller, its connection and its readings. The others
        start afresh, on links that remember which replies may still come.
        """
        devices = [device for device in rig.devices.values() if device.channels]
        old = {poller.device.name: poller for poller in self.pollers}
        kept = {d.name: old[d.name] for d in devices if d.name in old and _read_alike(old[d.name], d)}
        drivers = {d.name: create_driver(d, self._links) for d in devices if d.name not in kept}

        for name, poller in old.items():
            if name not in kept and (task := self._tasks.get(poller)):
                poller.keeps_link = any(other.driver.link is poller.driver.link for other in kept.values())
                task.cancel()
            if name not in kept and name not in drivers:
                self._health.devices.pop(name, None)
        self.pollers = [
            kept.get(d.name) or Poller(drivers[d.name], self._health.device(d.name), self._ended)
            for d in devices
        ]
        for poller, device in zip(self.pollers, devices, strict=True):
            poller.device = device
        for link in self._links.values():
            link.serve([poller.device for poller in self.pollers if poller.driver.link is link])
        self._rig = rig
        # A scan is gathered device by device, with one more place for the channels that have none.
        places = {name: i for i, name in enumerate(name for device in devices for name in device.channels)}
        order = [places.get(name, len(places)) for name in rig.rows]
        self._order = None if order and order == list(range(len(places))) else np.array(order, int)
        self._timeout = min((device.table.timeout for device in devices), default=0.0)
        if self._running:
            self._start()

    async def run(self) -> None:
        """Until cancelled."""
        self._running = True
        try:
            self._start()
            await asyncio.Event().wait()
        finally:
            self._running = False
            await cancel(self._tasks.values())

    def _start(self) -> None:
        leaving = {poller: task for poller, task in self._tasks.items() if poller not in self.pollers}
        for poller in self.pollers:
            if poller not in self._tasks:
                before = [task for other, task in leaving.items() if other.driver.link is poller.driver.link]
                self._tasks[poller] = asyncio.create_task(poller.run(before))
                self._tasks[poller].add_done_callback(lambda _, poller=poller: self._tasks.pop(poller))

    async def warm_up(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(WARM_UP):
                await asyncio.gather(*(poller.warm_up() for poller in self.pollers))

    def _ended(self, poller: Poller) -> None:
        self._awaited.discard(poller)
        if not self._awaited:
            self._wake()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def _wait(self, deadline: float) -> None:
        if self._awaited:
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_later(deadline - time.monotonic(), self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()

    async def scan(self, slot: Slot) -> Readings:
        period = self._rig.period
        if slot.asleep:
            for poller in self.pollers:
                poller.forget()
        self._awaited = {poller for poller in self.pollers if poller.ask(slot, period)}
        deadline = slot.clock + PATIENCE * period
        try:
            # Only a poller's task keeps its device's timeout, so it takes over before any has passed.
            await self._wait(min(deadline, time.monotonic() + self._timeout / 2))
        finally:
            for poller in self._awaited:
                poller.hand_over()
        await self._wait(deadline)

        return self._gather(slot)

    def _gather(self, slot: Slot) -> Readings:
        """As bytes, since a numpy call for each device would cost more than its request."""
        parts, now = [], time.monotonic()
        for poller in self.pollers:
            sample, new = poller.take()
            parts.append(_packed(sample, new, now, poller.device.max_age))
        if self._order is not None:
            parts.append(_NO_DEVICE)
        raw, faults, age, fresh = (
            np.ndarray((len(data) // kind.itemsize, 1), kind, data)
            for data, kind in zip(map(bytearray().join, zip(*parts, strict=True)), _KINDS, strict=True)
        )
        if (order := self._order) is not None:
            raw, faults, age, fresh = raw[order], faults[order], age[order], fresh[order]
        return Readings(np.array([slot.time]), np.array([slot.clock]), raw, faults, age, fresh)


def _floats(values: Sequence[float]) -> bytes:
    return struct.pack(f"{len(values)}d", *values)


_KINDS = [np.dtype(kind) for kind in (float, np.uint8, float, bool)]
_FLOAT = struct.Struct("d")
_NO_DEVICE = _floats([math.nan]), bytes([Fault.NO_DEVICE]), _floats([0.0]), bytes(1)


def _packed(sample: Sample, new: bool, now: float, max_age: float) -> tuple[bytes, bytes, bytes, bytes]:
    """Its channels' raw readings, faults, ages and freshness."""
    values, faults, count = sample.values, sample.faults, len(sample.values)
    if timing := sample.timing:
        stale = [now > expires for expires in timing.expires]
        ages = _floats([round(now - measured, 3) for measured in timing.measured])
        fresh = bytes(bool(new and each) for each in timing.new)
    else:
        age = now - sample.arrived
        stale = [True] * count if age > max_age else ()
        ages, fresh = _FLOAT.pack(round(age * 1000) / 1000) * count, (b"\1" if new else b"\0") * count
    if True in stale:
        values = [math.nan if old else value for value, old in zip(values, stale, strict=True)]
        faults = [
            Fault.STALE if old and not Fault(f).spoils else f for f, old in zip(faults, stale, strict=True)
        ]
    return _floats(values), faults if type(faults) is bytes else bytes(iter(faults)), ages, fresh


def _read_alike(poller: Poller, new: Device) -> bool:
    """Whether its device and the new one differ at most in what is done with a reading afterwards."""
    old, afterwards = poller.device, ChannelTable.model_fields.keys() - {"heartbeat"}
    if not poller.driver.raw_only:
        afterwards -= {"unit", "scale", "offset", "invalid"}

    def places(device: Device) -> list[object]:
        return [
            (name, [p for p in table if p[0] not in afterwards]) for name, table in device.channels.items()
        ]

    keys = ("table", "plugin", "period", "time_zone")
    return all(getattr(old, key) == getattr(new, key) for key in keys) and places(old) == places(new)
