"""Reads a Modbus device's channels."""

import math
import time
from typing import cast

from ...config import Fault
from ...config.devices.modbus import ModbusChannel, ModbusDevice
from ...config.rig import Device
from ..base import DeviceError, Driver, Probe, Sample
from ..link import Link
from .client import ModbusClient
from .frames import ILLEGAL_ADDRESS, ExceptionReplyError
from .reads import Point, Read, plan_reads
from .values import ORDERS, decode


class ModbusDriver(Driver):
    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        table = cast(ModbusDevice, device.table)
        self.client = ModbusClient(table, link)
        self.points = [Point.of(i, cast(ModbusChannel, c)) for i, c in enumerate(device.channels.values())]
        self.reads = plan_reads(self.points, table.max_gap, table.max_registers)

    async def read(self) -> Sample:
        values, faults = [math.nan] * len(self.points), [Fault.NONE] * len(self.points)
        problems: list[str] = []
        arrived = 0.0
        for read in self.reads:
            try:
                data = await self.client.read(read.pdu, read.size)
            except DeviceError as error:
                if error.fault == Fault.NO_REPLY:
                    raise
                problems.append(f"{read}: {error}")
                for point in read.points:
                    faults[point.index] = error.fault
            else:
                for point in read.points:
                    values[point.index] = read.value(data, point)
            # A sample is as old as its oldest part.
            arrived = arrived or time.monotonic()
        return Sample(values, faults, "; ".join(problems), arrived)

    async def probe(self) -> list[Probe]:
        """A request for each channel, so that a wrong address shows as that channel's alone."""
        return [await self._probe(point) for point in self.points]

    async def _probe(self, point: Point) -> Probe:
        read = Read((point,))
        try:
            data = await self.client.read(read.pdu, read.size)
        except DeviceError as error:
            if error.fault == Fault.NO_REPLY:
                raise
            return Probe(math.nan, error.fault, str(read), note=f"{error}{_address_hint(error, point)}")
        if point.kind == "bool":
            return Probe(read.value(data, point), where=str(read), received=str(data[0] & 1))
        alternatives = {order: decode(data, point.kind, order) for order in ORDERS}
        return Probe(read.value(data, point), Fault.NONE, str(read), data.hex(" ", 2).upper(), alternatives)


def _address_hint(error: DeviceError, point: Point) -> str:
    if (
        isinstance(error, ExceptionReplyError)
        and error.code == ILLEGAL_ADDRESS
        and 30000 < point.address < 50000
    ):
        return f". If the manual says {point.address}, write register = {point.address}, not address"
    return ""
