"""Sensors behind a real Mosquitto, and behind the simulator."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.config import Fault, InputError
from rigfuse.drivers import create_drivers, mqtt_codec
from rigfuse.drivers.payloads import find, number_of, time_of
from rigfuse.simulators import Faults, serve
from support.certificates import Authority
from support.ports import free_port
from support.rigs import Fixed, rig_of, running, scan_where
from support.servers import Mosquitto, mosquitto_login
from support.waiting import until

CHANNELS = """
[channels]
plain = { device = "sensors", topic = "lab/plain", unit = "kPa", u = 1 }
air = { device = "sensors", topic = "lab/air", path = "probe.t", unit = "degC", u = 1 }
timed = { device = "sensors", topic = "lab/timed", path = "x", time_path = "at", unit = "1", u = 1 }
other = { device = "sensors", topic = "rigfuse/a/scan", path = "values.m.p.value", unit = "kPa", u = 1 }
mark = { device = "sensors", topic = "lab/mark", unit = "1", u = 1 }
"""


def sensors(url, folder, keys='max_age = "60 s"', channels=CHANNELS):
    return rig_of(f'[devices.sensors]\ndriver = "mqtt"\nurl = "{url}"\n{keys}\n{channels}', folder, "50 ms")


class Lab:
    def __init__(self, driver, client):
        self.driver, self.client, self.marks, self.rejected = driver, client, 0, 0

    async def send(self, topic, payload, **options):
        await self.client.publish(
            topic, json.dumps(payload) if isinstance(payload, dict) else payload, **options
        )

    async def seen(self):
        """Once all has arrived: each channel's value or flag, whether it is new, and its age."""
        self.marks += 1
        await self.send("lab/mark", str(self.marks))
        await until(lambda: self.driver.inbox.boxes["mark"].reading.value == self.marks)
        sample = await self.driver.read()
        self.rejected += sample.rejected
        rows = zip(sample.values, sample.faults, sample.timing.new, sample.timing.measured, strict=True)
        return {
            name: (Fault(fault).flag if fault else value, new, time.monotonic() - measured)
            for name, (value, fault, new, measured) in zip(self.driver.device.channels, rows, strict=True)
        }


@asynccontextmanager
async def lab_at(broker, retained=(), **keys):
    (driver,) = create_drivers(sensors(broker.url, broker.folder, **keys))
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        lab = Lab(driver, client)
        for topic, payload in retained:
            await lab.send(topic, payload, retain=True, qos=1)
        await driver.prepare()
        try:
            yield lab
        finally:
            await driver.close()


async def test_plain_and_json_payloads_are_new_once_each(mosquitto):
    async with lab_at(mosquitto) as lab:
        await lab.send("lab/plain", " 21,5\r\n")
        await lab.send("lab/air", {"probe": {"t": 19.25}})
        seen = await lab.seen()
        assert [seen[name][:2] for name in ("plain", "air")] == [(21.5, True), (19.25, True)]
        assert seen["timed"][0] == "no_reply"
        await lab.send("lab/plain", " 21,5\r\n")  # a steady sensor
        seen = await lab.seen()
        assert [seen[name][:2] for name in ("plain", "air")] == [(21.5, True), (19.25, False)]


async def test_a_retained_message_is_never_a_new_reading(mosquitto):
    retained = [("lab/plain", "7"), ("lab/timed", {"x": 3, "at": time.time() - 20})]
    async with lab_at(mosquitto, retained) as lab:
        seen = await lab.seen()
        assert seen["plain"][0] == "no_reply" and "retained" in lab.driver.inbox.boxes["plain"].problem
        assert seen["timed"][:2] == (3, False) and 20 <= seen["timed"][2] < 60


