"""Rigs and instruments in software. They go from true state to signal, and never import `fusion`."""

from .bench import serve
from .playback import Playback
from .simulation import Simulation

__all__ = ["Playback", "Simulation", "serve"]
