"""Reads a flow computer's channels."""

from typing import cast

from ...config.devices.enron import EnronChannel, EnronDevice
from ...config.rig import Device
from ..base import Driver
from ..link import Link
from ..modbus.client import ModbusClient
from ..modbus.driver import ModbusDriver
from .reads import plan, point_of


class EnronDriver(ModbusDriver):
    def __init__(self, device: Device, link: Link) -> None:
        Driver.__init__(self, device, link)
        table = cast(EnronDevice, device.table)
        self.client = ModbusClient(table, link)
        self.points = [
            point_of(i, cast(EnronChannel, c), table) for i, c in enumerate(device.channels.values())
        ]
        self.reads = plan(self.points, table)
