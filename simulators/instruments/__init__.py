"""Instruments that speak their real protocols: the class `INSTRUMENT` of the module named as the driver."""

from collections.abc import Sequence
from importlib import import_module

from ...config.rig import Device
from ..signals import Signals
from .base import Instrument

__all__ = ["Instrument", "create_instrument"]


def create_instrument(devices: Sequence[Device], signals: Signals) -> Instrument:
    """One instrument for all the devices at an endpoint."""
    drivers = dict.fromkeys(device.table.driver for device in devices)
    # The instruments of Modbus's dialects also serve the plain units on their bus.
    own = [driver for driver in drivers if driver != "modbus"] or ["modbus"]
    if len(own) > 1:
        raise ValueError(f"{' and '.join(own)} cannot be simulated on one link")
    return import_module(f".{own[0]}", __name__).INSTRUMENT(devices, signals)
