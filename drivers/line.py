"""The driver for ASCII instruments, polled or streaming."""

import math
import re
import time
from typing import cast

from ..config import Fault
from ..config.devices.line import LineChannel, LineDevice
from ..config.endpoints import Socket
from ..config.rig import Device
from .base import DeviceError, Driver, Probe, Sample
from .line_codec import LineSplitter, parse_number
from .link import Link


class LineDriver(Driver):
    def __init__(self, device: Device, link: Link) -> None:
        super().__init__(device, link)
        self.table = cast(LineDevice, device.table)
        self.fields = [cast(LineChannel, channel).field for channel in device.channels.values()]
        self.free_running = self.table.request is None
        self._lines = self._splitter(mid_line=True)

    async def read(self) -> Sample:
        match = await self._next_reply()
        values = [parse_number(match[field], self.table.decimal) for field in self.fields]
        return Sample(values, [Fault.INVALID if math.isnan(value) else Fault.NONE for value in values])

    async def probe(self) -> list[Probe]:
        match = await self._next_reply()
        return [
            Probe(parse_number(match[field], self.table.decimal), where=field, received=ascii(match[field]))
            for field in self.fields
        ]

    def _splitter(self, mid_line: bool) -> LineSplitter:
        return LineSplitter(self.table.terminator, self.table.max_line, mid_line)

    async def _next_reply(self) -> re.Match[str]:
        link, table = self.link, self.table
        async with link.lock:
            connected = await link.open(table.timeout)
            if table.request is None:
                if connected:
                    self._lines = self._splitter(mid_line=True)
                return await self._match(max(table.timeout, self.device.max_age))
            await link.settle()
            self._lines = self._splitter(mid_line=False)
            link.send(table.request)
            try:
                return await self._match(table.timeout)
            except DeviceError:
                link.suspect_until = time.monotonic() + table.timeout
                raise

    async def _match(self, patience: float) -> re.Match[str]:
        """The newest line that matches. Others, such as an echo or a banner, are passed over."""
        link, other = self.link, None
        deadline = time.monotonic() + patience
        while link.buffer or await link.more(deadline):
            lines = self._lines.feed(bytes(link.buffer))
            link.buffer.clear()
            for line in reversed(lines):
                if match := self.table.reply.search(line):
                    return match
                other = line
        if other is not None:
            raise DeviceError(f"the line {other[:80]!a} does not match the reply pattern", Fault.BAD_REPLY)
        if isinstance(link.endpoint, Socket):
            link.drop()  # the connection may be half open
        raise DeviceError(f"no complete line within {patience:g} s")


DRIVER = LineDriver
