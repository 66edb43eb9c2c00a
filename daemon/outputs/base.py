"""What an output is."""

import ssl
from abc import ABC, abstractmethod
from typing import Any

from ...drivers.link import reason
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


def connection_problem(error: BaseException) -> str:
    """Why a server was not reached, in few words, from under the layers that libraries wrap it in."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError) and hasattr(cause, "verify_message"):
            return f"its certificate is not trusted: {cause.verify_message.rstrip('.')}"
        if isinstance(cause, ssl.SSLError) and (word := getattr(cause, "reason", None)):
            return f"TLS failed: {word.lower().replace('_', ' ')}"
        cause = cause.__cause__ or cause.__context__
    return reason(error)
