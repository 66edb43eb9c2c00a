"""Writes every scan to InfluxDB.

Invariants:
- The cursor passes a scan only when each of its points is stored, or refused for good and counted.
- Whole scans are given up only while the newest is taken. Otherwise the database is at fault: they wait.
- While the cursor is far behind, new scans are written ahead of it, turn about with the backlog, and it
  jumps over them when it gets there. A restart forgets them, and writes them again to the same points.
"""

import asyncio
import logging
import math
import time
from contextlib import suppress

import aiohttp

from ...config.errors import RigKeyError
from ...config.outputs.influxdb import InfluxTable
from ...drivers.tls import connection_problem
from ...fusion.uncertainty.flags import BAD
from ...records.scan import Scan
from ..hub import Hub
from ..tasks import Backoff, race
from .base import Output
from .influx_apis import NotNowError, Sender, Write, connect, credentials
from .line_protocol import encode, thinned

log = logging.getLogger("rigfuse")

BATCH_LINES = 2000
BATCH_SCANS = 200
# The event loop gets a turn after this many lines.
SLICE_LINES = 200
FAR_BEHIND = 3  # batches
REPORT_PERIOD = 60.0


class InfluxOutput(Output):
    def __init__(self, table: InfluxTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._table = table
        self._cursor = hub.cursor("influxdb")
        self._condition = hub.health.output("influxdb")
        self._backoff = Backoff(0.25, 10.0)
        self._hurried = asyncio.Event()
        self._ahead: tuple[int, int] | None = None  # written: the scans after the first, through the second
        self._due = -math.inf
        self._sender = Sender()
        self._refusing = False  # even the newest scan
        self._ends: dict[int, Scan] = {}  # the last scan of the latest batches, by seq, for thinning
        self._reported = -math.inf

    async def open(self) -> None:
        await asyncio.to_thread(credentials, self._table)

    def hurry(self) -> None:
        self._hurried.set()

    async def run(self) -> None:
        while True:
            try:
                # Afresh after each failure, so that a renewed token or certificate needs no restart.
                async with connect(self._table) as write:
                    while True:
                        await self._turn(write)
            except (NotNowError, RigKeyError) as error:
                problem, pause = str(error), getattr(error, "pause", 0.0)
            except aiohttp.ClientResponseError:
                # Its text quotes whatever came back.
                problem, pause = "its reply is not HTTP", 0.0
            except (aiohttp.ClientError, OSError) as error:
                problem, pause = connection_problem(error), 0.0
            self._condition.fails(f"{self._table.url}: {problem}; scans wait in the journal")
            await asyncio.sleep(max(pause, self._backoff.failed()))

    async def _turn(self, write: Write) -> None:
        cursor = self._cursor
        limit = max(1, min(BATCH_SCANS, BATCH_LINES // len(self.hub.layout.names)))
        if self._ahead and cursor.seq >= self._ahead[0]:
            cursor.acknowledge(self._ahead[1])
            self._ahead = None
        if self.hub.live and (self._ahead or cursor.backlog > FAR_BEHIND * limit):
            await self._write_ahead(write, limit)
        elif cursor.backlog < limit and (pause := self._due - time.monotonic()) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await race(self._hurried.wait(), self.hub.reached(cursor.seq + limit))
        scans = await cursor.pending(limit)
        if self._ahead:
            scans = [scan for scan in scans if scan.seq <= self._ahead[0]]
        else:
            self._due = time.monotonic() + self._table.flush_period
        if scans:
            await self._deliver(write, scans)
            cursor.acknowledge(scans[-1].seq)

    async def _write_ahead(self, write: Write, limit: int) -> None:
        if (newest := self.hub.latest) is None:
            return
        last = min(newest.seq, self.hub.journal.last_seq)
        if self._ahead is None or last - self._ahead[1] > FAR_BEHIND * limit:
            self._ahead, self._due = (last - 1, last - 1), -math.inf
        start, end = self._ahead
        if last - end < (1 if time.monotonic() >= self._due else limit):
            return
        self._due = time.monotonic() + self._table.flush_period
        scans = await self.hub.all_after(end, limit)
        await self._deliver(write, scans)
        # A gap is left to the cursor, which counts what is missing.
        self._ahead = start if scans[0].seq == end + 1 else scans[0].seq - 1, scans[-1].seq

    async def _deliver(self, write: Write, scans: list[Scan]) -> None:
        if self._refusing:
            await self._try_the_newest(write)
        chosen = thinned(scans, self._table.period, self._ends.get(scans[0].seq - 1))
        refused = await self._send(write, chosen)
        if _all_refused(refused, chosen) and self.hub.live:
            await self._try_the_newest(write)
        self._ends = dict([*self._ends.items()][-3:]) | {scans[-1].seq: scans[-1]}
        if chosen:
            self._backoff.reset()
            self._condition.works(f"writing to {self._table.url}")
        self._condition.rejected += refused
        if refused and time.monotonic() - self._reported > REPORT_PERIOD:
            self._reported = time.monotonic()
            log.warning(
                "influxdb: %d points of seq %d to %d are refused and set aside, %d since the start: %s",
                *(refused, scans[0].seq, scans[-1].seq, self._condition.rejected, self._sender.refusal),
            )

    async def _try_the_newest(self, write: Write) -> None:
        newest = [scan] if (scan := self.hub.latest) and scan.seq <= self.hub.journal.last_seq else []
        self._refusing = True
        if not newest or _all_refused(await self._send(write, newest), newest):
            raise NotNowError(f"it refuses every point: {self._sender.refusal}")
        self._refusing = False

    async def _send(self, write: Write, scans: list[Scan]) -> int:
        lines: list[str] = []
        sliced = 0
        for scan in scans:
            lines += encode(scan)
            if len(lines) - sliced >= SLICE_LINES:
                sliced = len(lines)
                await self.hub.give_way()
        return await self._sender.send(write, lines)


def _all_refused(refused: int, scans: list[Scan]) -> bool:
    """A bad value's point has no numbers, and escapes a conflict of their types."""
    return refused > 0 and refused >= sum(int((scan.quality != BAD).sum()) for scan in scans)


OUTPUT = InfluxOutput