async def test_a_repeated_or_overtaken_message_is_not_new_and_no_younger(mosquitto):
    now = time.time()
    first, stamped = {"x": 1, "at": (now - 20) * 1000}, {"probe": {"t": 5}, "Time": "12:00:01"}
    async with lab_at(mosquitto) as lab:
        await lab.send("lab/timed", first)
        await lab.send("lab/air", stamped)
        assert (await lab.seen())["timed"][:2] == (1, True)
        await lab.send("lab/timed", first)
        await lab.send("lab/timed", {"x": 2, "at": now - 30})
        await lab.send("lab/air", stamped)
        seen = await lab.seen()
        assert (seen["timed"][:2], seen["air"][:2]) == ((1, False), (5, False)) and seen["timed"][2] >= 20
        # A time in the future must not shut out the true ones that follow.
        await lab.send("lab/timed", {"x": 9, "at": now + 3600})
        assert (await lab.seen())["timed"][0] == "bad_reply"
        await lab.send("lab/timed", {"x": 4, "at": datetime.now(UTC).isoformat()})
        assert (await lab.seen())["timed"][:2] == (4, True)


async def test_another_rigs_value_brings_its_quality_unit_and_age(mosquitto):
    def scan(ago, **changes):
        value = {"value": 1.5, "u": 1, "expanded": 2, "unit": "bar", "quality": "good", "flags": [], "age": 0}
        return {
            "time": datetime.fromtimestamp(now - ago, UTC).isoformat(),
            "values": {"m.p": value | changes},
        }

    now = time.time()
    async with lab_at(mosquitto) as lab:
        for message, expected in [
            (scan(9), (150, True)),
            (scan(8, age=1), (150, False)),
            (scan(7), (150, True)),
            (scan(6, quality="uncertain"), ("instrument_warning", True)),
            (scan(5, quality="bad", value=None, age=None), ("instrument_fault", True)),
            (scan(4, unit="degC"), ("wrong_unit", True)),
            (scan(3, unit="bar(g)"), ("wrong_unit", True)),
        ]:
            await lab.send("rigfuse/a/scan", message)
            assert (await lab.seen())["other"][:2] == expected


async def test_a_bad_message_spoils_only_its_own_channel_and_is_counted(mosquitto):
    bad = [
        b"x" * 5_000_000,
        b"\xff\x00",
        "[" * 5000,
        {"probe": 1},
        {"probe": {"t": [1]}},
        {"probe": {"t": "1,234"}},
    ]
    async with lab_at(mosquitto) as lab:
        await lab.send("lab/plain", "1")
        for count, payload in enumerate(bad, 1):
            await lab.send("lab/air", {"probe": {"t": 2}})
            await lab.send("lab/air", payload)
            seen = await lab.seen()
            assert (seen["air"][0], seen["plain"][0], lab.rejected) == ("bad_reply", 1, count)


async def test_a_flood_spoils_only_its_own_channel_and_for_a_while(mosquitto, monkeypatch):
    monkeypatch.setattr("rigfuse.drivers.inbox.REST", 1.0)
    async with lab_at(mosquitto, keys='max_age = "60 s"\nmax_rate = 20') as lab:
        await lab.send("lab/air", {"probe": {"t": 2}})
        for _ in range(500):
            await lab.send("lab/plain", "1")
        seen = await lab.seen()
        assert (seen["plain"][0], seen["air"][0]) == ("bad_reply", 2) and lab.rejected
        async with asyncio.timeout(60):
            while (await lab.seen())["plain"][0] != 3:
                await lab.send("lab/plain", "3")
                await asyncio.sleep(0.2)


async def test_each_channel_goes_stale_by_itself_and_the_count_is_in_the_daemons_health(mosquitto, tmp_path):
    channels = CHANNELS.replace('"lab/plain",', '"lab/plain", max_age = "1 s",')
    rig = sensors(mosquitto.url, tmp_path, channels=channels)
    async with running(rig) as hub, aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await scan_where(hub)
        for topic, payload in (("timed", "{"), ("air", '{"probe": {"t": 2}}'), ("plain", "1")):
            await client.publish(f"lab/{topic}", payload)
        scan = await scan_where(hub, lambda values: "stale" in values["plain"]["flags"])
        assert (scan.values["air"]["value"], scan.values["air"]["quality"]) == (2, "good")
        assert scan.values["air"]["age"] >= 1 and not scan.readings.fresh.any()
        assert hub.health.devices["sensors"].rejected == 1


