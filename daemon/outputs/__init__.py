"""Where scans go. Each output is the class `OUTPUT` of the module named as its section of the rig file."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Self

from ...config import InputError
from ...config.errors import RigKeyError
from ...config.outputs import OutputTable
from ..hub import Hub
from ..tasks import cancel, race
from .base import Output

__all__ = ["Output", "Outputs"]

log = logging.getLogger("rigfuse")


class Outputs:
    """Runs the outputs of these sections for as long as its context lasts."""

    def __init__(self, hub: Hub, sections: Mapping[str, OutputTable]) -> None:
        self._hub = hub
        self._sections = sections
        self._outputs: list[Output] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        try:
            for name, table in self._sections.items():
                output = import_module(f".{name}", __name__).OUTPUT(table, self._hub)
                await output.open()
                self._outputs.append(output)
        except BaseException as error:
            await self.__aexit__()
            if isinstance(error, RigKeyError):
                raise InputError(f"{self._hub.rig.path}: {error}") from None
            raise
        self._tasks = [asyncio.create_task(output.run()) for output in self._outputs]
        return self

    async def __aexit__(self, *_: object) -> None:
        await cancel(self._tasks)
        for output in self._outputs:
            await output.close()

    async def failure(self) -> None:
        """Raises when an output does. They outlast any trouble at the other end, so that is a bug."""
        if self._tasks:
            done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_EXCEPTION)
            for task in done:
                task.result()
        await asyncio.Event().wait()

    async def drain(self, patience: float) -> bool:
        """Give the outputs time to deliver the rest. True if they did."""

        async def delivered() -> None:
            for cursor in self._hub.cursors.values():
                await cursor.caught_up()

        for output in self._outputs:
            output.hurry()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await race(delivered(), self.failure())
        left = {name: backlog for name, cursor in self._hub.cursors.items() if (backlog := cursor.backlog)}
        for name, backlog in left.items():
            log.warning("%s: %d scans are not delivered yet", name, backlog)
        return not left
