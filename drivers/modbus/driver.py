"""Reads a Modbus device's channels.

Invariants:
- A poll waits out at most one timeout. The request that was not answered goes last in the next poll.
- A request that stays unanswered while others are answered backs off by itself.
- A request that is refused for its addresses is halved until the wrong ones stand alone.
- A value stands only if no reply like its own has come unasked, up to a little after the poll's last.

Exceptions 2 and 3 start the halving, within the same poll. Once nothing is refused, the request is tried
whole again after REJOIN_AFTER. An unanswered request is waited for briefly, and backs off to LONGEST_PAUSE.
On RTU its first silence counts as a late reply. After that a scout, with a length of its own, is sent in its
place, so that it holds no other back. If the scout is answered and the request is not, and the request is as
long as another, it backs off to LONGEST_REST times `max_delay`.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from ...config import Fault
from ...config.devices.modbus import ModbusChannel, ModbusDevice
from ...config.rig import Device
from ..base import DeviceError, Driver, NoAnswerError, NotAskedError, Probe, Sample
from ..debts import LONGEST_REST
from ..link import Link
from .client import ModbusClient
from .direct import DirectPolls
from .frames import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ExceptionReplyError
from .reads import Point, Read, plan_reads, scout_for
from .values import ORDERS, decode

LONGEST_PAUSE = 10.0
REJOIN_AFTER = 60.0  # a refusal may have been passing, as while a device starts
SCOUTS_IN_A_ROW = 15  # then the request itself, in case the device ignores only the scout
LINGER_SHARE = 0.6  # of the period, for which the first poll may go on listening
_COMPARISONS = 3


@dataclass(eq=False)
class _Request:
    read: Read
    failures: int = 0  # timeouts since it was last answered
    failed_at: float = 0.0
    pause: float = 0.0
    problem: str = ""


class ModbusDriver(Driver):
    """A subclass needs only to set `client`, `points` and `reads`."""

    raw_only = True
    answered = 0.0  # when the last poll's last reply came
    _rejoin_at = math.inf
    _silences = 0  # timeouts since the device last answered
    _direct: DirectPolls | None = None  # since `read` last ran, which may change the requests

    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        table = cast(ModbusDevice, device.table)
        self.client = ModbusClient(table, link)
        self.points = [Point.of(i, cast(ModbusChannel, c)) for i, c in enumerate(device.channels.values())]
        self.reads = plan_reads(
            self.points, table.max_gap, table.max_registers, vary=not self.client.tells_replies_apart
        )

    @cached_property
    def _requests(self) -> list[_Request]:
        return [_Request(read) for read in self.reads]

    def begin(self, ended: Callable[[Sample | None], None]) -> bool:
        if not (self.link.idle and time.monotonic() < self._rejoin_at) or "read" in vars(self):
            return False
        if not self._direct:
            client, table = self.client, self.client.table
            plain = client.tells_replies_apart and table.check_transaction and not table.request_pause
            if not plain or type(self).read is not ModbusDriver.read:  # a plug-in may have its own
                return False
            self._direct = DirectPolls(client, [each.read for each in self._requests], len(self.points))
        self._direct.begin(ended)
        return True

    async def read(self) -> Sample:
        count = len(self.points)
        values, faults = [math.nan] * count, [0] * count
        errors: list[tuple[Read, DeviceError]] = []
        arrived, alive, waiting = 0.0, False, self._requests[::-1]
        started, taken = time.monotonic(), []
        begun, self._direct = self._direct, None
        if begun and begun.answered:
            values, arrived, alive, waiting = begun.values, begun.arrived, True, waiting[: -begun.answered]
        while waiting:
            request = waiting.pop()
            try:
                data = await self._ask(request, alive)
            except DeviceError as error:
                if isinstance(error, ExceptionReplyError) and (halves := self._split(request, error)):
                    waiting += reversed(halves)
                    continue
                errors.append((request.read, error))
                alive |= isinstance(error, ExceptionReplyError)
                if _is_silence(error) and not isinstance(error, NotAskedError):
                    break
            else:
                request.read.unpack_into(values, data)
                # A sample is as old as its oldest part.
                arrived, alive = arrived or time.monotonic(), True
                taken.append(request.read)

        self.answered = time.monotonic()
        if taken and not self.client.tells_replies_apart:
            period, max_age = self.device.period, self.device.max_age
            await self.client.linger(started + LINGER_SHARE * period, started + max(max_age - period, period))
            for read in taken:
                try:
                    self.client.refuse_if_contested(read.pdu, read.size, started)
                except DeviceError as error:
                    errors.append((read, error))
        if not errors:
            if arrived > self._rejoin_at:
                self._rejoin_at = math.inf
                del self._requests
            return Sample(values, faults, "", arrived)
        if not alive and all(_is_silence(error) for _, error in errors):
            raise errors[-1][1]
        spoiled = [(read, error.fault) for read, error in errors]
        for read, fault in spoiled + [(request.read, Fault.NO_REPLY) for request in waiting]:
            for point in read.points:
                values[point.index], faults[point.index] = math.nan, fault
        problem = "; ".join(f"{read}: {error}" for read, error in errors)
        return Sample(values, faults, problem, arrived or time.monotonic())

    async def _ask(self, request: _Request, alive: bool) -> bytes:
        """`alive` says that the device has answered something else in this poll."""
        client, read = self.client, request.read
        brief = alive and request.failures > 0
        if brief and time.monotonic() < request.failed_at + request.pause:
            raise NotAskedError(request.problem)
        try:
            if request.failures or self._silences:
                await self._scout(request, brief)
            data = await client.attempt(read.pdu, read.size, brief)
        except NoAnswerError as error:
            self._silences += not alive
            request.failures += 1
            request.failed_at, request.problem = time.monotonic(), str(error)
            if alive and request.failures > 1:
                request.pause = self._next_pause(request)
            self._requests.sort(key=lambda each: each.failed_at)
            raise
        except ExceptionReplyError:
            self._answered(request)
            raise
        self._answered(request)
        return data

    def _next_pause(self, request: _Request) -> float:
        read = request.read
        alike = sum(each.read.shape == read.shape for each in self._requests)
        if alike > 1 and self.client.blocked(read.pdu, read.size):
            return min(2 * request.failures, LONGEST_REST) * self.client.table.longest_delay
        return min(2 * request.pause or self.device.period, LONGEST_PAUSE)

    def _answered(self, request: _Request) -> None:
        self._silences = request.failures = 0
        request.failed_at = request.pause = 0.0

    async def _scout(self, request: _Request, brief: bool) -> None:
        """Try with a length that no request has, so that no real one is held back if this too is lost."""
        client, read = self.client, request.read
        tries = max(request.failures, self._silences)
        if client.tells_replies_apart or tries % (SCOUTS_IN_A_ROW + 1) == 0:
            return
        if client.blocked(read.pdu, read.size):
            # Not left to `attempt`: the wait could end before its turn, and the request go with no scout.
            raise NotAskedError("waiting for a late reply to pass")
        if scout := scout_for(read, [each.read for each in self._requests]):
            with suppress(ExceptionReplyError):  # which shows as well that it is there
                await client.attempt(*scout, brief, scout=True)
            self._silences = 0

    def _split(self, request: _Request, error: ExceptionReplyError) -> list[_Request]:
        # Some devices answer exception 3 to a request that is longer than they can take.
        if error.code not in (ILLEGAL_ADDRESS, ILLEGAL_VALUE):
            return []
        halves = [_Request(half) for half in request.read.halves()]
        if halves:
            at = self._requests.index(request)
            self._requests[at : at + 1] = halves
            self._rejoin_at = time.monotonic() + REJOIN_AFTER
        return halves

    async def probe(self) -> list[Probe]:
        """A request for each channel, so that a wrong address shows as that channel's alone."""
        alone = {point.index: type(read)((point,)) for read in self.reads for point in read.points}
        probes: list[Probe] = []
        silences = 0
        for index in range(len(self.points)):
            try:
                probes.append(await self._probe(alone[index]))
            except NoAnswerError as error:
                silences += 1
                if silences == index + 1 == min(2, len(self.points)):
                    raise  # the device, and not one address
                note = f"{error}{_address_hint(alone[index])}"
                probes.append(Probe(math.nan, error.fault, str(alone[index]), note=note))
        for read in self.reads:
            if read.has_holes and not any(probes[point.index].fault for point in read.points):
                with suppress(DeviceError):
                    for index, merged in (await self._misplaced(read)).items():
                        note = (
                            f"reads {merged:.7g} as part of {read}, so the device skips the unused addresses "
                            "in it. Write max_gap = 0"
                        )
                        probes[index] = replace(probes[index], fault=Fault.BAD_REPLY, note=note)
        return probes

    async def _misplaced(self, read: Read) -> dict[int, float]:
        """The values that differ, each time and by more than their noise, from those read singly."""

        async def values(read: Read) -> list[float]:
            data = await self.client.read(read.pdu, read.size)
            return [read.value(data, point) for point in read.points]

        async def singly() -> list[float]:
            return [(await values(type(read)((point,))))[0] for point in read.points]

        single, merged = [await singly()], []
        for _ in range(_COMPARISONS):
            merged.append(await values(read))
            single.append(await singly())
        found = {}
        for i, point in enumerate(read.points):
            own = [row[i] for row in single]
            low, high = 2 * min(own) - max(own), 2 * max(own) - min(own)
            if math.isfinite(high - low) and not any(low <= row[i] <= high for row in merged):
                found[point.index] = merged[-1][i]
        return found

    async def _probe(self, read: Read) -> Probe:
        (point,), started = read.points, time.monotonic()
        try:
            data = await self.client.read(read.pdu, read.size)
            await self.client.linger(math.inf, math.inf)
            self.client.refuse_if_contested(read.pdu, read.size, started)
        except DeviceError as error:
            if _is_silence(error):
                raise
            wrong_address = isinstance(error, ExceptionReplyError) and error.code == ILLEGAL_ADDRESS
            note = f"{error}{_address_hint(read) if wrong_address else ''}"
            return Probe(math.nan, error.fault, str(read), note=note)
        if point.kind == "bool":
            return Probe(read.value(data, point), where=str(read), received=str(data[0] & 1))
        if point.bit is not None:
            return Probe(
                read.value(data, point), where=f"{read}, bit {point.bit}", received=data.hex(" ", 2).upper()
            )
        alternatives = {order: decode(data, point.kind, order) for order in ORDERS}
        return Probe(read.value(data, point), Fault.NONE, str(read), data.hex(" ", 2).upper(), alternatives)


def _is_silence(error: DeviceError) -> bool:
    return error.fault == Fault.NO_REPLY or isinstance(error, NoAnswerError)


def _address_hint(read: Read) -> str:
    if 30000 < read.address < 50000:
        return f". If the manual says {read.address}, write register = {read.address}, not address"
    return ""
