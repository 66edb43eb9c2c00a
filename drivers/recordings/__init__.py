"""Recordings: files of raw readings, a row a scan."""

from .recording import read_recording

__all__ = ["read_recording"]
