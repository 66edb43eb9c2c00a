"""From a rig file to a validated, unit-checked rig.

The few types of `fusion` that drivers and simulators need are passed on from here.
"""

from ..fusion.arrays import Array
from ..fusion.readings import Fault, Readings
from ..fusion.units import Unit
from .errors import InputError
from .load import load_rig, parse_rig
from .rig import Rig

__all__ = ["Array", "Fault", "InputError", "Readings", "Rig", "Unit", "load_rig", "parse_rig"]
