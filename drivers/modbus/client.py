"""One Modbus request and its reply, on a link that other units may share.

Invariants:
- One request is outstanding on a link at a time.
- On TCP a reply is matched by its transaction number, and a connection that fails one is dropped.
- RTU has no such number, so after a failure nothing is sent until a late reply has had time to come.
"""

import asyncio
import time

from ...config import Fault
from ...config.devices.modbus import ModbusDevice
from ...config.endpoints import SerialPort
from ..base import DeviceError
from ..link import Link
from .frames import RTU, TCP, ExceptionReplyError, Frame, read_data, take_rtu_reply, take_tcp


class ModbusClient:
    def __init__(self, table: ModbusDevice, link: Link) -> None:
        self.table = table
        self.link = link
        self._transaction = 0
        endpoint = link.endpoint
        # RTU frames are set apart by 3.5 characters of silence, and by no less than 1.75 ms.
        self._frame_gap = max(3.5 * 11 / endpoint.baud, 0.00175) if isinstance(endpoint, SerialPort) else 0.0

    async def read(self, pdu: bytes, size: int | None) -> bytes:
        """The data of the reply to a read request, which must be `size` bytes if that is given."""
        link, tcp = self.link, self.table.url.scheme == "tcp"
        async with link.lock:
            await link.open(self.table.timeout)
            try:
                frame = await (self._exchange_tcp(pdu) if tcp else self._exchange_rtu(pdu))
                return read_data(frame, self.table.unit_id, pdu[0], size)
            except ExceptionReplyError:
                raise
            except DeviceError:
                if not tcp:
                    link.suspect_until = time.monotonic() + self.table.timeout
                if not isinstance(link.endpoint, SerialPort):
                    link.drop()
                raise

    async def _exchange_tcp(self, pdu: bytes) -> Frame:
        link = self.link
        self._transaction = TCP.next_transaction_id(self._transaction)
        link.send(TCP.encode(pdu, self.table.unit_id, self._transaction))
        deadline = time.monotonic() + self.table.timeout
        while await link.more(deadline):
            while frame := take_tcp(link.buffer):
                if frame.transaction == self._transaction:
                    return frame
        raise DeviceError(f"no reply within {self.table.timeout:g} s")

    async def _exchange_rtu(self, pdu: bytes) -> Frame:
        link = self.link
        if (pause := link.last_arrival + self._frame_gap - time.monotonic()) > 0:
            await asyncio.sleep(pause)
        await link.settle()
        link.send(RTU.encode(pdu, self.table.unit_id, 0))
        deadline = time.monotonic() + self.table.timeout
        while await link.more(deadline):
            if frame := take_rtu_reply(link.buffer, self.table.unit_id, pdu[0]):
                return frame
        if link.buffer:
            raise DeviceError("the reply is damaged, cut short or from another unit", Fault.BAD_REPLY)
        raise DeviceError(f"no reply within {self.table.timeout:g} s")
