"""Healthy Modbus TCP devices are polled without their tasks, and faults come out as if they had not been."""

import pytest

from rigfuse.drivers.modbus.client import ModbusClient
from rigfuse.drivers.modbus.driver import ModbusDriver
from support.field import fast_clock, field_of, modbus, share
from support.ports import free_port
from support.rigs import rig_of


@pytest.fixture(autouse=True)
async def fast():
    with fast_clock():
        yield


def rig(keys="", period="100 ms"):
    """A device that takes three requests."""
    return rig_of(modbus("d", f"tcp://127.0.0.1:{free_port()}", 1, keys, a=0, b=100, c=200), period=period)


async def test_a_healthy_device_needs_no_exchange_after_its_first_poll(monkeypatch):
    async with field_of(rig()) as field:
        await field.until()
        monkeypatch.delattr(ModbusClient, "attempt")
        assert await field.scans(2) == {name: ["new"] * 20 for name in "abc"}


@pytest.mark.parametrize("address", [0, 100, 200])
@pytest.mark.parametrize(
    "fault",
    [
        *("silent", "short", "long", "cut", "noise", "exception", "exception,code=6", "hang-up"),
        *("split,delay=20ms", "late,delay=30ms", "late,delay=130ms", "late,delay=2s", "stray,delay=10ms"),
        "acknowledge,delay=20ms",
    ],
)
async def test_a_fault_comes_out_as_it_does_without_direct_polls(fault, address, monkeypatch):
    async def seen():
        kind, _, more = fault.partition(",")
        async with field_of(rig('timeout = "350 ms"')) as field:
            await field.until()
            field.faults.add(f"{kind}:address={address},count=1,{more}".rstrip(","))
            made = len(field.stamps.made)
            states = await field.scans(3)
            assert share([each[-1] for each in states.values()], "new") == 1
            return states, field.health.devices["d"].errors, len(field.stamps.made) - made

    direct = await seen()
    monkeypatch.delattr(ModbusDriver, "begin")
    assert direct == await seen()


async def test_a_timeout_shorter_than_the_period_is_kept():
    async with field_of(rig('timeout = "200 ms"', period="1 s")) as field:
        await field.until()
        field.faults.add("late:address=0,delay=500ms")
        assert (await field.scan())["a"] == "no_reply"
