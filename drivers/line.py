"""The driver for ASCII instruments, polled or streaming.

A reply does not say which request it answers, so see `debts` for how late ones are kept apart. On a shared
link, two instruments' replies are of one kind unless their patterns tell them apart.
"""

from __future__ import annotations

import asyncio
import math
import re
import time
from dataclasses import dataclass, field
from typing import cast

from ..config import Fault
from ..config.devices.line import LineChannel, LineDevice
from ..config.endpoints import Socket
from ..config.rig import Device
from .base import DeviceError, Driver, NotAskedError, Probe, Sample
from .debts import LONGEST_REST, Debt
from .line_codec import LineSplitter, parse_number
from .link import Link
from .patterns import search

# A line that has not gone on for this long is taken to be a prompt or noise, and not the start of more.
FRAGMENT_GAP = 0.05
MAX_UNREAD = 1 << 12
# Beside others, a silent instrument is waited for only briefly, but for one try in this many.
FULL_TRY_EVERY = 32


@dataclass(eq=False)
class _Talker:
    """What is known of the replies to one request."""

    pattern: re.Pattern[str]  # as it was when the request was last sent
    debt: Debt = field(default_factory=Debt)
    last_line: str = ""
    rested: float = -math.inf
    latency: float = 0.0  # of its last reply that came within the timeout
    sends_lf: bool = True  # after its CR, for all that is known
    silences: int = 0
    retry_at: float = 0.0

    def heard_late(self, now: float) -> None:
        self.latency = self.debt.latency(now) or self.latency
        self.debt.heard_late(now)

    def resembles(self, other: _Talker) -> bool:
        return (
            self.pattern == other.pattern
            or bool(self.last_line and search(other.pattern, self.last_line))
            or bool(other.last_line and search(self.pattern, other.last_line))
        )


class _Party:
    """The polled instruments on one link."""

    def __init__(self) -> None:
        self.talkers: dict[bytes, _Talker] = {}
        self.spoke_last: _Talker | None = None
        self.lines = LineSplitter(None, 0)
        self.settings: object = None  # the connection and the keys that `lines` was made for

    def owing(self, now: float) -> list[_Talker]:
        return [t for t in self.talkers.values() if t.debt.blocks(now) and t.debt.count]

    def claimants(self, line: str) -> list[_Talker]:
        """Those whose reply this line could be."""
        return [
            t for t in self.talkers.values() if (t.debt.count or t.debt.doubt) and search(t.pattern, line)
        ]

    def heard_late(self, line: str, now: float) -> None:
        claimants = self.claimants(line)
        for talker in [t for t in claimants if t.debt.count][:1] or claimants:
            talker.heard_late(now)


