"""Real sockets and pseudo-terminals on a clock that jumps over every wait.

Hours of counting take seconds, and a loaded machine changes no timing.
"""

import asyncio
import select
import time
from contextlib import contextmanager
from unittest import mock


class FastClock:
    """The monotonic clock jumps to the next timer when nothing is ready, and otherwise all but stands."""

    def __init__(self):
        self.now = time.monotonic()
        self._in_threads = set()

    def monotonic(self):
        self.now += 1e-7
        return self.now

    def stall(self, seconds):
        """As if the process had been held up."""
        self.now += seconds

    @contextmanager
    def installed(self):
        """In the running loop."""
        selector = asyncio.get_running_loop()._selector
        usual, wrap = selector.select, asyncio.wrap_future

        def jump(timeout):
            # Unlike epoll, poll() makes a pseudo-terminal hand over at once what was just written to it.
            nudge = select.poll()
            for handle in selector.get_map():
                nudge.register(handle)
            nudge.poll(0)
            if self._in_threads or timeout is None:
                return usual(0 if timeout == 0 else 0.01)
            if not (events := usual(0)):
                self.now += timeout
            return events

        def watched(*args, **options):
            self._in_threads.add(future := wrap(*args, **options))
            future.add_done_callback(self._in_threads.discard)
            return future

        with (
            mock.patch.object(selector, "select", jump),
            mock.patch("time.monotonic", self.monotonic),
            mock.patch("asyncio.wrap_future", watched),
            mock.patch("asyncio.futures.wrap_future", watched),
        ):
            yield self

    def run(self, coroutine):
        async def main():
            with self.installed():
                return await coroutine

        return asyncio.run(main())
