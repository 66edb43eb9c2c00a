import asyncio
import math
import re
from contextlib import asynccontextmanager

import pytest

from rigfuse.config import Fault
from rigfuse.drivers import DeviceError, create_drivers
from rigfuse.drivers.line_codec import LineSplitter, parse_number
from rigfuse.simulators import serve
from rigfuse.simulators.instruments.line_template import LineTemplate
from support.ports import free_port
from support.rigs import Fixed, rig_of


def line_rig(url, keys, folder=None):
    body = f"""
        [devices.d]
        driver = "line"
        url = "{url}"
        reply = '(?P<a>\\S+) B=(?P<b>\\S+)'
        {keys}
        [channels]
        a = {{ device = "d", field = "a", unit = "1" }}
        b = {{ device = "d", field = "b", unit = "1" }}
    """
    return rig_of(body, folder, period="20 ms")


@asynccontextmanager
async def driver_of(rig):
    (driver,) = create_drivers(rig)
    try:
        yield driver
    finally:
        await driver.close()


@asynccontextmanager
async def instrument_saying(text, keys):
    async def session(reader, writer):
        if "request" in keys:
            await reader.read(100)
        writer.write(text)
        await reader.read()
        writer.close()

    port = free_port()
    async with (
        await asyncio.start_server(session, "127.0.0.1", port),
        driver_of(line_rig(f"tcp://127.0.0.1:{port}", keys)) as driver,
    ):
        yield driver


@pytest.mark.parametrize("url", ["tcp://127.0.0.1:{}", "serial://port"])
@pytest.mark.parametrize(
    "keys", ['request = "R\\r"', "", 'request = "R"\nterminator = "\\u0003"\ndecimal = ","']
)
async def test_polled_and_streaming(tmp_path, url, keys):
    rig = line_rig(url.format(free_port()), f'timeout = "20 s"\n{keys}', tmp_path)
    signals = Fixed(a=1.5, b=-2e-7)
    async with serve(rig, signals), driver_of(rig) as driver:
        assert (await driver.read()).values == [1.5, -2e-7]
        signals["a"] = 2.5
        async with asyncio.timeout(20):
            while (sample := await driver.read()).values[0] == 1.5:
                pass
        assert sample.values == [2.5, -2e-7]


async def test_a_stream_joined_in_mid_line_skips_the_fragment():
    async with instrument_saying(b"34 B=1\r\n", 'timeout = "300 ms"') as driver:
        with pytest.raises(DeviceError):
            await driver.read()


async def test_an_echo_is_passed_over_and_a_bad_field_spoils_one_channel():
    async with instrument_saying(b"R\r\n12 B=ERR\r\n", 'request = "R\\r"\ntimeout = "20 s"') as driver:
        sample = await driver.read()
    assert (sample.values[0], sample.faults) == (12, [Fault.NONE, Fault.INVALID])


async def test_a_line_that_does_not_match_is_shown():
    async with instrument_saying(b"hello\r\n", 'request = "R"') as driver:
        with pytest.raises(DeviceError, match="'hello' does not match"):
            await driver.read()


def test_the_tail_of_an_overlong_line_is_no_line():
    lines = LineSplitter(None, 8)
    assert [lines.feed(piece) for piece in (b"123456789", b"01\r", b"\n23", b"4\n")] == [[], [], [], ["234"]]


@pytest.mark.parametrize("text", ["", "1_000", "inf", "nan", "1,5", "0x10", "1.2.3", "١٢", "1 2", None])
def test_only_plain_numbers_are_numbers(text):
    assert math.isnan(parse_number(text))


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        (r"^LL=(?P<x>\S+)$", "LL=12.5"),
        (r"(?:ST|US),GS,\s*(?P<x>[+-]\d+\.\d{2})\s*kg", "ST,GS, +12.50 kg"),
        (r"\$\w{2};(?P<x>\d{5}\.\d)(?:;(?P<other>\d+))?", "$00;00012.5"),
    ],
)
def test_the_simulator_writes_lines_that_fit_the_pattern(pattern, line):
    assert LineTemplate(re.compile(pattern), ["x"], ".").fill({"x": 12.5}) == line
