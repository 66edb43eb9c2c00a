"""Rigs and instruments in software. They go from true state to signal, and never import `fusion`."""

from .bench import serve
from .faults import Faults
from .playback import Playback
from .simulation import Simulation

__all__ = ["Faults", "Playback", "Simulation", "serve"]
