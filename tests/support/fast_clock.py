"""Real sockets and pseudo-terminals on a clock that jumps over every wait.

Hours of counting take seconds, and a loaded machine changes no timing.
"""

import asyncio
import selectors
import time
from unittest import mock


# Not epoll: poll() makes a pseudo-terminal hand over at once what was just written to it.
class FastClock(selectors.PollSelector):
    def __init__(self):
        super().__init__()
        self.now = time.monotonic()
        self._in_threads = set()

    def monotonic(self):
        self.now += 1e-7
        return self.now

    def stall(self, seconds):
        """As if the process had been held up."""
        self.now += seconds

    def select(self, timeout=None):
        if self._in_threads or timeout is None:
            return super().select(0 if timeout == 0 else 0.01)
        if not (events := super().select(0)):
            self.now += timeout
        return events

    def run(self, coroutine):
        wrap = asyncio.wrap_future

        def watched(*args, **options):
            self._in_threads.add(future := wrap(*args, **options))
            future.add_done_callback(self._in_threads.discard)
            return future

        with (
            mock.patch("time.monotonic", self.monotonic),
            mock.patch("asyncio.wrap_future", watched),
            mock.patch("asyncio.futures.wrap_future", watched),
            asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(self)) as runner,
        ):
            return runner.run(coroutine)
