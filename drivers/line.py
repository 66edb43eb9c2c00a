"""The driver for ASCII instruments, polled or streaming.

A reply does not say which request it answers, so see `debts` for how late ones are kept apart. On a shared
link, two instruments' replies are of one kind unless their patterns tell them apart.

A line that does not match may be the whole answer, as "S D" from a balance is, or may come before it. If it
starts like the last good line it is taken for the answer. Any other is waited past once, with a trial after
it. A kind of line that a reply has ever followed is always waited past.

On a shared link a silent instrument is tried briefly, and for its whole timeout once in FULL_TRY_EVERY tries.
If its replies look like its neighbours', it backs off to once in LONGEST_REST times `max_delay`.
"""

from __future__ import annotations

import asyncio
import math
import re
import time
from collections import deque
from typing import cast

from ..config import Fault
from ..config.devices.line import LineChannel, LineDevice
from ..config.endpoints import Socket
from ..config.rig import Device
from .base import DeviceError, Driver, NotAskedError, Probe, Sample
from .debts import LONGEST_REST
from .line_codec import LineSplitter
from .line_fields import is_sound, reading
from .line_party import MAX_KINDS, Party, Talker, kind_of
from .link import Link
from .patterns import search

# A line that has not gone on for this long is taken to be a prompt or noise, and not the start of more.
FRAGMENT_GAP = 0.05
MAX_UNREAD = 1 << 12
# Beside others, a silent instrument is waited for only briefly, but for one try in this many.
FULL_TRY_EVERY = 32
MISSES_BEFORE_SETUP = 3


class _UnusableAnswerError(DeviceError):
    """The instrument answered, and is in step."""


