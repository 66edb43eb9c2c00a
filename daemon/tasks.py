"""Small tools for the daemon's long-lived tasks."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any


async def cancel(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel, and wait until they have ended.

    More than once if need be: Python 3.11's wait_for, which aiomqtt uses, can swallow a cancellation.
    """
    tasks = list(tasks)
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=1.0)
    for task in tasks:
        if not task.cancelled():
            task.exception()


async def race(*coroutines: Coroutine[Any, Any, Any]) -> None:
    """Run them until the first one ends, and raise its error if it had one."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        await cancel(tasks)


class Backoff:
    """Pauses that double with each failure."""

    def __init__(self, first: float, longest: float) -> None:
        self._first = self._next = first
        self._longest = max(first, longest)

    def failed(self) -> float:
        pause, self._next = self._next, min(2 * self._next, self._longest)
        return pause

    def reset(self) -> None:
        self._next = self._first
