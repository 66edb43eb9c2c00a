"""What simulated instruments read from."""

from collections.abc import Sequence
from typing import Protocol


class Signals(Protocol):
    def read(self, channels: Sequence[str]) -> list[float]:
        """The raw readings of these channels now. NaN is no reading."""
        ...