class LineDriver(Driver):
    raw_only = True

    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        self.table = cast(LineDevice, device.table)
        self.channels = [cast(LineChannel, channel) for channel in device.channels.values()]
        self.free_running = self.table.request is None
        self._party = link.shared(Party)
        self._lines = self._splitter(mid_line=True)
        self._heard: float | None = None  # when the stream's last line came, unless a failure followed it
        self._set_up_for: float | None = None  # the connection, unless the instrument may have restarted
        self._misses = 0

    async def read(self) -> Sample:
        try:
            match = await self._next_reply()
        except _UnusableAnswerError as error:  # which is no reason to back off
            return Sample([math.nan] * len(self.channels), [error.fault] * len(self.channels), str(error))
        found = [reading(match, channel, self.table.decimal) for channel in self.channels]
        return Sample(
            [value for value, _ in found], [fault for _, fault in found], "", self.link.last_arrival
        )

    async def probe(self) -> list[Probe]:
        match = None
        while not match:
            try:
                match = await self._next_reply()
            except NotAskedError:
                await asyncio.sleep(FRAGMENT_GAP)
        probes = []
        for channel in self.channels:
            value, fault = reading(match, channel, self.table.decimal)
            note = f"status {match[words.field]!a}" if (words := channel.status_words) and fault else ""
            probes.append(Probe(value, fault, channel.field, ascii(match[channel.field]), note=note))
        return probes

    async def _set_up(self) -> None:
        """Whatever it answers is passed over."""
        link = self.link
        for command in self.table.setup:
            link.send(command)
            end = time.monotonic() + link.wire_time(len(command)) + self.table.setup_pause
            while await link.more(end):
                del link.buffer[:-MAX_UNREAD]
        self._set_up_for, self._misses = link.opened, 0

    @property
    def _needs_setup(self) -> bool:
        return bool(self.table.setup) and self._set_up_for != self.link.opened

    def _splitter(self, mid_line: bool) -> LineSplitter:
        return LineSplitter(self.table.terminator, self.table.max_line, mid_line)

    async def _next_reply(self) -> re.Match[str]:
        if self.table.request is None:
            async with self.link.lock:
                return await self._streamed()
        talker = self._party.talkers.setdefault(self.table.request, Talker(self.table.reply))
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
            self._set_up_for = None
            self._take(self._lines)  # they came during the pause after a failure, and are old
            # A line that was cut off must not run into the next, and read as another number.
            self._lines = self._splitter(mid_line=self._lines.in_line)
        if self._needs_setup:
            self._heard = None
            await self._set_up()
            self._take(self._lines)  # a line from before the last command may be in another unit
            self._lines = self._splitter(mid_line=self._lines.in_line and link.last_arrival > link.opened)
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

    async def _polled(self, talker: Talker, request: bytes) -> re.Match[str]:
        link, table, party = self.link, self.table, self._party
        self._sweep()
        self._check_turn(talker)
        neighbours = (party.talkers.get(cast(bytes, cast(LineDevice, d.table).request)) for d in link.devices)
        others = [each for each in neighbours if each and each is not talker and not each.silences]
        brief = bool(others and talker.silences % FULL_TRY_EVERY)
        if self._needs_setup and not brief:
            await self._set_up()
            self._sweep()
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

        patience = min(table.timeout, max(link.slack, 1.5 * talker.latency)) if brief else table.timeout
        talker.pattern, party.spoke_last = table.reply, talker
        talker.debt.ask(now, table.timeout, table.longest_delay)
        link.send(request)
        try:
            match = await self._reply(talker, request, now + patience, patience)
        except _UnusableAnswerError:
            talker.silences, self._misses = 0, self._misses + 1
            if self._misses >= MISSES_BEFORE_SETUP:
                self._set_up_for = None
            raise
        except DeviceError:
            self._set_up_for = None
            talker.silences += 1
            if any(each in alike for each in others) and talker.silences > 1:
                rest = min(2 * talker.silences, LONGEST_REST) * table.longest_delay
                talker.retry_at = time.monotonic() + rest
            raise
        finally:
            talker.rested = time.monotonic()

        talker.silences, talker.latency = 0, talker.rested - now
        self._misses = 0
        link.refuse_if_overdue(now + patience + link.wire_time(len(request) + len(match.string)))
        for each in alike:
            if trial:
                each.debt.trial_answered(talker.rested, table.timeout)
            else:
                each.debt.clear()
        if trial:
            raise NotAskedError("making sure that its replies are in step")
        if self._needs_setup:
            raise NotAskedError("it answers again, and is yet to be set up")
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

    def _check_turn(self, talker: Talker) -> list[Talker]:
        """Those whose replies look like this one's, if none of them may still send one."""
        now = time.monotonic()
        alike = [each for each in self._party.talkers.values() if each is talker or each.resembles(talker)]
        if any(each.debt.blocks(now) for each in alike):
            raise NotAskedError("waiting for a late reply to pass")
        if now < talker.retry_at:
            raise NotAskedError("resting, so as not to hold up the others on its link")
        return alike

    async def _reply(self, talker: Talker, request: bytes, deadline: float, patience: float) -> re.Match[str]:
        link, party, other = self.link, self._party, None
        echo = request.decode("latin-1").strip("\r\n")
        if self.table.echo:
            await self._skip_echo(request, deadline)
            echo = None
        sent, heard, passed = deadline - patience, 0, deque[str](maxlen=MAX_KINDS)
        end = deadline = deadline + link.wire_time(len(request))
        while link.buffer or await link.more(end):
            found = None
            deadline += link.wire_time(max(min(len(link.buffer), self.table.max_line - heard), 0))
            heard += len(link.buffer)
            for line in self._take(party.lines):
                if found and self._match(line):
                    talker.learn(talker.last_other, whole=False)
                if line == echo or found:
                    continue  # an echo that nobody expected could match a loose pattern
                others = [t for t in party.claimants(line) if t is not talker and t.debt.count]
                if not (match := self._match(line)):
                    if others:
                        others[0].heard_late(link.last_arrival)
                    else:
                        other = line
                        passed.append(line)
                elif others:
                    talker.last_line = line
                    raise DeviceError("its reply cannot be told from another's late one", Fault.BAD_REPLY)
                else:
                    found, talker.last_line = match, line
            if found:
                talker.debt.paid()
                for line in passed:
                    talker.learn(line, whole=False)
                talker.sends_lf |= not party.lines.after_cr
                return found
            over = other is not None and (self._damaged(talker, other) or talker.is_whole_answer(other))
            end = min(deadline, link.last_arrival + FRAGMENT_GAP) if over else deadline
        error = self._no_reply(other, patience)
        if other is not None and party.owing(time.monotonic()) == [talker]:
            damaged, complete = self._damaged(talker, other), "\0" not in other and not party.lines.in_line
            if damaged or (complete and talker.is_whole_answer(other)):
                talker.debt.paid()
                talker.last_other = None if damaged else other
                raise _UnusableAnswerError(str(error), error.fault)
            if complete and kind_of(other) not in talker.whole_answers:
                talker.learn(other, whole=True)
                talker.last_other = other
                talker.debt.give_up()
        if link.last_arrival < sent:
            link.unanswered()
        raise error

    async def _skip_echo(self, request: bytes, deadline: float) -> None:
        link = self.link
        while (at := link.buffer.find(request)) < 0:
            if not await link.more(deadline):
                link.unanswered()
                raise DeviceError("the request was not echoed. If nothing echoes it, leave out `echo`")
        del link.buffer[at : at + len(request)]

    def _damaged(self, talker: Talker, line: str | None) -> bool:
        """Whether this is the reply, hit by noise."""
        if line is None or "\0" not in line:
            return bool(line and self.table.checksum and search(self.table.reply, line))
        like_the_last = bool(talker.last_line) and abs(len(line) - len(talker.last_line)) <= 2
        return like_the_last or bool(search(self.table.reply, line.rpartition("\0")[2]))

    def _take(self, lines: LineSplitter) -> list[str]:
        data = bytes(self.link.buffer)
        self.link.buffer.clear()
        return lines.feed(data)

    def _match(self, line: str) -> re.Match[str] | None:
        # A serial port gives zero for a byte that it could not read, and the rest could pass as a number.
        match = None if "\0" in line else search(self.table.reply, line)
        return match if match and is_sound(match, self.table) else None

    def _no_reply(self, other: str | None, patience: float) -> DeviceError:
        if other is None:
            return DeviceError(f"no complete line within {patience:g} s")
        wrong = "is damaged" if "\0" in other else "does not match the reply pattern"
        if "\0" not in other and search(self.table.reply, other):
            wrong = "has a wrong checksum"
        return DeviceError(f"the line {other[:80]!a} {wrong}", Fault.BAD_REPLY)


DRIVER = LineDriver
