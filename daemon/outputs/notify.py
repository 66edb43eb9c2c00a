"""Tells people of alarms by mail or chat, through Apprise.

Each address has its own queue and thread, so one that hangs holds up neither the others nor a stop.
What cannot be sent is tried again, and what piles up meanwhile goes as one message.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ...config.alarms import SEVERITIES
from ...config.errors import RigKeyError
from ...config.outputs.notify import NotifyTable
from ...config.times import on_the_clock
from ..alarms import Event
from ..hub import Hub
from ..tasks import Backoff, DetachedExecutor, race
from .base import Output

_SENDERS = DetachedExecutor()
SPACING = 10.0  # seconds between messages to one address
RETRY = (5.0, 300.0)
MAX_LINES = 50


class NotifyOutput(Output):
    def __init__(self, table: NotifyTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._table = table
        self._condition = hub.health.output("notify")
        self._failing: dict[int, str] = {}

    async def open(self) -> None:
        self._services = await asyncio.to_thread(_services, self._table)
        self._queues = [deque[Event](maxlen=MAX_LINES) for _ in self._services]
        self._wakers = [asyncio.Event() for _ in self._services]
        self._condition.works(f"{len(self._services)} to tell")

    async def run(self) -> None:
        await race(self._hand_out(), *(self._tell(place) for place in range(len(self._services))))

    async def close(self) -> None:
        # For the output that a reload makes. An address may then hear twice, which is better than never.
        self.hub.alarms.untold.extendleft(reversed(max(self._queues, key=len)))

    async def _hand_out(self) -> None:
        alarms, table, revision = self.hub.alarms, self._table, -1
        while True:
            revision = await alarms.changed(revision)
            while alarms.untold:
                event = alarms.untold.popleft()
                grave = SEVERITIES.index(event.severity) >= SEVERITIES.index(table.severity)
                if grave and (table.cleared or event.kind == "alarm"):
                    for queue, waker in zip(self._queues, self._wakers, strict=True):
                        queue.append(event)
                        waker.set()

    async def _tell(self, place: int) -> None:
        service, queue, waker = self._services[place], self._queues[place], self._wakers[place]
        backoff = Backoff(*RETRY)
        while True:
            while not queue:
                waker.clear()
                await waker.wait()
            events = list(queue)
            if sent := await _send(service, *self._wording(events)):
                for event in events:
                    if queue and queue[0] is event:
                        queue.popleft()
                self._failing.pop(place, None)
                backoff.reset()
            else:
                self._failing[place] = f"address {place + 1} ({service[0].service_name})"
            if self._failing:
                self._condition.fails(
                    f"cannot send to {', '.join(self._failing.values())}; it is tried again"
                )
            else:
                self._condition.works("sends again")
            await asyncio.sleep(SPACING if sent else backoff.failed())

    def _wording(self, events: Sequence[Event]) -> tuple[str, str, str]:
        """The title, the body, and Apprise's kind of message."""
        rig, raised = self.hub.rig, [event for event in events if event.kind == "alarm"]
        names = ", ".join(dict.fromkeys(event.name for event in raised or events))
        lines = [
            f"{on_the_clock(event.time, rig.time_zone):%Y-%m-%d %H:%M:%S %Z} {event.name} "
            + (f"({event.severity}): {event.message}" if event.kind == "alarm" else "cleared")
            for event in events
        ]
        title = f"{rig.name}: {'alarm' if raised else 'cleared'}: {names}"[:150]
        return title, "\n".join(lines), "failure" if raised else "success"


def _services(table: NotifyTable) -> list[Any]:
    key = "notify.urls_file" if table.urls_file else "notify.urls_env"
    try:
        import apprise
    except ImportError:
        raise RigKeyError(
            "notify", "needs Apprise. Install the extra: pip install 'rigfuse[notify]'"
        ) from None
    logging.getLogger("apprise").setLevel(logging.CRITICAL)  # it would log each try, and parts of addresses
    services = [(apprise.Apprise(), url) for url in table.urls()]
    for place, (service, url) in enumerate(services, 1):
        if not service.add(url):
            raise RigKeyError(key, f"address {place} is not one that Apprise knows, or lacks a part")
    if not services:
        raise RigKeyError(key, "holds no address")
    return [service for service, _ in services]


async def _send(service: Any, title: str, body: str, kind: str) -> bool:
    def send() -> bool:
        with suppress(Exception):  # Apprise stands on a hundred services' code
            return bool(service.notify(body, title, notify_type=kind, body_format="text"))
        return False

    return await asyncio.wrap_future(_SENDERS.submit(send))


OUTPUT = NotifyOutput
