"""One reading of each channel, with what helps to set it up."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.in_force import open_pipeline
from ..config import Fault, InputError, Readings, Rig, parse_rig
from ..config.devices import DeviceTable
from ..config.devices.modbus import ModbusDevice
from ..config.endpoints import SerialPort
from ..daemon.lock import is_claimed
from ..drivers import DeviceError, Driver, Probe, create_drivers
from ..fusion.uncertainty.flags import QUALITIES
from ..records.journal.reader import JournalReader
from ..records.logbook import now
from .live import PATIENCE


@dataclass(frozen=True)
class ProbedChannel:
    name: str
    probe: Probe
    value: float  # as it would be published
    expanded: float
    unit: str
    quality: str
    flags: tuple[str, ...]


@dataclass(frozen=True)
class ProbedDevice:
    name: str
    endpoint: str
    channels: tuple[ProbedChannel, ...]


def probe(rig: Rig, progress: Callable[[int, int], None] = lambda done, of: None) -> tuple[ProbedDevice, ...]:
    """A device that fails gives channels with its fault. `progress` counts the devices."""
    pipeline, drivers = open_pipeline(rig), create_drivers(rig)
    if not drivers:
        raise InputError(f"{rig.path}: has no channel with a device")
    probes = _from_daemon(rig) if is_claimed(rig.state_dir) else {}
    free = [driver for driver in drivers if not driver.device.channels.keys() & probes.keys()]
    probes |= asyncio.run(_probe_all(free, progress))
    every = [probes.get(name, Probe(math.nan, Fault.NO_DEVICE)) for name in rig.channels]
    faults = np.array([[p.fault] for p in every], np.uint8)
    readings = Readings.of([[p.raw] for p in every])
    results = pipeline.evaluate(replace(readings, time=np.array([now()]), faults=faults, dated=True))
    flags = results.flags_at(0)

    def channel(name: str) -> ProbedChannel:
        row = rig.rows[name]
        value, expanded = float(results.value[row, 0]), float(results.expanded[row, 0])
        quality, words = QUALITIES[results.quality[row, 0]], tuple(flags.get(row, ()))
        return ProbedChannel(name, probes[name], value, expanded, results.units[row], quality, words)

    return tuple(
        ProbedDevice(device.name, str(device.table.url.endpoint), tuple(map(channel, device.channels)))
        for device in (driver.device for driver in drivers)
    )


def _from_daemon(rig: Rig) -> dict[str, Probe]:
    """The channels on links that a running daemon has to itself, as its newest scan has them."""
    journal = JournalReader(rig.state_dir)
    scan = journal.latest()
    setup = scan and journal.setup(scan.seq)
    running = parse_rig(setup.rig_file, rig.path) if setup else rig
    taken = {str(device.table.url.endpoint) for device in running.devices.values() if device.channels}
    probes = {}
    for device in rig.devices.values():
        if not _takes_one_master(device.table) or str(device.table.url.endpoint) not in taken:
            continue
        if not (scan and setup) or time.time() - scan.time / 1e6 > PATIENCE + 3 * running.period:
            raise InputError(
                f"{rig.path}: a running rigfuse has devices.{device.name}, and no recent scan. Stop it first"
            )
        same = running.devices.get(device.name)
        for name, table in device.channels.items():
            if same and same.table == device.table and same.channels.get(name) == table:
                raw, fault = (
                    scan.readings.raw[running.rows[name], 0],
                    scan.readings.faults[running.rows[name], 0],
                )
                probes[name] = Probe(float(raw), Fault(fault), "the daemon's newest scan", f"{raw:.7g}")
            else:
                note = "the running daemon has its link, with other settings. Reload it, or stop it"
                probes[name] = Probe(math.nan, Fault.REFUSED, note=note)
    return probes


def _takes_one_master(table: DeviceTable) -> bool:
    """Modbus TCP numbers its replies. On a serial line, or through a serial server, two would mix."""
    scheme = table.url.scheme
    if scheme == "tcp":
        return not (isinstance(table, ModbusDevice) and table.check_transaction)
    return isinstance(table.url.endpoint, SerialPort) or scheme.endswith("+tcp")


async def _probe_all(drivers: Sequence[Driver], progress: Callable[[int, int], None]) -> dict[str, Probe]:
    found: list[dict[str, Probe]] = []

    async def ask(driver: Driver) -> None:
        channels = driver.device.channels
        try:
            found.append(dict(zip(channels, await driver.probe(), strict=True)))
        except DeviceError as error:
            found.append(dict.fromkeys(channels, Probe(math.nan, error.fault, note=str(error))))
        progress(len(found), len(drivers))

    try:
        await asyncio.gather(*map(ask, drivers))
    finally:
        await asyncio.gather(*(driver.close() for driver in drivers))
    return {name: each for probes in found for name, each in probes.items()}
