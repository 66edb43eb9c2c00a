"""Values that are sent to the daemon as lines or over HTTP, or typed on its page."""

import asyncio
import shutil
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.config import InputError
from rigfuse.drivers import create_drivers, push_codec
from rigfuse.simulators import serve
from rigfuse.workflows import logbook
from support import DATA
from support.ports import free_port
from support.rigs import Fixed, evaluate, rig_of, running, scan_where
from support.web import Served, chromium, web_rig


def plant(folder, keys="", web="writable = true", unit="kg/m^3"):
    return web_rig(
        f"""time_zone = "-03:00"
        [devices.labview]
        driver = "push"
        url = "tcp://127.0.0.1:{free_port()}"
        max_age = "50 s"
        {keys}
        [devices.lab]
        driver = "push"
        period = "1 h"
        max_age = "250 year"
        [channels]
        speed = {{ device = "labview", unit = "Hz", u = 1 }}
        torque = {{ device = "labview", unit = "N*m", u = 1 }}
        density = {{ device = "lab", unit = "{unit}", u = 1, range = [0.5, 1200] }}
        salt = {{ device = "lab", unit = "%", u = 1, scale = 0.5, max_age = "8 h" }}
        """,
        folder,
        web,
        period="50 ms",
    )


class Sender(Served):
    async def connect(self):
        self.reader, self.writer = await asyncio.open_connection(
            "127.0.0.1", self.hub.rig.devices["labview"].table.url.endpoint.port
        )

    async def say(self, line):
        self.writer.write(line if isinstance(line, bytes) else f"{line}\r\n".encode())
        return (await self.reader.readline()).decode().strip()

    async def post(self, path, status=200, **body):
        return await self.json(path, status, method="POST", json=body)

    async def values(self, *names):
        """Of a scan that began after this call: numbers, or flags where there are any."""
        await scan_where(self.hub)
        values = (await scan_where(self.hub)).values
        return [" ".join(values[name]["flags"]) or values[name]["value"] for name in names]


@asynccontextmanager
async def sending(rig):
    async with running(rig) as hub, aiohttp.ClientSession() as session:
        await scan_where(hub)
        sender = Sender(hub, session)
        await sender.connect()
        try:
            yield sender
        finally:
            sender.writer.close()


async def test_lines_bring_values_with_their_time_and_quality(tmp_path):
    async with sending(plant(tmp_path)) as to:
        assert await to.values("speed") == ["no_reply"]
        assert await to.say("speed=24,5; torque = -1.5E+1") == "ok"
        assert await to.values("speed", "torque") == [24.5, -15]
        local = (datetime.now(UTC) - timedelta(hours=3, seconds=20)).replace(tzinfo=None)
        assert await to.say(f"speed=7 @{local}") == "ok"
        assert await to.values("speed") == [7] and 20 <= to.hub.latest.values["speed"]["age"] < 50
        assert await to.say(f'{{"torque": {{"value": 3, "time": {time.time() - 60}}}}}') == "ok"
        assert await to.say('{"speed": {"value": 60, "unit": "rpm", "quality": "uncertain"}}') == "ok"
        assert await to.values("speed", "torque") == ["instrument_warning", "stale"]
        assert to.hub.latest.values["speed"]["value"] == pytest.approx(1)


async def test_a_bad_line_spoils_only_its_own_channel_and_is_counted(tmp_path):
    bad = [
        "speed=1 250",
        "speed=1,250",
        "speed=",
        "speed 5",
        "speed=1 @noon",
        "speed=1 speed=2",
        '{"speed": 1',
    ]
    bad += ["speed=" + "1" * 300_000, '{"speed": {"valeu": 1}}', b"speed=1\0\xff\n", "speed=1 @2100-01-01"]
    async with sending(plant(tmp_path)) as to:
        for count, line in enumerate(bad, 1):
            assert await to.say("speed=1 torque=2") == "ok"
            assert (await to.say(line)).startswith("error: "), line
            assert await to.values("speed", "torque") == ["bad_reply", 2]
            assert (await to.json("/api/v1/status"))["devices"]["labview"]["rejected"] == count
        assert await to.say("density=999 speed=3") == "error: 'density' is not a channel of labview"
        assert await to.values("speed", "density") == [3, "no_reply"]
        to.writer.write(b"speed=12")  # the connection is cut within a number
        to.writer.write_eof()
        assert b"no end" in await to.reader.read()
        assert await to.values("speed") == ["bad_reply"]


