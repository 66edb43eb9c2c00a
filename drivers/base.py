"""What a driver is, and what it returns."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ..config import Fault
from ..config.rig import Device
from .errors import DeviceError, NoAnswerError, NotAskedError
from .link import Link

__all__ = ["DeviceError", "Driver", "NoAnswerError", "NotAskedError", "Probe", "Sample"]


@dataclass(frozen=True)
class Timing:
    """By channel, where each has its readings at its own times. They are on the monotonic clock."""

    measured: Sequence[float]
    expires: Sequence[float]
    new: Sequence[bool]  # since the sample before


@dataclass(frozen=True)
class Sample:
    """One reading of each of a device's channels, in their order. NaN where there is a fault.

    With `Fault.INSTRUMENT_WARNING` or `Fault.SATURATED` the value stands, and is published as uncertain.
    """

    values: Sequence[float]
    faults: Sequence[int]
    problem: str = ""  # why some channels have a fault
    arrived: float = field(default_factory=lambda: time.monotonic())
    timing: Timing | None = None
    rejected: int = 0  # bad messages since the sample before


@dataclass(frozen=True)
class Probe:
    """One channel's reading, with what helps to set the channel up."""

    raw: float
    fault: Fault = Fault.NONE
    where: str = ""
    received: str = ""  # as it came over the wire
    alternatives: Mapping[str, float] = field(default_factory=dict)  # the raw value under other settings
    note: str = ""


class Driver(ABC):
    # True when the instrument sets the pace: `read` waits for its next reading, and is called without pause.
    free_running = False
    # True when every reading must reach a scan, as counts must, even if two arrive within one period.
    queued = False
    # True when `read` only takes what has come, so that it is called for every scan, whatever `period` says.
    listens = False
    # True when it uses no channel's unit, scale, offset or invalid, so that it can go on when those change.
    raw_only = False

    def __init__(self, device: Device, link: Link) -> None:
        self.device = device
        self.link = link

    @abstractmethod
    async def read(self) -> Sample:
        """One new reading, or DeviceError within the device's timeouts. Opens the link if need be."""

    def begin(self, ended: Callable[[Sample | None], None]) -> bool:
        """Start a poll that needs no task, if the driver has such a way and the device is fit for it.

        It has no timeout. It gives `ended` the sample, or None if `read` must finish the poll. `read` may
        also take over at any time, once the link's `listener` has been cleared.
        """
        return False

    async def prepare(self) -> None:
        """Connect before the first scan, which waits a second at most. It may raise DeviceError."""
        async with self.link.lock:
            await self.link.open(self.device.table.timeout)

    async def probe(self) -> list[Probe]:
        sample = await self.read()
        return [
            Probe(value, Fault(fault), note=sample.problem if fault else "")
            for value, fault in zip(sample.values, sample.faults, strict=True)
        ]

    async def close(self) -> None:
        await self.link.close()
