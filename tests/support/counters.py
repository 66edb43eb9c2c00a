"""Gamma gauges and pulse counters for tests."""

import asyncio
import time
from dataclasses import dataclass
from itertools import count
from unittest import mock

import numpy as np

from rigfuse.config import Fault
from rigfuse.daemon.health import Health
from rigfuse.daemon.polling import Acquisition
from rigfuse.daemon.schedule import Schedule
from rigfuse.daemon.tasks import race
from rigfuse.simulators import bench
from rigfuse.simulators.faults import Faults

from .fast_clock import FastClock

# μ ρs D of the gauge below.
DEPTH = 0.0715 * 0.85 * 16.4


def gauge(keys="", constants="", empty="value = 200000, u = 447.2136", rho="", mu="", gate="1 s"):
    """The constants and the model `g` of a gauge on the channel `n`."""
    return f"""
        [constants]
        empty = {{ {empty}, unit = "count/s" }}
        bore = {{ value = 16.4, unit = "cm" }}
        rho = {{ value = 0.85, unit = "g/cm^3"{rho} }}
        mu = {{ value = 0.0715, unit = "cm^2/g"{mu} }}
        {constants}
        [models.g]
        kind = "gamma"
        counts = "n"
        gate = "{gate}"
        empty_rate = "empty"
        path_length = "bore"
        solid_density = "rho"
        mass_attenuation = "mu"
        {keys}
    """


COUNTS = '[channels.n]\nunit = "count"\nu = "poisson"\n'


class Series:
    """Signals that give the next number at each reading, and 1000 more on each further channel."""

    def __init__(self, numbers=None):
        self.numbers = iter(count(100) if numbers is None else numbers)

    def read(self, channels):
        number = next(self.numbers, np.nan) if channels else 0
        return [float(number + 1000 * i) for i in range(len(channels))]


@dataclass
class Run:
    scans: list
    problems: list

    def fresh(self, row=0):
        """Each new reading: its number, or the flag of its fault."""
        return [
            Fault(scan.faults[row, 0]).flag if scan.faults[row, 0] else scan.raw[row, 0]
            for scan in self.scans
            if scan.fresh[row, 0]
        ]

    def good(self, row=0):
        return [reading for reading in self.fresh(row) if not isinstance(reading, str)]


def scan_for(rig, seconds, signals=None, faults=(), events=None, served=None):
    """Scan simulated counters on a fast clock. `events` are functions of (instrument, clock), by time."""
    clock, health, run, made = FastClock(), Health(), Run([], []), []
    create, due = bench.create_instrument, sorted((events or {}).items())

    def remember(*args):
        made.append(create(*args))
        return made[-1]

    async def scan(acquisition):
        schedule, started = Schedule(rig.period), time.monotonic()
        while (elapsed := time.monotonic() - started) < seconds:
            while due and due[0][0] <= elapsed:
                due.pop(0)[1](made[0], clock)
            run.scans.append(await acquisition.scan(await schedule.next()))
            run.problems += [d.problem for d in health.devices.values() if d.problem not in run.problems]

    async def main():
        simulated = served or rig
        async with bench.serve(simulated, signals or Series(), Faults(simulated, faults) if faults else None):
            acquisition = Acquisition(rig, health)
            await race(scan(acquisition), acquisition.run())
            await asyncio.sleep(0)

    with mock.patch.object(bench, "create_instrument", remember), mock.patch.object(bench, "TICK", 0.1):
        clock.run(main())
    assert not [problem for problem in run.problems if "driver failed" in problem]
    return run