async def test_a_flood_spoils_only_its_own_channel(tmp_path, monkeypatch):
    monkeypatch.setattr("rigfuse.drivers.inbox.REST", 60)
    async with sending(plant(tmp_path, "max_rate = 10")) as to:
        to.writer.write(b"speed=1\n" * 300 + b"torque=2\n")
        await scan_where(to.hub, lambda values: values["torque"]["value"] == 2)
        assert await to.values("speed") == ["bad_reply"]
        assert "faster than max_rate" in to.hub.health.devices["labview"].problem
        # What waits behind a far greater one would be old when its turn came.
        to.writer.write(b"speed=1\n" * 200_000 + b"torque=3\n")
        with suppress(ConnectionError):
            await to.reader.read()
        assert await to.values("torque") == [2] and to.hub.health.devices["labview"].rejected < 100_000
        to.writer.close()
        await to.connect()
        assert await to.say("torque=4") == "ok"


async def test_the_port_follows_the_rules_for_writing(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="beyond loopback, so it needs a token"):
        web_rig(
            '[devices.x]\ndriver = "push"\nurl = "tcp://0.0.0.0:5600"\n[channels.a]\nunit = "1"', tmp_path
        )
    async with sending(plant(tmp_path, web="")) as to:
        # What a form on another site can make a browser send.
        await to.say(b"POST / HTTP/1.1\r\nContent-Type: text/plain\r\n\r\nspeed=1\r\n")
        await to.post("/api/v1/values/speed", 405, value=1)
        assert await to.values("speed") == ["no_reply"]
    monkeypatch.setenv("TOKEN", "sixteen-letters-or-more")
    async with sending(plant(tmp_path, 'token_env = "TOKEN"')) as to:
        assert (await to.say("speed=1\r\nspeed=2")).startswith("error: the first line")
        to.writer.close()
        await to.connect()
        assert [await to.say(line) for line in ("token sixteen-letters-or-more", "torque=2")] == ["ok", "ok"]
        assert await to.values("speed", "torque") == ["no_reply", 2]


async def test_http_takes_one_value_or_several(tmp_path):
    async with sending(plant(tmp_path)) as to:
        await to.post("/api/v1/values/density", value=0.9982, unit="g/cm^3")
        await to.post("/api/v1/values", speed=5, salt={"value": "7,0"})
        assert await to.values("density", "speed", "salt") == pytest.approx([998.2, 5, 3.5])
        assert (await to.post("/api/v1/values", 400, speed="x", torque=1))["field"] == "speed"
        await to.post("/api/v1/values/salt", 413, value="1" * 70_000)
        assert 'Did you mean "speed"' in (await to.post("/api/v1/values/sped", 404, value=1))["error"]
        assert await to.values("speed", "torque", "salt") == ["bad_reply", 1, "bad_reply"]


