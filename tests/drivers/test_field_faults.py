"""Instruments that fail. `Field` checks every scan for misplaced and old readings."""

import logging

import pytest

from support.field import fast_clock, field_of, line, modbus, share
from support.ports import free_port
from support.rigs import rig_of

# So max_delay is 2 s, and max_age 300 ms.
QUICK = 'timeout = "200 ms"'


@pytest.fixture(autouse=True)
async def _fast():
    with fast_clock():
        yield


def rig(*parts):
    return rig_of("".join(parts), period="100 ms")


def url(scheme):
    return f"{scheme}://127.0.0.1:{free_port()}"


def look_alikes(kind, keys=QUICK):
    """Channels a and b, read by two requests on one link whose replies look the same."""
    if kind == "line":
        return rig(line("a", at := url("tcp"), keys=keys), line("b", at, keys=keys))
    return rig(modbus("d", url(kind), keys=keys, a=0, b=10))


@pytest.mark.parametrize("kind", ["rtu+tcp", "line", "tcp"])
@pytest.mark.parametrize("fault", ["late", "stray"])
async def test_a_late_reply_is_never_taken_for_another(kind, fault):
    async with field_of(look_alikes(kind)) as field:
        # Among them, delays that end just as a later request is waiting.
        for delay in (0.21, 0.3005, 0.4005, 0.5005, 0.61, 1.0005, 1.99):
            await field.until(within=5)
            late = field.faults.add(f"{fault}:delay={delay}s,count=1")
            field.faults.add("late:delay=5ms")
            seen = await field.scans(2.5)
            assert late.struck and share(seen["a"], "new") < 1
            field.faults.clear()
        await field.until(within=5)


@pytest.mark.parametrize("kind", ["rtu+tcp", "line"])
@pytest.mark.parametrize("delay", [0.25, 0.45, 1.5, 2.15, 2.25, 4.3, 6.5])
async def test_a_device_that_is_always_late_gives_nothing_even_past_max_delay(kind, delay):
    async with field_of(look_alikes(kind)) as field:
        await field.until()
        field.faults.add(f"late:delay={delay}s")
        await field.scans(0.5)
        seen = await field.scans(30)
        assert share(seen["a"] + seen["b"], "new", "held") == 0
        field.faults.clear()
        await field.until(within=120)


@pytest.mark.parametrize("kind", ["rtu+tcp", "line"])
@pytest.mark.parametrize("delay", [2.05, 2.15, 2.25, 3.0])
async def test_a_stall_past_max_delay_is_caught_by_the_trial(kind, delay):
    async with field_of(look_alikes(kind)) as field:
        await field.until()
        field.faults.add(f"late:delay={delay}s,count=1")
        await field.scans(1)
        await field.until(within=30)
        assert share((await field.scans(3))["b"], "new") == 1


@pytest.mark.parametrize("kind", ["rtu+tcp", "line"])
async def test_max_delay_sets_how_long_a_stray_reply_is_waited_for(kind):
    async with field_of(look_alikes(kind, f'{QUICK}\nmax_delay = "8 s"')) as field:
        await field.until()
        field.faults.add("stray:delay=7s,count=1")
        assert share((await field.scans(6.9))["a"][4:], "no_reply") == 1
        await field.until(within=1)


@pytest.mark.parametrize("kind", ["rtu+tcp", "line"])
@pytest.mark.parametrize("interruption", ["reconnect", "reload"])
async def test_a_late_reply_is_remembered_across(kind, interruption):
    first = look_alikes(kind)
    async with field_of(first) as field:
        await field.until()
        field.faults.add("late:delay=1s,count=1")
        await field.until(a="no_reply")
        if interruption == "reconnect":
            field.acquisition.pollers[0].driver.link.drop()
        else:
            field.reload(rig(first.text.partition('"100 ms"')[2].replace("200 ms", "1 s")))
        seen = await field.scans(0.5)
        assert share(seen["a"] + seen["b"], "new") == 0
        await field.until(within=10)


@pytest.mark.parametrize("scheme", ["rtu+tcp", "tcp"])
@pytest.mark.parametrize("fault", ["short", "long", "corrupt", "cut", "exception", "noise", "split"])
async def test_a_spoiled_reply_costs_one_reading_at_most(scheme, fault):
    async with field_of(rig(modbus("d", url(scheme), keys='timeout = "60 ms"', a=0, b=2))) as field:
        for _ in range(12):
            await field.until()
            field.faults.add(f"{fault}:count=1")
            seen = (await field.scans(0.3))["a"]
            if fault == "split" or (fault, scheme) == ("noise", "rtu+tcp"):
                assert seen == ["new"] * 3
            elif fault == "cut":  # which may leave too little to know it by
                assert seen[0] in ("bad_reply", "no_reply")
            else:
                assert seen == ["refused" if fault == "exception" else "bad_reply", "new", "new"]


