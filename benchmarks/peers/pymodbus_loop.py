"""Polls 20 floats from each port with pymodbus, and does nothing with them. Prints its count each scan."""

import asyncio
import sys
import time

from pymodbus.client import AsyncModbusTcpClient


async def poll(client):
    reply = await client.read_holding_registers(0, count=40)
    return len(client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32))


async def main(period, ports):
    clients = [AsyncModbusTcpClient("127.0.0.1", port=port) for port in ports]
    for client in clients:
        await client.connect()
    values = 0
    while True:
        await asyncio.sleep(period - time.monotonic() % period)
        values += sum(await asyncio.gather(*map(poll, clients)))
        print(values, flush=True)


asyncio.run(main(float(sys.argv[1]), [int(port) for port in sys.argv[2:]]))
