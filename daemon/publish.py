"""Sends a recording to the rig's outputs, as if it were live."""

import asyncio
import time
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
UPKEEP_PERIOD = 2.0
LINGER = 0.5  # for displays, which have no cursor to say that the last scan reached them


class UndeliveredError(Exception):
    """An output stopped taking scans."""


class Publisher:
    def __init__(self, hub: Hub, outputs: Outputs) -> None:
        self._hub = hub
        self._outputs = outputs
        self._kept_up = time.monotonic()

    async def publish(self, readings: Readings) -> Results:
        """Evaluate a block and offer it to the outputs."""
        results = self._hub.process(readings)
        await asyncio.sleep(0)
        if time.monotonic() - self._kept_up > UPKEEP_PERIOD:
            await self._hub.maintain()
            self._kept_up = time.monotonic()
        return results

    async def deliver(self) -> None:
        """Wait until every output that takes all scans has them."""
        cursors = self._hub.cursors
        while True:
            before = [cursor.seq for cursor in cursors.values()]
            if await self._outputs.drain(PATIENCE):
                return
            if before == [cursor.seq for cursor in cursors.values()]:
                behind = {name: cursor.seq for name, cursor in cursors.items() if cursor.backlog}
                raise UndeliveredError(
                    "; ".join(f"{name} took nothing after row {seq}" for name, seq in behind.items())
                )


@asynccontextmanager
async def open_publisher(rig: Rig) -> AsyncIterator[Publisher]:
    """It keeps a journal of its own, so the rig's record and a running daemon are left alone."""
    if not rig.outputs:
        raise InputError(f"{rig.path}: has no output section, such as [mqtt] or [web], to publish to")
    with (
        TemporaryDirectory(prefix="rigfuse-") as folder,
        closing(Journal(Path(folder), rig.journal, rig.period)) as journal,
    ):
        hub = Hub(rig, journal, live=False)
        async with Outputs(hub, rig.outputs) as outputs:
            publisher = Publisher(hub, outputs)
            yield publisher
            await publisher.deliver()
            if len(hub.cursors) < len(rig.outputs):
                await asyncio.sleep(LINGER)