@pytest.mark.parametrize("fault", ["corrupt", "noise", "split", "cut"])
async def test_a_spoiled_line_is_never_another_number(fault):
    async with field_of(rig(line("a", url("tcp"), keys='timeout = "70 ms"'))) as field:
        lost = []
        for _ in range(12):
            await field.until()
            field.faults.add(f"{fault}:count=1")
            lost.append(3 - (await field.scans(0.3))["a"].count("new"))
        assert sorted(lost)[6] == {"split": 0, "cut": 3}.get(fault, 1)


@pytest.mark.parametrize("keys", ["", "echo = true"])
async def test_an_echo_is_never_a_reading(keys):
    # The line's request has a digit in it, and so matches its own reply pattern.
    both = rig(modbus("d", url("rtu+tcp"), keys=keys, a=0x0400), line("b1", url("tcp"), keys=keys))
    async with field_of(both, "echo", "late:delay=10ms") as field:
        assert await field.scans(1) == {"a": ["new"] * 10, "b1": ["new"] * 10}


async def test_an_echo_that_does_not_come_is_reported():
    async with field_of(rig(modbus("d", url("rtu+tcp"), keys=f"{QUICK}\necho = true", a=0))) as field:
        assert share((await field.scans(1))["a"], "no_reply") == 1
        assert "was not echoed" in field.health.devices["d"].problem


def bus(kind):
    at = url("tcp" if kind == "line" else kind)
    if kind == "line":
        return rig(*(line(name, at, rf"{name}=(?P<x>\d+)") for name in "abc"))
    return rig(*(modbus(name, at, unit, **{name: 0, f"{name}2": 9}) for unit, name in enumerate("abc", 1)))


@pytest.mark.parametrize(
    ("kind", "fault"),
    [("rtu+tcp", "dead:"), ("tcp", "dead:"), ("line", "dead:"), ("tcp", "exception:code=11,")],
)
async def test_dead_units_leave_the_others_good_and_near_their_rate(kind, fault, caplog):
    """With the default timeout, which is over three times max_age."""
    async with field_of(bus(kind), "late:delay=5ms") as field:
        await field.until()
        caplog.set_level(logging.INFO, "rigfuse")
        caplog.clear()
        dead = [field.faults.add(f"{fault}device={name}") for name in "ac"]
        await field.scans(3)
        seen = await field.scans(30)
        assert share(seen["b"], "new", "held") == 1 and share(seen["b"], "new") >= 0.9
        assert share(seen["a"] + seen["c"], "no_reply") == 1
        for each in dead:
            field.faults.remove(each)
        await field.until(within=10)
    assert [r.levelname for r in caplog.records if "device a" in r.message] == ["WARNING", "INFO"]


@pytest.mark.parametrize("kind", ["rtu+tcp", "tcp", "line"])
async def test_a_slow_unit_that_is_switched_on_later_is_found(kind):
    async with field_of(bus(kind), "late:device=a,delay=130ms") as field:
        dead = field.faults.add("dead:device=a")
        await field.scans(8)
        field.faults.remove(dead)
        await field.until(within=20, a="new")


async def test_a_dead_line_instrument_that_looks_like_its_neighbour_is_tried_rarely():
    async with field_of(look_alikes("line"), "dead:device=a") as field:
        await field.scans(100)
        assert share((await field.scans(100))["b"], "new") > 0.9


@pytest.mark.parametrize("scheme", ["rtu+tcp", "tcp"])
@pytest.mark.parametrize("mute", ["a", "b", "c"])
async def test_an_address_that_is_never_answered_starves_no_other(scheme, mute):
    addresses = {"a": 0, "b": 10, "c": 20}
    device = rig(modbus("d", url(scheme), **addresses))
    async with field_of(device, f"silent:address={addresses[mute]}") as field:
        await field.scans(7)
        for name, states in (await field.scans(30)).items():
            assert share(states, "new", "held") == (name != mute)
        field.faults.clear()
        await field.until(within=15)


async def test_a_request_that_is_ignored_only_in_full_holds_the_others_back_rarely():
    async with field_of(look_alikes("rtu+tcp"), "silent:address=1") as field:
        await field.scans(60)
        assert share((await field.scans(60))["b"], "new") > 0.85


