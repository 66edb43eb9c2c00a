"""Fused measurements from a flow rig, each with its uncertainty."""

__version__ = "0.1.0"
