"""Small tools for the daemon's long-lived tasks."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any


async def cancel(tasks: Iterable[asyncio.Future[Any]]) -> None:
    """Cancel, and wait until they have ended.

    More than once if need be: Python 3.11's wait_for, which libraries use, can swallow a cancellation.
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


class DetachedExecutor(ThreadPoolExecutor):
    """Gives each call a thread that nobody waits for at exit.

    As a loop's default, it keeps a name lookup or a connection attempt that hangs from delaying the stop,
    or from holding up the journal's upkeep.
    """

    def __init__(self) -> None:
        super().__init__()
        self._idle: list[SimpleQueue[Callable[[], None]]] = []  # starting a thread costs a tenth of a scan

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def call() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        try:
            calls = self._idle.pop()
        except IndexError:
            threading.Thread(target=self._serve, args=[calls := SimpleQueue()], daemon=True).start()
        calls.put(call)
        return future

    def _serve(self, calls: SimpleQueue[Callable[[], None]]) -> None:
        while True:
            calls.get()()
            if len(self._idle) >= 2:
                return
            self._idle.append(calls)
