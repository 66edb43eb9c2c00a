"""From bytes to raw readings. Each driver is the class `DRIVER` of the module with its name."""

from importlib import import_module

from ..config import Rig
from .base import DeviceError, Driver, Probe, Sample
from .link import Link

__all__ = ["DeviceError", "Driver", "Link", "Probe", "Sample", "create_drivers"]


def create_drivers(rig: Rig) -> list[Driver]:
    """A driver for each device that has channels. Devices at one endpoint share a link."""
    devices = [device for device in rig.devices.values() if device.channels]
    links = {device.table.url.endpoint: Link(device.table.url.endpoint) for device in devices}
    return [
        import_module(f".{device.table.driver}", __name__).DRIVER(device, links[device.table.url.endpoint])
        for device in devices
    ]
