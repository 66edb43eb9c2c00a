"""One Modbus request and its reply, on a link that other units may share.

Invariants:
- One request is being listened for on a link at a time. No pause is spent holding the link.
- On TCP a reply is matched by its transaction number. For RTU, see `rtu`.
- While other units answer, a silent one holds the link only briefly, and for a small share of the time.

A brief try lasts half of the others' margin (their `max_age` less their period), or 1.5 times the unit's last
response time if that is longer. Silent units take turns, so one that returns is found within about nine brief
tries for each. One too slow for a brief try is found by its late reply, or else by FULL_TRY_EVERY.

A second master's reply may come just as ours is awaited. So an RTU or ASCII poll ends by lingering, in case
the true reply follows, for 1.5 times the unit's usual response time and 10 ms. Others use the link meanwhile.
That is cut short where it would make readings stale and, on a serial port, at 60 % of the period.
"""

import asyncio
import time
from statistics import median_high
from typing import cast

from ...config import Fault
from ...config.devices.modbus import ModbusDevice
from ..base import DeviceError, NoAnswerError, NotAskedError
from ..errors import ClosedError
from ..link import Link
from .bus import Bus, UnitState
from .frames import BUSY, ExceptionReplyError, Frame, read_data, take_tcp, tcp_frame, unfulfilled
from .rtu import RtuExchange

RETRY_SHARE = 0.1  # of the link's time, for all its silent units together
LONGEST_RETRY_PAUSE = 30.0
SHORTEST_WAIT = 0.02
# A unit that was never heard may be too slow for a brief try, so it gets its whole timeout this often.
FULL_TRY_EVERY = 300.0
_RECHECK = 0.02
BUSY_PAUSES = (0.02, 0.05, 0.1)  # before each new try of a request that got exception 6
LINGER = 1.5  # times the unit's usual response time
SHORTEST_LINGER, FIRST_LINGER = 0.01, 0.25


