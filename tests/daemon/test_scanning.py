import asyncio
import time
from contextlib import closing
from itertools import pairwise

import pytest

from rigfuse.config import InputError
from rigfuse.daemon.schedule import Schedule
from rigfuse.records.journal.writer import Journal
from rigfuse.simulators import serve
from support.ports import free_port
from support.recorded import feed, opened
from support.rigs import Fixed, rig_of, running, scan_where
from support.waiting import until


def devices(folder, ports, keys=""):
    body = "".join(
        f"""
        [devices.d{name}]
        driver = "modbus"
        url = "tcp://127.0.0.1:{port}"
        timeout = "30 s"
        {keys}
        [channels.{name}]
        device = "d{name}"
        address = 0
        type = "float32"
        unit = "mm"
        """
        for name, port in ports.items()
    )
    return rig_of(body, folder, period="50 ms")


async def test_a_rest_ends_with_the_first_scan_after_it_is_over_and_without_one_too(tmp_path, monkeypatch):
    with opened(rig_of('[channels]\nx = { unit = "1" }', tmp_path, period="100 ms")) as hub:
        resting = asyncio.create_task(hub.rest(100))
        await asyncio.sleep(0)
        feed(hub)
        assert not (await asyncio.wait([resting], timeout=0.01))[0]
        later = time.monotonic() + 100
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: later)
            feed(hub)
        async with asyncio.timeout(30):
            await resting
            await hub.rest(0.2)


async def test_slots_stay_on_their_grid_and_a_stall_brings_no_burst():
    schedule, slots = Schedule(0.02), []
    for i in range(10):
        slots.append(await schedule.next())
        time.sleep(0.11 if i == 4 else 0.005)
    assert slots[5].missed >= 4
    for before, after in pairwise(slots):
        assert after.clock - before.clock == pytest.approx(0.02 * (1 + after.missed))
        assert after.time - before.time == 20_000 * (1 + after.missed)


async def test_a_device_that_never_answers_holds_up_no_other(tmp_path):
    ports = {"a": free_port(), "b": free_port()}
    held = []
    async with (
        await asyncio.start_server(lambda _, writer: held.append(writer), "127.0.0.1", ports["b"]),
        serve(devices(tmp_path, {"a": ports["a"]}), signals := Fixed(a=1)),
        running(devices(tmp_path, ports)) as hub,
    ):
        for value in (2, 3, 4):
            signals["a"] = value
            scan = await scan_where(
                hub, lambda values, value=value: values["a"]["value"] == value, timeout=20
            )
            assert (scan.values["b"]["quality"], scan.values["b"]["flags"]) == ("bad", ["no_reply"])
        held[0].close()


async def test_a_device_that_goes_is_bad_until_it_returns(tmp_path):
    rig = devices(tmp_path, {"a": free_port()})
    async with running(rig) as hub:
        for value in (1, 2):
            assert (await scan_where(hub, lambda v: v["a"]["flags"] == ["no_reply"])).values["a"][
                "quality"
            ] == "bad"
            async with serve(rig, Fixed(a=value)):
                scan = await scan_where(hub, lambda values: values["a"]["quality"] == "good")
                assert scan.values["a"]["value"] == value


async def test_a_slower_device_is_held_between_its_readings_and_ages(tmp_path):
    rig = devices(tmp_path, {"a": free_port()}, 'period = "1 s"')
    async with serve(rig, Fixed(a=1)), running(rig) as hub:
        held = await scan_where(hub, lambda values: values["a"]["age"] > 0.3)
        assert held.values["a"]["quality"] == "good"
        await scan_where(hub, lambda values: values["a"]["age"] < 0.2)
        scans = hub.journal.after(0, 10_000)
    fresh = sum(bool(scan.readings.fresh[0, 0]) for scan in scans)
    assert 2 <= fresh <= (scans[-1].time - scans[0].time) / 1e6 + 2


async def test_the_journal_holds_what_was_published_and_seq_goes_on(tmp_path):
    rig = devices(tmp_path, {"a": free_port()})
    published = []
    async with serve(rig, Fixed(a=7)):
        for _ in range(2):
            async with running(rig) as hub:
                published.append(await scan_where(hub, lambda values: values["a"]["value"] == 7))
                await until(lambda: hub.health.scans >= 3)
    with closing(Journal(rig.state_dir)) as journal:
        scans = journal.after(0, 10_000)
    assert [scan.seq for scan in scans] == list(range(1, len(scans) + 1))
    for scan in published:
        assert scans[scan.seq - 1].json == scan.json
        assert scans[scan.seq - 1].readings.raw.tolist() == [[7]]


async def test_a_second_daemon_on_one_folder_is_refused(tmp_path):
    rig = devices(tmp_path, {"a": free_port()})
    async with running(rig):
        with pytest.raises(InputError, match="another rigfuse is running"):
            async with running(rig):
                pass
