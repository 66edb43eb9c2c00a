"""What an output is."""

from abc import ABC, abstractmethod
from typing import Any

from ..hub import Hub


class Output(ABC):
    """One that must deliver every scan follows `hub.cursor(name)`; one for displays, `hub.newest_after`.

    On a reload, one with no cursor is closed before the hub shows another rig, and made again.
    One with a cursor goes on unless its section has changed, so it must take each scan's own layout.
    """

    def __init__(self, table: Any, hub: Hub) -> None:
        self.hub = hub

    async def open(self) -> None:
        """Take what must be had before scanning starts, such as a port. Raise RigKeyError if it cannot be."""
        return None

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled, whatever happens at the other end."""

    def hurry(self) -> None:
        """No more scans are coming soon, so stop gathering them into batches."""
        return None

    async def close(self) -> None:
        return None
