"""Reloading, drivers that misbehave, and what faulty sensors look like once published."""

import logging

import pytest

from rigfuse.config import InputError
from rigfuse.drivers import Sample
from rigfuse.simulators import Faults, serve
from support.field import fast_clock, field_of, line, modbus, share
from support.ports import free_port
from support.rigs import Fixed, rig_of, running, scan_where


@pytest.fixture
async def fast():
    with fast_clock() as clock:
        yield clock


def rig(*parts):
    return rig_of("".join(parts), period="100 ms")


def url(scheme="tcp"):
    return f"{scheme}://127.0.0.1:{free_port()}"


async def test_a_reload_keeps_the_readings_and_connections_of_unchanged_devices(fast):
    bus, other = url("rtu+tcp"), url()
    slow = modbus("slow", bus, 1, 'period = "1 min"', a=0)
    before = rig(slow, modbus("changed", bus, 2, b=0), modbus("gone", other, c=0))
    # The channels move to other rows, and the one that is kept gains an uncertainty.
    after = rig(modbus("new", other, 2, d=0), modbus("changed", bus, 2, b=0, e=2), slow, "u = 2\n")
    served = rig(
        slow, modbus("changed", bus, 2, b=0, e=2), modbus("gone", other, c=0), modbus("new", other, 2, d=0)
    )
    async with field_of(before, served=served) as field:
        await field.until()
        link = field.acquisition.pollers[0].driver.link
        opened = link.opened
        field.reload(after)
        assert await field.scans(0.3) == {"a": ["held"] * 3} | {name: ["new"] * 3 for name in "bde"}
        assert link.opened == opened and set(field.health.devices) == {"slow", "changed", "new"}
        field.reload(before)
        field.reload(after)
        field.reload(before)
        assert await field.scan() == {"a": "held", "b": "new", "c": "new"}


@pytest.mark.parametrize("result", [ZeroDivisionError("oops"), Sample([1.0, 2.0], [0, 0])])
async def test_a_bug_in_a_driver_spoils_only_its_own_channels(fast, result, caplog):
    async def broken():
        if isinstance(result, Exception):
            raise result
        return result

    async with field_of(rig(modbus("d", url(), a=0), modbus("e", url(), b=0))) as field:
        driver = field.acquisition.pollers[0].driver
        driver.read = broken
        seen = await field.scans(5)
        assert share(seen["a"], "bad_reply") == share(seen["b"], "new") == 1
        del driver.read
        await field.until(within=3)
    (warning,) = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert warning.startswith("device d: its driver failed")


async def test_a_pattern_that_backtracks_without_end_is_stopped(fast):
    at, other = url(), modbus("e", url(), b=0)
    served = rig(line("a", at, "1{60}(?P<x>[0-9]+)"), other)
    async with field_of(rig(line("a", at, r"(?P<x>(\d+)+);"), other), served=served) as field:
        seen = await field.scans(1)
        assert share(seen["a"], "bad_reply", "no_reply") == share(seen["b"], "new") == 1
        assert "the reply pattern takes too long" in field.health.devices["a"].problem


async def test_going_from_one_bad_channel_to_none_good_is_logged(fast, caplog):
    async with field_of(rig(modbus("d", url(), a=0, b=9)), "exception:address=9") as field:
        await field.scans(1)
        field.faults.add("dead")
        await field.scans(10)
    assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == [
        "device d: holding 9–10: exception 4 (device failure)",
        "device d: no reply within 1 s",
    ]


def three_sensors(folder):
    channels = "\n".join(
        f'p{i} = {{ device = "d", address = {2 * i}, type = "float32", unit = "mm", u = 1, '
        "invalid = [-999.9] }"
        for i in range(3)
    )
    body = f"""
        [devices]
        d = {{ driver = "modbus", url = "{url()}", timeout = "30 s", max_age = "30 s" }}
        [channels]
        {channels}
        code = {{ device = "d", address = 6, type = "int16", unit = "1", invalid = [0x8000] }}
        [models]
        level = {{ kind = "merge", inputs = ["p0", "p1", "p2"], unit = "mm" }}
        pair = {{ kind = "merge", inputs = ["p0", "p1"], unit = "mm" }}
    """
    return rig_of(body, folder, period="20 ms")


@pytest.mark.parametrize("fault", ["stuck:channel=p1", "drift:channel=p1,rate=50"])
async def test_a_stuck_or_drifting_sensor_is_left_out_of_a_merge(tmp_path, fault):
    rig, signals = three_sensors(tmp_path), Fixed(p0=100, p1=100, p2=100, code=0)
    async with serve(rig, signals, faults := Faults(rig)), running(rig) as hub:
        assert (await scan_where(hub, lambda v: v["level"]["quality"] == "good")).values["level"][
            "flags"
        ] == ()
        faults.add(fault)
        await scan_where(hub, lambda v: v["p1"]["age"] < 0.02)
        await scan_where(hub, lambda v: v["p1"]["age"] < 0.02)
        signals.update(p0=80, p1=80, p2=80)
        values = (await scan_where(hub, lambda v: v["p0"]["value"] == 80 and v["p1"]["value"] > 99)).values
    assert values["p1"]["quality"] == "good"  # alone, nothing shows it to be wrong
    assert values["level"]["value"] == pytest.approx(80) and "excluded:p1" in values["level"]["flags"]
    assert values["pair"]["quality"] == "uncertain" and "inconsistent" in values["pair"]["flags"]


async def test_nan_infinity_and_codes_for_no_value_are_invalid(tmp_path):
    rig = three_sensors(tmp_path)
    shown = {"p0": "nan", "p1": "inf", "p2": -999.9, "code": -32768}
    faults = Faults(rig, [f"stuck:channel={name},value={value}" for name, value in shown.items()])
    async with serve(rig, Fixed.fromkeys(shown, 1), faults), running(rig) as hub:
        values = (await scan_where(hub, lambda v: "no_reply" not in v["p0"]["flags"])).values
    assert [(values[name]["quality"], list(values[name]["flags"])) for name in shown] == [
        ("bad", ["invalid"])
    ] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (modbus("d", "tcp://127.0.0.1", keys="echo = true", a=0), "echo is for RTU"),
        (modbus("d", "rtu://port", keys='max_delay = "0.5 s"', a=0), "at least the 1 s timeout"),
        (line("a", "serial://port", keys="echo = true").replace("request", "#"), "that has a request"),
        (line("a", "serial://port") + line("b", "serial://port", keys='terminator = ";"'), "cannot share"),
    ],
)
def test_settings_that_cannot_work_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        rig(text)


async def test_an_instrument_makes_no_room_for_a_neighbour_that_a_reload_removed(fast):
    alone = line("a", at := url())
    async with field_of(rig(alone, line("b", at))) as field:
        await field.until()
        field.reload(rig(alone))
        field.faults.add("dead:for=30s")
        await field.scans(30)
        await field.until(within=10)
