"""The holdup rig's three instruments, relayed raw from pymodbus to aiomqtt."""

import asyncio
import json
import socket
import sys
import time

import aiomqtt
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from serial_asyncio_fast import open_serial_connection


async def main(period, tcp_port, ports, broker):
    pt1 = AsyncModbusTcpClient("127.0.0.1", port=tcp_port)
    pt2 = AsyncModbusSerialClient(f"{ports}/pt2", baudrate=19200)
    await pt1.connect()
    await pt2.connect()
    reader, writer = await open_serial_connection(url=f"{ports}/level")
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", broker, socket_options=no_delay) as client:
        while True:
            await asyncio.sleep(period - time.monotonic() % period)
            writer.write(b"READ\r")
            p1, p2, line = await asyncio.gather(
                pt1.read_holding_registers(0, count=2),
                pt2.read_input_registers(0, count=2, device_id=7),
                reader.readline(),
            )
            await client.publish(
                "rigfuse/holdup/scan", json.dumps([p1.registers, p2.registers, line.decode()]), 1
            )


asyncio.run(main(float(sys.argv[1]), int(sys.argv[2]), sys.argv[3], int(sys.argv[4])))
