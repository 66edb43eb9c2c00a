"""A process that is frozen, a host that sleeps, and polls that are minutes apart."""

import asyncio
import time

import pytest

from rigfuse.daemon import schedule
from rigfuse.drivers import DeviceError, create_drivers
from rigfuse.simulators import serve
from support.field import fast_clock, field_of, line, modbus
from support.ports import free_port
from support.rigs import Fixed, rig_of, running, scan_where


@pytest.fixture
async def clock():
    with fast_clock() as clock:
        yield clock


@pytest.fixture
async def stream(clock):
    """A streaming instrument's driver once it has had a line, and the instrument's end of the link."""
    port, writers = free_port(), asyncio.Queue()
    text = line("a", f"tcp://127.0.0.1:{port}").replace('request = "a?\\r"', "")
    (driver,) = create_drivers(rig_of(text, period="100 ms"))
    async with await asyncio.start_server(lambda _, writer: writers.put_nowait(writer), "127.0.0.1", port):
        reading = asyncio.create_task(driver.read())
        (instrument := await writers.get()).write(b"0\r\n1\r\n")
        assert (await reading).values == [1]
        yield driver, instrument
        instrument.close()
        await driver.close()


@pytest.mark.parametrize("between_reads", [False, True])
@pytest.mark.parametrize(("piled", "then"), [(b"2\r\n", [b"3\r\n"]), (b"2\r\n2", [b"9\r\n", b"3\r\n"])])
async def test_what_piled_up_in_a_frozen_process_is_no_reading(clock, stream, between_reads, piled, then):
    driver, instrument = stream
    reading = asyncio.create_task(driver.read())
    if not between_reads:
        await asyncio.sleep(0.01)
    instrument.write(piled)
    clock.stall(600)
    with pytest.raises(DeviceError, match="too long after"):
        await reading
    for i, data in enumerate(then, 1):
        asyncio.get_running_loop().call_later(0.1 * i, instrument.write, data)
    assert (await driver.read()).values == [3]


SLOW = {
    "tcp": lambda at, keys: modbus("d", f"tcp://{at}", keys=keys, a=0),
    "rtu": lambda at, keys: modbus("d", f"rtu+tcp://{at}", keys=keys, a=0),
    "line": lambda at, keys: line("a", f"tcp://{at}", keys=keys),
}


@pytest.mark.parametrize("kind", SLOW)
async def test_a_lost_reply_costs_a_slow_rig_no_reading(clock, kind):
    rig = rig_of(SLOW[kind](f"127.0.0.1:{free_port()}", ""), period="20 s")
    async with field_of(rig) as field:
        await field.until()
        field.faults.add("silent:count=1")
        assert (await field.scans(60))["a"] == ["new"] * 3
        assert all(device.errors for device in field.health.devices.values())


async def test_a_slow_device_that_stays_dead_is_asked_once_a_period(clock):
    rig = rig_of(SLOW["tcp"](f"127.0.0.1:{free_port()}", ""), period="20 s")
    async with field_of(rig) as field:
        await field.until()
        field.faults.add("dead")
        await field.scan()
        errors = field.health.devices["d"].errors
        assert (await field.scans(60))["a"] == ["no_reply"] * 3
        assert field.health.devices["d"].errors == errors + 3


async def test_a_slow_device_on_a_fast_rig_is_not_bad_for_its_whole_period(clock):
    rig = rig_of(SLOW["tcp"](f"127.0.0.1:{free_port()}", 'period = "30 s"'), period="500 ms")
    async with field_of(rig) as field:
        await field.until()
        field.faults.add("silent:count=1")
        await field.until(a="no_reply")
        await field.until(within=2)


async def test_a_suspended_host_leaves_a_gap_in_a_total_and_no_old_reading(tmp_path, monkeypatch, caplog):
    device = modbus("d", f"tcp://127.0.0.1:{free_port()}", keys='period = "10 min"\ntimeout = "30 s"', a=0)
    rig = rig_of(f'{device}[models.sum]\nkind = "total"\ninput = "a"\nmax_gap = "30 min"', tmp_path, "50 ms")
    wall, asleep = time.time, schedule._time_asleep()
    async with serve(rig, signals := Fixed(a=1)), running(rig) as hub:
        before = await scan_where(hub, lambda values: values["a"]["value"] == 1)
        signals["a"] = 2
        monkeypatch.setattr(time, "time", lambda: wall() + 7200)
        monkeypatch.setattr(schedule, "_time_asleep", lambda: asleep + 7200)
        after = await scan_where(hub, lambda values: values["a"]["value"] == 2)
    woken = hub.journal.reader.between(before.time + 7_200_000_000)
    assert 1 not in [scan.values["a"]["value"] for scan in woken]
    assert after.readings.clock[0] - before.readings.clock[0] > 7200
    assert after.values["sum"]["quality"] == "uncertain"
    assert hub.health.missed >= 7199 / 0.05 and "suspended for 7200.0 s" in caplog.text
