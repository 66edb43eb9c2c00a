"""A read-only Modbus TCP server of the newest scan."""

import asyncio
import math
import struct

from ...config.outputs.modbus_server import ModbusServerTable
from ...drivers import DeviceError
from ...drivers.modbus import frames
from ..hub import Hub
from .modbus_registers import RegisterMap
from .raw_server import RawServer

READ_FUNCTIONS = (3, 4)
MAX_REGISTERS = 125
IDLE = 600.0


class ModbusServer(RawServer):
    SECTION = "modbus_server"

    def __init__(self, table: ModbusServerTable, hub: Hub) -> None:
        super().__init__(table, hub)
        self._map = RegisterMap(table, hub.layout, hub.alarms.states)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        buffer = bytearray()
        while True:
            async with asyncio.timeout(IDLE):
                try:
                    while not (request := frames.take_tcp(buffer)):
                        if not (data := await reader.read(frames.MAX_FRAME)):
                            return
                        buffer += data
                except DeviceError:
                    return
                writer.write(frames.tcp_frame(self._answer(request.pdu), request.unit, request.transaction))
                await writer.drain()
            # Neither call above yields while a client keeps its requests queued.
            await asyncio.sleep(0)

    def _answer(self, pdu: bytes) -> bytes:
        function = pdu[0]
        if function not in READ_FUNCTIONS:
            return frames.exception(function, frames.ILLEGAL_FUNCTION)
        start, count = struct.unpack(">HH", pdu[1:]) if len(pdu) == 5 else (0, 0)
        if not 1 <= count <= MAX_REGISTERS:
            return frames.exception(function, frames.ILLEGAL_VALUE)
        if start + count > self._map.size:
            return frames.exception(function, frames.ILLEGAL_ADDRESS)
        since = math.inf if self.hub.stalled else self.hub.age
        return bytes([function, 2 * count]) + self._map.read(self.hub.latest, since, start, count)


OUTPUT = ModbusServer