class ModbusClient:
    def __init__(self, table: ModbusDevice, link: Link) -> None:
        self.table = table
        self.link = link
        self._bus = link.shared(Bus)
        self._unit = self._bus.units.setdefault(table.unit_id, UnitState())
        self._rtu = None if table.url.scheme == "tcp" else RtuExchange(table, link, self._bus, self._unit)
        self._lingered = self._busy = False
        self.transaction = 0  # of its last request on TCP
        self._ahead: bytes | None = None  # a request that is out, and that no exchange waits for yet

    @property
    def tells_replies_apart(self) -> bool:
        return self._rtu is None

    def send_ahead(self, pdu: bytes) -> None:
        """On TCP. An exchange for the same request then waits for this one's reply."""
        self.transaction = self._bus.transaction = self._bus.transaction % 0xFFFF + 1
        self.link.send(tcp_frame(pdu, self.table.unit_id, self.transaction))
        self._ahead, self._unit.asked = pdu, time.monotonic()

    def replied_in_time(self) -> bool:
        """Whether the reply that has just come to `send_ahead` did. If so, that exchange is over."""
        if (latency := self.link.last_arrival - self._unit.asked) > self.table.timeout:
            return False
        self._ahead, self._unit.latency = None, latency
        return True

    async def read(self, pdu: bytes, size: int | None) -> bytes:
        """The data of the reply to a read request, which must be `size` bytes if that is given.

        If a late reply could be taken for this one, it first waits for that to pass.
        """
        while True:
            try:
                return await self.attempt(pdu, size)
            except NotAskedError:
                await asyncio.sleep(_RECHECK)

    def blocked(self, pdu: bytes, size: int | None) -> bool:
        """Whether `attempt` is likely to raise NotAskedError."""
        if self._rtu and not self.link.lock.locked():
            self._rtu.sweep()
        return bool(self._rtu and self._rtu.blocked(pdu[0], size))

    async def linger(self, prompt: float, latest: float) -> None:
        """Had the last reply been a second master's, ours would follow. Wait for it.

        Until a second master has been heard, the wait ends by `latest`, or by `prompt` on a serial port,
        which is seldom a serial server's. The first is longer, as the usual response time is not known yet.
        """
        unit, now = self._unit, time.monotonic()
        heard = self._bus.has_second_master(now)
        if self._rtu and (heard or not self.table.sole_master):
            latest = latest if self.table.url.scheme.endswith("+tcp") else prompt
            end = unit.rested + LINGER * median_high(unit.latencies or [0.0]) + SHORTEST_LINGER
            if not self._lingered:
                self._lingered, end = True, max(end, min(unit.rested + FIRST_LINGER, prompt))
            await asyncio.sleep((end if heard else min(end, latest)) - now)
            if not self.link.lock.locked():
                self._rtu.sweep()

    def refuse_if_contested(self, pdu: bytes, size: int | None, since: float) -> None:
        if self._rtu:
            self._rtu.refuse_if_contested(pdu[0], size, since)

    async def attempt(self, pdu: bytes, size: int | None, brief: bool = False, scout: bool = False) -> bytes:
        """As `read`, but raises NotAskedError where that would wait.

        A `brief` request is one that is not expected to be answered, though the unit is alive. A `scout`
        only shows whether the unit answers. It is never held back, so its data must not be used.
        """
        for pause in BUSY_PAUSES:
            try:
                return await self._in_turn(pdu, size, brief, scout)
            except ExceptionReplyError as error:
                # A unit that stays busy must not slow every poll.
                if error.code != BUSY or self._busy or pause > self.table.timeout:
                    raise
            await asyncio.sleep(pause)
        self._busy = True
        return await self._in_turn(pdu, size, brief, scout)

    async def _in_turn(self, pdu: bytes, size: int | None, brief: bool, scout: bool) -> bytes:
        bus = self._bus
        if brief or not self._unit.silent or not self._others_answer():
            return await self._exchange(pdu, size, brief, scout)
        async with bus.retries:
            await asyncio.sleep(bus.next_retry - time.monotonic())
            started = time.monotonic()
            try:
                return await self._exchange(pdu, size, True, scout)
            finally:
                if self._unit.silent and self._unit.asked >= started:
                    now = time.monotonic()
                    pause = (now - self._unit.asked) * (1 / RETRY_SHARE - 1)
                    bus.next_retry = now + min(pause, LONGEST_RETRY_PAUSE)

    def _others_answer(self) -> bool:
        ids = {cast(ModbusDevice, device.table).unit_id for device in self.link.devices}
        return any(not unit.silent for number, unit in self._bus.units.items() if number in ids)

    async def _exchange(self, pdu: bytes, size: int | None, brief: bool, scout: bool) -> bytes:
        link, table, unit = self.link, self.table, self._unit
        await link.take_turn(table, unit.rested)
        started, was_silent = time.monotonic(), unit.silent
        try:
            unit.timeout = table.timeout
            patience = self._brief_patience() if brief else table.timeout
            if patience == table.timeout:
                unit.waited_in_full = started
            if self._rtu:
                frame = await self._rtu(pdu, size, patience, scout)
            else:
                frame = await self._exchange_tcp(pdu, patience)
            unit.silent, unit.latency = False, min(link.last_arrival - unit.asked, table.timeout)
            unit.latencies.append(unit.latency)
            link.refuse_if_overdue(self._rtu.deadline if self._rtu else unit.asked + patience)
            data = read_data(frame, table.unit_id, pdu[0], size)
            self._busy = False
            return data
        except NoAnswerError:
            unit.silent = was_silent or not brief
            raise
        finally:
            link.lock.release()
            if unit.asked >= started:
                unit.rested = time.monotonic()

    def _brief_patience(self) -> float:
        """Long enough for the unit as it was last heard, and if possible too short to make others stale."""
        unit = self._unit
        if unit.latency is None and time.monotonic() - unit.waited_in_full > FULL_TRY_EVERY:
            return self.table.timeout
        return min(self.table.timeout, max(self.link.slack, SHORTEST_WAIT, 1.5 * (unit.latency or 0.0)))

    async def _exchange_tcp(self, pdu: bytes, patience: float) -> Frame:
        link = self.link
        used = link.last_arrival > link.opened
        try:
            return await self._transact(pdu, patience)
        except ClosedError:
            if not used:
                raise
        # Some devices close the connection after each reply, and the close can cross the next request.
        await link.open(self.table.timeout)
        await asyncio.sleep(self.table.connect_pause)
        return await self._transact(pdu, patience)

    async def _transact(self, pdu: bytes, patience: float) -> Frame:
        link, bus, numbered = self.link, self._bus, self.table.check_transaction
        promised = unnumbered = False
        try:
            if not (sent := self._ahead == pdu and self._unit.asked >= link.opened):
                while frame := take_tcp(link.buffer):
                    bus.heard_late(frame, link.last_arrival, numbered=True)
                self.send_ahead(pdu)
            transaction, self._ahead = self.transaction, None
            while (sent and link.buffer) or await link.more(self._unit.asked + patience):
                sent, wanted = False, None
                while frame := take_tcp(link.buffer):
                    if numbered and frame.transaction != transaction:
                        unnumbered |= frame.transaction == 0
                        bus.heard_late(frame, link.last_arrival, numbered=True)
                    elif frame.promises_more:
                        promised = True
                    else:
                        wanted = frame
                if wanted:
                    if link.buffer:  # then the frame was cut short, and filled up from the next
                        raise DeviceError("the reply is not as long as it says", Fault.BAD_REPLY)
                    return wanted
        except BaseException as error:
            # There is no telling where the next frame starts or, without numbers, whose it is.
            if isinstance(error, DeviceError) or not numbered:
                link.drop()
            raise
        cut = bool(link.buffer)
        if cut or patience == self.table.timeout or not numbered:
            link.drop()  # it may be half open
        if cut:
            raise DeviceError("the reply is cut short", Fault.BAD_REPLY)
        if unnumbered:
            message = "it answers with transaction 0, whatever was sent. Write check_transaction = false"
            raise NoAnswerError(message, Fault.BAD_REPLY)
        raise unfulfilled(patience) if promised else NoAnswerError(f"no reply within {patience:g} s")
