"""Sends a recording to the rig's broker and database, as if it were live."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from ..config import InputError, Readings, Rig
from ..fusion import Results
from .hub import Hub
from .journal import Journal
from .outputs import Outputs

PATIENCE = 10.0


class UndeliveredError(Exception):
    """An output stopped taking scans."""


class Publisher:
    def __init__(self, hub: Hub, outputs: Outputs) -> None:
        self._hub = hub
        self._outputs = outputs

    async def publish(self, readings: Readings) -> Results:
        """Evaluate a block, and wait until every output has it."""
        results = self._hub.process(readings)
        cursors = self._hub.cursors
        while True:
            before = [cursor.seq for cursor in cursors.values()]
            if await self._outputs.drain(PATIENCE):
                return results
            if before == [cursor.seq for cursor in cursors.values()]:
                behind = {name: cursor.seq for name, cursor in cursors.items() if cursor.backlog}
                raise UndeliveredError(
                    "; ".join(f"{name} took nothing after row {seq}" for name, seq in behind.items())
                )


@asynccontextmanager
async def open_publisher(rig: Rig) -> AsyncIterator[Publisher]:
    """It keeps a journal of its own, so the rig's record and a running daemon are left alone."""
    if not rig.outputs:
        raise InputError(f"{rig.path}: has no output section, such as [mqtt] or [influxdb], to publish to")
    with TemporaryDirectory(prefix="rigfuse-") as folder, closing(Journal(Path(folder))) as journal:
        hub = Hub(rig, journal, live=False)
        async with Outputs(hub, rig.outputs) as outputs:
            yield Publisher(hub, outputs)
