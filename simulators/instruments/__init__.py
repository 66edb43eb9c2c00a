"""Instruments that speak their real protocols: the class `INSTRUMENT` of the module named as the driver."""

from collections.abc import Sequence
from importlib import import_module

from ...config.rig import Device
from ..signals import Signals
from .base import Instrument

__all__ = ["Instrument", "create_instrument"]


def create_instrument(devices: Sequence[Device], signals: Signals) -> Instrument:
    """One instrument for all the devices at an endpoint."""
    return import_module(f".{devices[0].table.driver}", __name__).INSTRUMENT(devices, signals)
