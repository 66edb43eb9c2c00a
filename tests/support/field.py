"""Scanning simulated instruments that fail, with readings that show where and when they were made."""

import asyncio
import time
from contextlib import asynccontextmanager

import numpy as np

from rigfuse.config import Fault
from rigfuse.daemon.health import Health
from rigfuse.daemon.polling import Acquisition
from rigfuse.daemon.schedule import Schedule
from rigfuse.daemon.tasks import cancel
from rigfuse.simulators import Faults, serve

from .fast_clock import FastClock


def fast_clock():
    return FastClock().installed()


class Stamps:
    """Signals that never repeat, so that each reading can be traced to its channel and its moment."""

    def __init__(self):
        self.made = {}

    def read(self, channels):
        first = len(self.made) + 1000
        self.made |= {first + i: (name, time.monotonic()) for i, name in enumerate(channels)}
        return [float(first + i) for i in range(len(channels))]


class Field:
    """Every scan is checked: a reading is its own channel's, and was made when its age says."""

    def __init__(self, rig, faults, stamps):
        self.rig, self.faults, self.stamps = rig, faults, stamps
        self.health = Health()
        self.acquisition = Acquisition(rig, self.health)
        self.schedule = Schedule(rig.period)

    def reload(self, rig):
        self.acquisition.reload(rig)
        self.rig = rig

    async def scan(self):
        """Each channel's state: "new", "held", or the flag of its fault."""
        readings = await self.acquisition.scan(await self.schedule.next())
        now, states = time.monotonic(), {}
        for name, row in self.rig.rows.items():
            raw, fault, age = readings.raw[row, 0], Fault(readings.faults[row, 0]), readings.age[row, 0]
            if fault or np.isnan(raw):
                states[name] = (fault or Fault.INVALID).flag
                continue
            device = self.rig.devices[self.rig.channels[name].device]
            owner, made = self.stamps.made.get(raw, (None, 0))
            assert owner == name, f"{name} has a reading of {owner}"
            assert now - age - made <= device.table.timeout + 0.05, (
                f"{name} has an old reply as a new reading"
            )
            assert age <= device.max_age + 0.001
            states[name] = "new" if readings.fresh[row, 0] else "held"
        return states

    async def scans(self, seconds):
        """Each channel's states over that time."""
        scans = [await self.scan() for _ in range(round(seconds / self.rig.period))]
        return {name: [scan[name] for scan in scans] for name in self.rig.channels}

    async def until(self, within=60, **wanted):
        """Scan until the named channels are in these states, or until all are new."""
        deadline = time.monotonic() + within
        wanted = wanted or dict.fromkeys(self.rig.channels, "new")
        while not wanted.items() <= (states := await self.scan()).items():
            assert time.monotonic() < deadline, f"after {within} s, still {states}"


@asynccontextmanager
async def field_of(rig, *faults, served=None, seed=0):
    """`served` is the rig that the simulators have, where that differs."""
    stamps, faults = Stamps(), Faults(served or rig, faults, seed)
    async with serve(served or rig, stamps, faults):
        field = Field(rig, faults, stamps)
        task = asyncio.create_task(field.acquisition.run())
        try:
            yield field
        finally:
            await cancel([task])


def share(states, *wanted):
    return sum(state in wanted for state in states) / len(states)


def modbus(name, url, unit=1, keys="", **addresses):
    """A device's part of a rig file, with a 32-bit channel at each address."""
    return f'[devices.{name}]\ndriver = "modbus"\nurl = "{url}"\nunit_id = {unit}\n{keys}\n' + "".join(
        f'[channels.{channel}]\ndevice = "{name}"\nunit = "1"\ntype = "uint32"\naddress = {address}\n'
        for channel, address in addresses.items()
    )


def line(name, url, reply=r"(?P<x>\d+)", keys=""):
    """A polled instrument with one channel, which has its name."""
    return (
        f'[devices.{name}]\ndriver = "line"\nurl = "{url}"\nrequest = "{name}?\\r"\n'
        f"reply = '{reply}'\n{keys}\n"
        f'[channels.{name}]\ndevice = "{name}"\nunit = "1"\nfield = "x"\n'
    )
