"""Readings that come with their unit. No I/O."""

import numpy as np

from ..config import Fault, Unit
from ..config.channels import ChannelTable
from ..fusion.diagnostics import is_code
from .errors import DeviceError


def converted(value: float, unit: Unit, channel: ChannelTable) -> float:
    """In the channel's unit. A code for "no value" stays as it is, so that it is still known for one."""
    try:
        factor, offset = unit.conversion(channel.unit)
    except ValueError as error:
        raise DeviceError(f"the reading {error}", Fault.WRONG_UNIT) from None
    return value if is_code(np.array([value]), channel.invalid)[0] else value * factor + offset