@pytest.mark.parametrize("scheme", ["rtu+tcp", "tcp"])
async def test_one_wrong_address_spoils_one_channel(scheme):
    at, addresses = url(scheme), {name: 2 * i for i, name in enumerate("abcdefg")}
    real = {name: address for name, address in addresses.items() if name != "c"}
    async with field_of(rig(modbus("d", at, **addresses)), served=rig(modbus("d", at, **real))) as field:
        for name, states in (await field.scans(0.5)).items():
            assert states == ["refused" if name == "c" else "new"] * 5
        assert field.health.devices["d"].problem == "holding 4–5: exception 2 (illegal data address)"


async def test_a_gap_that_the_device_refuses_is_read_around():
    at = url("tcp")
    wide, real = (rig(modbus("d", at, keys=keys, a=0, b=6)) for keys in ("max_gap = 8", ""))
    async with field_of(wide, served=real) as field:
        assert await field.scan() == {"a": "new", "b": "new"}


async def test_requests_that_were_split_by_a_passing_refusal_join_again():
    async with field_of(rig(modbus("d", url("tcp"), a=0, b=2)), "exception:code=2,count=1") as field:
        requests = field.faults.add("split:delay=1ms")
        await field.scans(61)
        before = requests.struck
        await field.scans(1)
        assert requests.struck - before == 10


@pytest.mark.parametrize("kind", ["rtu+tcp", "tcp", "line"])
@pytest.mark.parametrize("fault", ["unplug", "dead", "half-open:for=50ms", "babble"])
async def test_a_device_that_fails_recovers_with_one_log_line_each_way(kind, fault, caplog):
    at = url("tcp" if kind == "line" else kind)
    device = rig(line("a", at, keys=QUICK) if kind == "line" else modbus("a", at, keys=QUICK, a=0))
    async with field_of(device) as field:
        await field.until()
        caplog.set_level(logging.INFO, "rigfuse")
        caplog.clear()
        field.faults.add(fault)
        if fault == "babble":
            field.faults.add("silent")
        await field.scans(0.4)
        seen = await field.scans(0.5 if "half" in fault else 10)
        assert "half" in fault or share(seen["a"], "no_reply", "bad_reply") == 1
        field.faults.clear()
        await field.until(within=10)
    levels = [record.levelname for record in caplog.records if "device a" in record.message]
    assert levels == ["WARNING", "INFO"]


async def test_a_device_that_stops_answering_is_stale_after_three_periods():
    async with field_of(rig(modbus("d", url("tcp"), keys='timeout = "5 s"', a=0))) as field:
        await field.until()
        field.faults.add("dead")
        seen = (await field.scans(6))["a"]
    assert seen[:4] == ["held", "held", "held", "stale"] and seen[-1] == "no_reply"


async def test_a_stream_that_falls_silent_or_half_open_comes_back():
    stream = rig(line("a", url("tcp"), keys=QUICK).replace('request = "a?\\r"', ""))
    async with field_of(stream) as field:
        for fault in ("dead:for=3s", "half-open:for=50ms", "corrupt:for=3s"):
            await field.until()
            field.faults.add(fault)
            assert share((await field.scans(3))["a"], "no_reply", "bad_reply") > 0
        await field.until()


@pytest.mark.parametrize("kind", ["rtu+tcp", "line"])
async def test_pauses_are_kept_and_hold_up_no_other_device(kind):
    keys, at = 'connect_pause = "1 s"\nrequest_pause = "450 ms"', url("tcp" if kind == "line" else kind)
    if kind == "line":
        both = rig(line("a", at, keys=keys), line("b", at))
    else:
        both = rig(modbus("a", at, 1, keys, a=0), modbus("b", at, 2, b=0))
    async with field_of(both) as field:
        assert share((await field.scans(3))["b"], "new") == 1
        made = list(field.stamps.made.values())
    times = [when - made[0][1] for name, when in made if name == "a"]
    assert times == pytest.approx([1, 1.45, 1.9, 2.35, 2.8], abs=0.01)


@pytest.mark.parametrize("kind", ["rtu+tcp", "tcp", "line"])
@pytest.mark.parametrize("seed", [1, 2])
async def test_everything_at_once(kind, seed):
    faults = [f"{name}:chance=0.01" for name in ("split", "corrupt", "noise", "silent", "cut", "short")]
    faults += [f"{name}:chance=0.005,delay={s}s" for name in ("late", "stray") for s in (0.3005, 0.7, 1.3)]
    faults += ["unplug:from=20s,for=1s,every=23s", "half-open:from=9s,for=1s,every=31s"]
    faults += [] if kind == "line" else ["exception:chance=0.01", "long:chance=0.01"]
    async with field_of(look_alikes(kind), *faults, "late:delay=3ms", seed=seed) as field:
        seen = await field.scans(100)
    assert share(seen["a"], "new") > 0.05
