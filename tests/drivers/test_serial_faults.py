"""Faults on pseudo-terminals, in real time."""

import asyncio
import os
import threading
from pathlib import Path

import pytest

from rigfuse.drivers import DeviceError, Link, link
from rigfuse.simulators import serve
from support.field import Stamps, field_of, line, modbus
from support.rigs import rig_of
from support.waiting import until

HANDLES = Path("/proc/self/fd")
KEYS = 'timeout = "300 ms"\nmax_age = "30 s"'


def on_a_port(kind, folder, keys=KEYS):
    if kind == "line":
        return rig_of("".join(line(name, "serial://port", keys=keys) for name in "ab"), folder, "50 ms")
    return rig_of(modbus("d", "rtu://port?baud=115200", keys=keys, a=0, b=10), folder, "50 ms")


def handles_on(terminal):
    held = [os.path.realpath(handle) for handle in HANDLES.iterdir()]
    return sum(path.removesuffix(" (deleted)") == terminal for path in held)


@pytest.mark.parametrize("kind", ["rtu", "line"])
async def test_a_reply_that_is_three_timeouts_late(tmp_path, kind):
    async with field_of(on_a_port(kind, tmp_path), "echo", "split:delay=2ms") as field:
        await field.until(a="new")
        field.faults.add("late:delay=900ms,count=1")
        await field.until(b="no_reply")
        await field.until(a="new")
        await field.until(b="new")


@pytest.mark.skipif(not HANDLES.is_dir(), reason="needs /proc")
@pytest.mark.parametrize("kind", ["rtu", "line"])
async def test_an_adapter_that_is_unplugged_is_let_go_and_found_again_by_its_name(tmp_path, kind):
    async with field_of(on_a_port(kind, tmp_path), "unplug") as field:
        await until(lambda: not (tmp_path / "port").exists())
        await field.until(a="no_reply")
        field.faults.clear()
        await field.until(a="new")
        terminal = os.path.realpath(tmp_path / "port")
        assert handles_on(terminal) == 2  # the simulator's and the driver's
        field.faults.add("unplug")
        await until(lambda: not handles_on(terminal), "the old handle to close, with no poll")
        await field.until(a="no_reply")
        field.faults.clear()
        await field.until(a="new")


async def test_a_port_that_opens_after_its_timeout_is_closed_again(tmp_path, monkeypatch):
    rig, go, opened, open_port = on_a_port("rtu", tmp_path), threading.Event(), [], link._open_port

    def slowly(endpoint):
        go.wait(60)
        opened.append(open_port(endpoint))
        return opened[-1]

    monkeypatch.setattr(link, "_open_port", slowly)
    port = Link(rig.devices["d"].table.url.endpoint)
    async with serve(rig, Stamps()):
        for _ in range(3):
            with pytest.raises(DeviceError, match="timed out"):
                await port.open(0.05)
        go.set()
        await until(lambda: opened and not opened[0].is_open and port._opening.done())
        assert len(opened) == 1
        assert await port.open(30)
        port.drop()
        assert await port.open(30), "the port is still locked by the handle that is closing"
        await port.close()


async def test_a_line_that_never_goes_quiet_is_an_error_and_no_hang(tmp_path):
    rig = on_a_port("rtu", tmp_path)
    async with field_of(rig, "babble") as field, asyncio.timeout(30):
        port = field.acquisition.pollers[0].driver.link
        await port.open(30)
        await port.more(float("inf"))
        with pytest.raises(DeviceError, match="never goes quiet"):
            await port.quiet(gap=20, patience=0.1)
        field.faults.add("dead")
        await field.until(a="bad_reply")
        field.faults.clear()
        await field.until(a="new")
