"""Waiting on conditions. The limits are generous: they matter only when a test fails."""

import asyncio
import time


def wait_for(condition, what="the condition", timeout=60.0):
    """The first true value that `condition()` gives."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


async def until(condition, what="the condition", timeout=60.0):
    """As `wait_for`, letting the event loop run."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(0.01)
    return result
