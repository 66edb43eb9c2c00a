"""Writes every scan to InfluxDB."""

import asyncio
import logging
import re
from contextlib import AsyncExitStack, suppress

import aiohttp

from ...config.outputs.influxdb import InfluxTable
from ...drivers.link import reason
from ..hub import Hub
from ..tasks import Backoff
from .base import Output
from .influx_apis import connect
from .line_protocol import encode

log = logging.getLogger("rigfuse")

BATCH_LINES = 2000


class InfluxOutput(Output):
    def __init__(self, table: InfluxTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._table = table
        self._cursor = hub.cursor("influxdb")
        self._condition = hub.health.output("influxdb")
        self._stack = AsyncExitStack()
        self._hurried = asyncio.Event()

    async def open(self) -> None:
        self._write = await self._stack.enter_async_context(connect(self._table))

    async def close(self) -> None:
        await self._stack.aclose()

    def hurry(self) -> None:
        self._hurried.set()

    async def run(self) -> None:
        backoff = Backoff(0.25, 10.0)
        while True:
            limit = max(1, BATCH_LINES // len(self.hub.layout.names))
            scans = await self._cursor.pending(limit)
            if problem := await self._deliver("".join(map(encode, scans)).encode()):
                self._condition.fails(f"{self._table.url}: {problem}; scans wait in the journal")
                await asyncio.sleep(backoff.failed())
                continue
            backoff.reset()
            self._condition.works(f"writing to {self._table.url}")
            self._cursor.acknowledge(scans[-1].seq)
            if len(scans) < limit:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._table.flush_period):
                        await self._hurried.wait()

    async def _deliver(self, lines: bytes) -> str:
        """Why the lines must be sent again, or nothing."""
        try:
            reply = await self._write(lines)
        except (aiohttp.ClientError, OSError, TimeoutError) as error:
            return reason(error)
        text = " ".join(reply.text.split())[:300]
        if reply.status in (400, 422) and "partial write" in text:
            # The rest was stored, and these points would be refused for ever.
            dropped = re.search(r"dropped=(\d+)", reply.text)
            if not self._condition.rejected:
                log.warning("influxdb: some points are refused: %s", text)
            self._condition.rejected += int(dropped[1]) if dropped else 1
            return ""
        # Only 204 means stored: a proxy's login page answers 200.
        return "" if reply.status == 204 else f"HTTP {reply.status} {text}".strip()


OUTPUT = InfluxOutput
