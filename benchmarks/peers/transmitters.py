"""Modbus TCP devices of noisy floats, on the ports given. Lean, to leave the machine to what is measured."""

import asyncio
import random
import struct
import sys
from itertools import cycle

IMAGES = [struct.pack(">62f", *(random.gauss(500, 100) for _ in range(62))) for _ in range(101)]


class Device(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.images, self.heard = transport, cycle(IMAGES), b""

    def data_received(self, data):
        self.heard += data
        while len(self.heard) >= 12:
            transaction, unit, function, start, count = struct.unpack_from(">H4xBBHH", self.heard)
            self.heard = self.heard[12:]
            header = struct.pack(">HHHBBB", transaction, 0, 3 + 2 * count, unit, function, 2 * count)
            self.transport.write(header + next(self.images)[2 * start : 2 * (start + count)])


async def main():
    for port in sys.argv[1:]:
        await asyncio.get_running_loop().create_server(Device, "127.0.0.1", int(port))
    await asyncio.Event().wait()


asyncio.run(main())
