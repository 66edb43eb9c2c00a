"""What the drivers of pulse counters share.

Invariants:
- A count is returned once, stamped with the end of its gate.
- Failures in a row are reported at most once a gate, so that they cannot pile up ahead of the next count.
"""

import asyncio
import math
import time
from abc import abstractmethod
from typing import cast

from ..config.devices.counter import CounterDevice
from ..config.rig import Device
from .base import DeviceError, Driver, Sample
from .link import Link

_RETRY = 0.5


class LostGateError(DeviceError):
    """One gate has no count, but the counter is still in step: the next read should follow at once."""


class CounterDriver(Driver):
    free_running = True
    queued = True

    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        self.gate = cast(CounterDevice, device.table).gate
        self._silent_until = 0.0

    @abstractmethod
    async def count(self) -> Sample:
        """The counts of the next gate."""

    async def read(self) -> Sample:
        while True:
            try:
                sample = await self.count()
            except DeviceError as error:
                in_step = isinstance(error, LostGateError)
                if time.monotonic() < self._silent_until:
                    await asyncio.sleep(0 if in_step else min(_RETRY, self.gate))
                    continue
                self._silent_until = time.monotonic() + 0.75 * self.gate
                if not in_step:
                    raise
                size = len(self.device.channels)
                return Sample([math.nan] * size, [error.fault] * size, str(error), time.monotonic())
            self._silent_until = 0.0
            return sample


async def await_quiet(link: Link, quiet: float, limit: float) -> None:
    """Let bytes gather in the link's buffer until none has come for `quiet` seconds from now on."""
    if await link.more(time.monotonic() + quiet):
        await link.quiet(quiet, limit)