class LineDriver(Driver):
    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        self.table = cast(LineDevice, device.table)
        self.fields = [cast(LineChannel, channel).field for channel in device.channels.values()]
        self.free_running = self.table.request is None
        self._party = link.shared(_Party)
        self._lines = self._splitter(mid_line=True)
        self._heard: float | None = None  # when the stream's last line came, unless a failure followed it

    async def read(self) -> Sample:
        match = await self._next_reply()
        values = [parse_number(match[name], self.table.decimal) for name in self.fields]
        faults = [Fault.INVALID if math.isnan(value) else Fault.NONE for value in values]
        return Sample(values, faults, arrived=self.link.last_arrival)

    async def probe(self) -> list[Probe]:
        match = None
        while not match:
            try:
                match = await self._next_reply()
            except NotAskedError:
                await asyncio.sleep(FRAGMENT_GAP)
        return [
            Probe(parse_number(match[name], self.table.decimal), where=name, received=ascii(match[name]))
            for name in self.fields
        ]

    def _splitter(self, mid_line: bool) -> LineSplitter:
        return LineSplitter(self.table.terminator, self.table.max_line, mid_line)

    async def _next_reply(self) -> re.Match[str]:
        if self.table.request is None:
            async with self.link.lock:
                return await self._streamed()
        talker = self._party.talkers.setdefault(self.table.request, _Talker(self.table.reply))
        await self.link.take_turn(self.table, talker.rested)
        try:
            return await self._polled(talker, self.table.request)
        finally:
            self.link.lock.release()

    async def _streamed(self) -> re.Match[str]:
        """The newest line that matches. Others, such as a banner, are passed over."""
        link, other = self.link, None
        if await link.open(self.table.timeout):
            self._lines = self._splitter(mid_line=True)
        elif self._heard is None:
            self._take(self._lines)  # they came during the pause after a failure, and are old
            # A line that was cut off must not run into the next, and read as another number.
            self._lines = self._splitter(mid_line=self._lines.in_line)
        heard, self._heard = self._heard or time.monotonic(), None
        patience = max(self.table.timeout, self.device.max_age)
        deadline = time.monotonic() + patience
        while link.buffer or await link.more(deadline):
            link.refuse_if_overdue(heard + patience)
            for line in reversed(self._take(self._lines)):
                if match := self._match(line):
                    self._heard = link.last_arrival
                    return match
                other = line
        if other is None and isinstance(link.endpoint, Socket):
            link.drop()  # the connection may be half open
        raise self._no_reply(other, patience)

    async def _polled(self, talker: _Talker, request: bytes) -> re.Match[str]:
        link, table, party = self.link, self.table, self._party
        self._sweep()
        self._check_turn(talker)
        if (speaker := party.spoke_last) and party.lines.after_cr and speaker.sends_lf:
            # On a two-wire bus, the request would run into the LF that is on its way.
            speaker.sends_lf = await link.more(link.last_arrival + FRAGMENT_GAP)
            self._sweep()
        await link.quiet(FRAGMENT_GAP if party.lines.in_line else 0.0, table.timeout)
        self._sweep()
        alike = self._check_turn(talker)
        now = time.monotonic()
        trial = any(each.debt.needs_trial for each in alike)
        # A line that has begun may be a late reply, and the end of one could read as another number.
        party.lines = self._splitter(mid_line=party.lines.in_line and bool(party.owing(now)))

        patience = table.timeout
        neighbours = (party.talkers.get(cast(bytes, cast(LineDevice, d.table).request)) for d in link.devices)
        others = [each for each in neighbours if each and each is not talker and not each.silences]
        if talker.silences and others and talker.silences % FULL_TRY_EVERY:
            patience = min(patience, max(link.slack, 1.5 * talker.latency))
        talker.pattern, party.spoke_last = table.reply, talker
        talker.debt.ask(now, table.timeout, table.longest_delay)
        link.send(request)
        try:
            match = await self._reply(talker, request, now + patience, patience)
        except DeviceError:
            talker.silences += 1
            if any(each in alike for each in others) and talker.silences > 1:
                rest = min(2 * talker.silences, LONGEST_REST) * table.longest_delay
                talker.retry_at = time.monotonic() + rest
            raise
        finally:
            talker.rested = time.monotonic()

        talker.silences, talker.latency = 0, talker.rested - now
        link.refuse_if_overdue(now + patience)
        for each in alike:
            if trial:
                each.debt.trial_answered(talker.rested, table.timeout)
            else:
                each.debt.clear()
        if trial:
            raise NotAskedError("making sure that its replies are in step")
        return match

    def _sweep(self) -> None:
        """Account for the late replies that have come since the last exchange."""
        link, party, now = self.link, self._party, time.monotonic()
        settings = link.opened, self.table.terminator
        if party.settings != settings or len(link.buffer) > MAX_UNREAD + self.table.max_line:
            party.settings, party.lines = settings, self._splitter(mid_line=bool(party.owing(now)))
            del link.buffer[:-MAX_UNREAD]
        for line in self._take(party.lines):
            party.heard_late(line, link.last_arrival)

    def _check_turn(self, talker: _Talker) -> list[_Talker]:
        """Those whose replies look like this one's, if none of them may still send one."""
        now = time.monotonic()
        alike = [each for each in self._party.talkers.values() if each is talker or each.resembles(talker)]
        if any(each.debt.blocks(now) for each in alike):
            raise NotAskedError("waiting for a late reply to pass")
        if now < talker.retry_at:
            raise NotAskedError("resting, so as not to hold up the others on its link")
        return alike

    async def _reply(
        self, talker: _Talker, request: bytes, deadline: float, patience: float
    ) -> re.Match[str]:
        link, party, other = self.link, self._party, None
        echo = request.decode("latin-1").strip("\r\n")
        if self.table.echo:
            await self._skip_echo(request, deadline)
            echo = None
        end = deadline
        while link.buffer or await link.more(end):
            found = None
            for line in self._take(party.lines):
                if line == echo or found:
                    continue  # an echo that nobody expected could match a loose pattern
                others = [t for t in party.claimants(line) if t is not talker and t.debt.count]
                if not (match := self._match(line)):
                    if others:
                        others[0].heard_late(link.last_arrival)
                    else:
                        other = line
                elif others:
                    talker.last_line = line
                    raise DeviceError("its reply cannot be told from another's late one", Fault.BAD_REPLY)
                else:
                    found, talker.last_line = match, line
            if found:
                talker.debt.paid()
                talker.sends_lf |= not party.lines.after_cr
                return found
            end = (
                min(deadline, link.last_arrival + FRAGMENT_GAP) if self._damaged(talker, other) else deadline
            )
        if self._damaged(talker, other) and party.owing(time.monotonic()) == [talker]:
            talker.debt.paid()
        if link.last_arrival < deadline - patience:
            link.unanswered()
        raise self._no_reply(other, patience)

    async def _skip_echo(self, request: bytes, deadline: float) -> None:
        link = self.link
        while (at := link.buffer.find(request)) < 0:
            if not await link.more(deadline):
                link.unanswered()
                raise DeviceError("the request was not echoed. If nothing echoes it, leave out `echo`")
        del link.buffer[at : at + len(request)]

    def _damaged(self, talker: _Talker, line: str | None) -> bool:
        """Whether this is the reply, hit by noise."""
        if line is None or "\0" not in line:
            return False
        like_the_last = bool(talker.last_line) and abs(len(line) - len(talker.last_line)) <= 2
        return like_the_last or bool(search(self.table.reply, line.rpartition("\0")[2]))

    def _take(self, lines: LineSplitter) -> list[str]:
        data = bytes(self.link.buffer)
        self.link.buffer.clear()
        return lines.feed(data)

    def _match(self, line: str) -> re.Match[str] | None:
        # A serial port gives zero for a byte that it could not read, and the rest could pass as a number.
        return None if "\0" in line else search(self.table.reply, line)

    def _no_reply(self, other: str | None, patience: float) -> DeviceError:
        if other is None:
            return DeviceError(f"no complete line within {patience:g} s")
        wrong = "is damaged" if "\0" in other else "does not match the reply pattern"
        return DeviceError(f"the line {other[:80]!a} {wrong}", Fault.BAD_REPLY)


DRIVER = LineDriver