async def test_it_logs_in_and_says_why_it_cannot(tmp_path, monkeypatch):
    (tmp_path / "users").write_text(mosquitto_login("rig", "right"))
    with Mosquitto(tmp_path / "broker", f"password_file {tmp_path}/users") as broker:
        monkeypatch.setenv("PASSWORD", "wrong")
        (driver,) = create_drivers(
            sensors(broker.url, tmp_path, 'username = "rig"\npassword_env = "PASSWORD"')
        )
        assert "refused the connection: not authorized" in (await driver.probe())[0].note
        monkeypatch.setenv("PASSWORD", "right")
        await until(lambda: not driver.trouble)
        await driver.close()


async def test_over_tls_it_checks_the_brokers_certificate(tmp_path):
    ours, stranger = Authority(tmp_path / "ours"), Authority(tmp_path / "stranger")
    settings = f"allow_anonymous true\ncertfile {ours.server_cert}\nkeyfile {ours.server_key}"
    with Mosquitto(tmp_path / "broker", settings) as broker:
        for authority in (ours, stranger):
            keys = f'ca_file = "{authority.ca}"\ntimeout = "20 s"'
            (driver,) = create_drivers(sensors(broker.url.replace("mqtt", "mqtts"), tmp_path, keys))
            await driver.prepare()
            await driver.close()
            assert "is not trusted" in driver.trouble if authority is stranger else not driver.trouble


async def test_a_port_with_no_tls_is_named_as_the_cause(tmp_path):
    async def answer(reader, writer):
        await reader.read(4096)
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", port := free_port()):
        (driver,) = create_drivers(sensors(f"mqtts://127.0.0.1:{port}", tmp_path, 'timeout = "20 s"'))
        await driver.prepare()
        await driver.close()
    assert "TLS failed" in driver.trouble


@pytest.mark.parametrize("broker", ["its own", "mosquitto"])
async def test_the_simulator(broker, request, tmp_path):
    url = (
        request.getfixturevalue("mosquitto").url
        if broker == "mosquitto"
        else f"mqtt://127.0.0.1:{free_port()}"
    )
    rig = sensors(url, tmp_path, 'max_age = "1 s"')
    truth, faults = Fixed(plain=1.5, air=-2, timed=3, other=4, mark=5), Faults(rig)
    async with serve(rig, truth, faults), running(rig) as hub:
        for _ in range(2):
            await scan_where(hub, lambda values: {name: v["value"] for name, v in values.items()} == truth)
            faults.add("unplug")
            await scan_where(hub, lambda values: all(v["quality"] == "bad" for v in values.values()))
            faults.clear()


@given(st.lists(st.tuples(st.binary(min_size=1, max_size=9), st.integers(0, 3000))), st.integers(1, 700))
def test_packets_come_out_the_same_however_the_stream_is_cut(messages, piece):
    stream = b"".join(mqtt_codec.publish(topic, b"7" * size) for topic, size in messages)
    splitter = mqtt_codec.Splitter(200)
    packets = [p for at in range(0, len(stream), piece) for p in splitter.feed(stream[at : at + piece])]
    found = [mqtt_codec.Message.of(packet) for packet in packets]
    assert [(each.topic, each.size) for each in found] == messages
    assert all(each.payload == b"7" * each.size for each in found if each.size <= 200)


def test_paths_numbers_and_times():
    assert find({"a.b": [{"c": 1}, {"c": 2}]}, "a.b.1.c")[0] == 2
    assert [number_of(each) for each in (True, "OFF", "1e3")] == [1, 0, 1000]
    assert number_of("1,234", ",") == 1.234
    for text, decimal in (("1.234", ","), ("1,5", "."), ("1_0", None), ("12 kPa", None)):
        with pytest.raises(ValueError):
            number_of(text, decimal)
    times = (1774976400, "1774976400000", 1774976400e9, "2026-03-31T14:00-03:00", "2026-03-31 17:00")
    assert [time_of(each, UTC) for each in times] == [1774976400] * 5
    with pytest.raises(ValueError, match="not a time"):
        time_of(86400, UTC)  # seconds since a sensor started


def test_a_topic_is_one_sensor(tmp_path):
    with pytest.raises(InputError, match=r"channels\.plain\.topic: must be one topic"):
        sensors("mqtt://127.0.0.1", tmp_path, channels=CHANNELS.replace("lab/plain", "lab/#"))
