"""Tells systemd how the daemon is doing (sd_notify). Does nothing where systemd is not listening."""

import asyncio
import os
import socket
import time
from contextlib import suppress

from .hub import Hub

# How much later than its period a scan may be before scanning counts as stalled.
GRACE = 1.0


def ready() -> None:
    """At start, and again when a reload has ended, whether or not it was accepted."""
    _send("READY=1")


def reloading() -> None:
    _send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")


def stopping() -> None:
    _send("STOPPING=1")


async def feed_watchdog(hub: Hub) -> None:
    """Until cancelled. It feeds only while scans keep coming, so a stalled daemon is restarted.

    It has a pace of its own because a rig's period may be longer than the watchdog's.
    """
    limit, owner = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID", str(os.getpid()))
    if not limit.isdecimal() or not int(limit) or owner != str(os.getpid()):
        await asyncio.Event().wait()
    scans, moved = hub.health.scans, time.monotonic()
    while True:
        if hub.health.scans != scans:
            scans, moved = hub.health.scans, time.monotonic()
        if time.monotonic() - moved <= 2 * hub.rig.period + GRACE:
            _send(f"WATCHDOG=1\nSTATUS={hub.rig.name}: {scans} scans, {hub.health.missed} missed")
        await asyncio.sleep(int(limit) / 4e6)


def _send(state: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + path[1:] if path.startswith("@") else path)