async def test_a_typed_value_keeps_its_time_through_a_restart_but_not_a_change_of_unit(tmp_path):
    earlier = (datetime.now(UTC) - timedelta(hours=2)).isoformat()
    async with sending(plant(tmp_path)) as to:
        await to.post("/panel/value", channel="density", value="889,2")
        await to.post("/panel/value", channel="density", value="998,2", time=earlier)  # a correction
        await to.post("/panel/value", channel="salt", value="3.5")
        for field, slip in [("value", "9982"), ("value", "1,100"), ("time", "2100-01-01"), ("time", "31/3")]:
            body = {"channel": "density", "value": "998", field: slip}
            assert (await to.post("/panel/value", 400, **body))["field"] == field
        refusal = await to.post("/panel/value", 400, channel="salt", value="1.013", language="pt-BR")
        assert "could be 1,013 or 1013" in refusal["error"]
        await to.post("/panel/value", 400, channel="salt", value="1", time="2020-01-01")
        notes = [entry.data["text"] for entry in logbook.entries(to.hub.rig) if entry.kind == "note"]
        assert notes[0] == "density = 889.2 kg/m^3" and len(notes) == 3
        assert notes[1].startswith("density = 998.2 kg/m^3 @ 20")
    async with running(plant(tmp_path)) as hub:
        first = await hub.newest_after(0)
        assert [first.values[name]["value"] for name in ("density", "salt")] == [998.2, 3.5]
        assert 7200 <= first.values["density"]["age"] < 7400 and not first.readings.fresh.any()
    async with sending(plant(tmp_path, unit="g/cm^3")) as to:
        assert await to.values("density", "salt") == ["no_reply", 3.5]


@pytest.mark.parametrize("damaged", [False, True])
async def test_the_stored_values_of_version_1(tmp_path, caplog, damaged):
    stored = shutil.copytree(DATA / "pushed-1", tmp_path / "state/pushed") / "lab.json"
    if damaged:
        stored.write_text('{"version": 1, "readings": {"density": 3}}')
    driver = create_drivers(plant(tmp_path))[1]
    sample = await driver.read()
    await driver.close()
    assert (sample.values[0] == 998.2, "must be given again" in caplog.text) == (not damaged, damaged)


async def test_an_operator_types_a_density_on_the_page(tmp_path):
    async with sending(plant(tmp_path)) as to, chromium() as browser:
        page = await browser.new_page(timezone_id="Asia/Tokyo")
        await page.goto(to.url)
        form = page.locator(".typed")
        await form.locator("[name=channel]").select_option("density")
        await form.locator("[name=value]").fill("9982")
        await form.locator("button").click()
        assert "outside the range" in await form.locator(".problem-text").inner_text()
        await form.locator("[name=value]").fill("998,2")
        await form.locator("[name=time]").fill(f"{datetime.now(UTC) + timedelta(hours=8):%Y-%m-%dT%H:%M}")
        await form.locator("button").click()
        scan = await scan_where(to.hub, lambda values: values["density"]["value"] == 998.2)
        assert 3600 <= scan.values["density"]["age"] < 3800
        await form.get_by_text("stands until").wait_for()


async def test_the_simulator_sends_lines_once_the_daemon_listens(tmp_path):
    rig = plant(tmp_path, 'decimal = ","')
    async with serve(rig, Fixed(speed=1.234, torque=-5)), running(rig) as hub:
        scan = await scan_where(hub, lambda values: values["speed"]["quality"] == "good")
    assert [scan.values[name]["value"] for name in ("speed", "torque")] == [1.234, -5]


@given(st.lists(st.text("a1=", min_size=1, max_size=30)), st.integers(1, 40))
def test_lines_come_out_whole_or_too_long_however_the_stream_is_cut(texts, piece):
    stream, lines = "".join(f"{text}\r\n" for text in texts).encode(), push_codec.Lines(12)
    found = [line for at in range(0, len(stream), piece) for line in lines.feed(stream[at : at + piece])]
    assert [line.decode()[:13] for line in found] == [text[:13] for text in texts]


@given(st.binary(max_size=60) | st.text('{}":=@; a1,', max_size=30).map(str.encode))
def test_any_line_gives_entries_or_an_error(line):
    try:
        assert isinstance(push_codec.entries_of(line), dict)
    except ValueError as error:
        assert str(error).isascii()


@pytest.mark.parametrize("code", [-9999, 9.9e37])
def test_a_code_for_no_value_is_still_one_in_another_unit(code):
    rig = rig_of('[channels]\np = { unit = "kPa", u = 1, invalid = [-9999] }')
    sent = push_codec.reading_of({"value": code, "unit": "Pa"}, rig.channels["p"], None, None)
    assert evaluate(rig, p=sent.value)["p"]["flags"] == ["invalid"]
