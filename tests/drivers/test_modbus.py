"""The driver against pymodbus's own server, and against the simulators on each kind of link."""

import asyncio
import math
import struct
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from rigfuse.config import Fault
from rigfuse.drivers import DeviceError, create_drivers
from rigfuse.drivers.modbus.reads import Point, plan_reads
from rigfuse.drivers.modbus.values import FORMATS, ORDERS, decode, encode
from rigfuse.simulators import serve
from support.ports import free_port
from support.rigs import Fixed, rig_of


@pytest.mark.parametrize(
    ("kind", "order", "words", "value"),
    [
        ("float32", "ABCD", "47F1 2000", 123456),
        ("float32", "CDAB", "2000 47F1", 123456),
        ("float32", "BADC", "F147 0020", 123456),
        ("float32", "DCBA", "0020 F147", 123456),
        ("int16", "ABCD", "FFFE", -2),
        ("int16", "CDAB", "FFFE", -2),
        ("uint16", "BADC", "3412", 0x1234),
        ("int32", "CDAB", "FFFE FFFF", -2),
        ("uint32", "ABCD", "FFFF FFFE", 2**32 - 2),
        ("uint64", "CDAB", "0708 0506 0304 0000", 0x030405060708),
        ("int64", "DCBA", "FEFF FFFF FFFF FFFF", -2),
        ("float64", "BADC", "0940 FB21 4454 182D", math.pi),
    ],
)
def test_byte_orders(kind, order, words, value):
    assert decode(bytes.fromhex(words), kind, order) == value
    assert encode(value, kind, order) == bytes.fromhex(words)


@given(kind=st.sampled_from(list(FORMATS)), order=st.sampled_from(ORDERS), value=st.integers(0, 32767))
def test_values_survive_the_wire(kind, order, value):
    assert decode(encode(value, kind, order), kind, order) == value


@given(
    places=st.lists(
        st.tuples(st.sampled_from(["holding", "input"]), st.integers(0, 300), st.sampled_from([1, 2, 4]))
    ),
    max_gap=st.sampled_from([0, 3, 100]),
)
def test_reads_cover_each_point_once_within_the_limits(places, max_gap):
    points = [
        Point(i, table, address, width, "int16", "ABCD") for i, (table, address, width) in enumerate(places)
    ]
    reads = plan_reads(points, max_gap)
    assert sorted(point.index for read in reads for point in read.points) == list(range(len(points)))
    for read in reads:
        used = sorted({a for p in read.points for a in range(p.address, p.address + p.width)})
        assert (used[0], used[-1] + 1) == (read.address, read.address + read.count)
        assert read.count <= 125 and {point.table for point in read.points} == {read.table}
        assert all(b - a <= max_gap + 1 for a, b in pairwise(used))


def test_adjacent_points_share_a_request():
    points = [Point(i, "holding", 2 * i, 2, "float32", "ABCD") for i in range(70)]
    assert [(read.address, read.count) for read in plan_reads(points)] == [(0, 124), (124, 16)]


async def read_once(rig):
    drivers = create_drivers(rig)
    try:
        return await asyncio.gather(*(driver.read() for driver in drivers))
    finally:
        for driver in drivers:
            await driver.close()


@pytest.mark.parametrize(("scheme", "framer"), [("tcp", FramerType.SOCKET), ("rtu+tcp", FramerType.RTU)])
async def test_all_four_tables_of_an_independent_server(scheme, framer):
    port = free_port()
    tables = (
        [SimData(0, values=[False] * 9 + [True] + [False] * 6, datatype=DataType.BITS)],
        [SimData(0, values=[True] + [False] * 15, datatype=DataType.BITS)],
        [
            SimData(
                10, values=[*struct.unpack(">2H", struct.pack(">f", 1.5)), 65534], datatype=DataType.REGISTERS
            )
        ],
        [SimData(0, values=[2, 1], datatype=DataType.REGISTERS)],
    )
    server = ModbusTcpServer(SimDevice(5, tables), address=("127.0.0.1", port), framer=framer)
    await server.serve_forever(background=True)
    rig = rig_of(f"""
        [devices]
        d = {{ driver = "modbus", url = "{scheme}://127.0.0.1:{port}", unit_id = 5, timeout = "20 s" }}
        [channels]
        a = {{ device = "d", unit = "1", address = 8, table = "coil" }}
        b = {{ device = "d", unit = "1", register = 10 }}
        c = {{ device = "d", unit = "1", register = 10001 }}
        e = {{ device = "d", unit = "1", address = 10, type = "float32" }}
        f = {{ device = "d", unit = "1", register = 40013, type = "int16" }}
        g = {{ device = "d", unit = "1", register = 30001, type = "uint32", order = "CDAB" }}
        nowhere = {{ device = "d", unit = "1", address = 500, type = "int16" }}
    """)
    try:
        (sample,) = await read_once(rig)
    finally:
        await server.shutdown()
    assert list(sample.values[:-1]) == [0, 1, 1, 1.5, -2, 65538]
    assert list(sample.faults) == [Fault.NONE] * 6 + [Fault.REFUSED]
    assert "holding 500: exception 2 (illegal data address)" in sample.problem


@pytest.mark.parametrize(
    "url", ["tcp://127.0.0.1:{}", "rtu+tcp://127.0.0.1:{}", "rtu://bus?baud=19200&parity=E"]
)
async def test_several_units_with_every_type_and_order_on_one_bus(tmp_path, url):
    url, lines, signals = url.format(free_port()), [], Fixed()
    for unit, order in enumerate(ORDERS, 1):
        lines.append(
            f'[devices.d{unit}]\ndriver = "modbus"\nurl = "{url}"\nunit_id = {unit}\ntimeout = "20 s"'
        )
        for i, kind in enumerate(FORMATS):
            name = f"{kind}_{order}"
            signals[name] = (1000 * unit + i) * (1 if kind.startswith("u") else -1)
            lines.append(
                f'[channels.{name}]\ndevice = "d{unit}"\nunit = "1"\n'
                f'address = {4 * i}\ntype = "{kind}"\norder = "{order}"'
            )
    rig = rig_of("\n".join(lines), tmp_path)
    async with serve(rig, signals):
        samples = await read_once(rig)
    assert [value for sample in samples for value in sample.values] == list(signals.values())


@pytest.mark.parametrize("url", ["tcp://127.0.0.1:{}", "rtu://absent"])
async def test_an_absent_device_is_an_error_that_names_it(tmp_path, url):
    rig = rig_of(
        f"""
        [devices]
        d = {{ driver = "modbus", url = "{url.format(free_port())}", timeout = "20 s" }}
        [channels]
        x = {{ device = "d", unit = "1", address = 0, type = "int16" }}
        """,
        tmp_path,
    )
    with pytest.raises(DeviceError, match=r"cannot open .*: (connection refused|no such file)"):
        await read_once(rig)
