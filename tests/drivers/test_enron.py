import asyncio
import csv
import math
import struct
from contextlib import asynccontextmanager
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.config import Fault, InputError
from rigfuse.config.devices.enron import Archive
from rigfuse.drivers import Link, create_drivers
from rigfuse.drivers.enron.archive import download
from rigfuse.drivers.enron.records import Record, decode_record, encode_record, oldest_first
from rigfuse.simulators import Faults, serve
from support.ports import free_port
from support.processes import rigfuse
from support.rigs import Fixed, rig_of

LIVE_REQUEST, RECORD_REQUEST = bytes.fromhex("01 03 1B59 0001 52FD"), bytes.fromhex("01 03 02BD 000A 5451")
RECORD_REPLY = bytes.fromhex("01 03 14 47EAF800 479C4000 43C8EEAD 4400436B 4287FFFF B61E")
RECORD_VALUES = struct.unpack(">3f", RECORD_REPLY[11:-2])
PLAIN = Archive(records=10)


def computer(folder, registers, keys="", scheme="tcp", port=None):
    url = "rtu://ports/fc" if scheme == "rtu" else f"{scheme}://127.0.0.1:{port or free_port()}"
    channels = "".join(
        f'{name} = {{ device = "fc", unit = "1", register = {number} }}\n'
        for name, number in registers.items()
    )
    rig = rig_of(f'[devices.fc]\ndriver = "enron"\nurl = "{url}"\n{keys}\n[channels]\n{channels}', folder)
    rig.path.write_text(rig.text)
    return rig


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return frame + value.to_bytes(2, "little")


@asynccontextmanager
async def stand_in(answer):
    """An RTU unit on a socket that shares no code with the driver. Gives its port and what it was sent."""
    requests, port = [], free_port()

    async def session(reader, writer):
        try:
            while True:
                requests.append(await reader.readexactly(8))
                reply = answer(*struct.unpack(">HH", requests[-1][2:6]))
                writer.write(
                    crc(bytes([1, 0x83, reply]) if type(reply) is int else bytes([1, 3, len(reply)]) + reply)
                )
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()

    async with await asyncio.start_server(session, "127.0.0.1", port):
        yield port, requests


@asynccontextmanager
async def driver_of(rig):
    [driver] = create_drivers(rig)
    try:
        yield driver
    finally:
        await driver.close()


async def fetch(rig, name):
    table = rig.devices["fc"].table
    link = Link(table.url.endpoint)
    try:
        return await download(table, name, link)
    finally:
        await link.close()


async def test_a_live_read_is_the_published_frame(tmp_path):
    async with (
        stand_in(lambda *_: struct.pack(">f", 12.5)) as (port, requests),
        driver_of(computer(tmp_path, {"p": 7001}, scheme="rtu+tcp", port=port)) as driver,
    ):
        assert list((await driver.read()).values) == [12.5]
    assert requests == [LIVE_REQUEST]


async def test_an_archive_read_is_the_published_frames(tmp_path):
    assert crc(RECORD_REPLY[:-2]) == RECORD_REPLY
    async with stand_in(lambda _, index: RECORD_REPLY[3:-2] if index == 10 else bytes(20)) as (
        port,
        requests,
    ):
        [record] = await fetch(
            computer(tmp_path, {"p": 7001}, "daily.records = 10", "rtu+tcp", port), "daily"
        )
    assert requests[9] == RECORD_REQUEST and (record.index, record.time) == (10, datetime(2004, 12, 3, 8))
    assert record.values == pytest.approx((401.86, 513.05, 68.00), abs=0.005)


async def test_the_simulator_sends_the_published_reply(tmp_path, monkeypatch):
    class Stopped(datetime):
        @classmethod
        def now(cls):
            return datetime(2004, 12, 3, 8, 20)

    monkeypatch.setattr("rigfuse.simulators.instruments.enron.datetime", Stopped)
    port = free_port()
    keys = "hourly = { register = 701, records = 27 }"
    rig = computer(tmp_path, {"a": 7001, "b": 7002, "c": 7003}, keys, "rtu+tcp", port)
    async with serve(rig, Fixed(zip("abc", RECORD_VALUES, strict=True))), asyncio.timeout(60):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(RECORD_REQUEST)
        assert await reader.readexactly(len(RECORD_REPLY)) == RECORD_REPLY
        writer.write(LIVE_REQUEST)
        assert await reader.readexactly(9) == crc(bytes.fromhex("01 03 04 43C8EEAD"))
        writer.close()


@pytest.mark.parametrize("scheme", ["tcp", "rtu", "rtu+tcp"])
@pytest.mark.parametrize("width", [1, 2])
async def test_every_type_over_every_link(tmp_path, scheme, width):
    registers = {"on": 1001, "off": 1002, "short": 3001, "long": 5001, "next": 5001 + width}
    registers |= {f"f{i}": 7001 + width * i for i in range(70)}
    signals = Fixed(on=1, off=0, short=-12, long=-2_000_000_001, next=7) | {f"f{i}": i / 4 for i in range(70)}
    rig = computer(tmp_path, registers, f'addresses_per_value = {width}\ntimeout = "3 s"', scheme)
    async with serve(rig, Fixed(signals)), driver_of(rig) as driver:
        assert list((await driver.read()).values) == list(signals.values())
        assert [probe.raw for probe in await driver.probe()] == list(signals.values())


async def test_a_wrong_register_spoils_one_channel(tmp_path):
    def answer(start, count):
        return (
            2
            if 7003 in range(start, start + count)
            else struct.pack(f">{count}f", *range(start, start + count))
        )

    async with stand_in(answer) as (port, _):
        rig = computer(tmp_path, {f"r{n}": n for n in range(7001, 7006)}, 'timeout = "3 s"', "rtu+tcp", port)
        async with driver_of(rig) as driver:
            sample = await driver.read()
    assert list(sample.values) == pytest.approx([7001, 7002, math.nan, 7004, 7005], nan_ok=True)
    assert sample.faults[2] == Fault.REFUSED


async def test_two_addresses_a_value_count_words_in_the_devices_order(tmp_path):
    async with stand_in(lambda *_: bytes.fromhex("0000 4148 0000 4120")) as (port, requests):
        keys = 'addresses_per_value = 2\norder = "CDAB"'
        async with driver_of(computer(tmp_path, {"a": 7001, "b": 7003}, keys, "rtu+tcp", port)) as driver:
            assert list((await driver.read()).values) == [12.5, 10]
    assert requests == [crc(bytes.fromhex("01 03 1B59 0004"))]


async def test_the_wrong_width_gives_no_value(tmp_path):
    async with (
        stand_in(lambda _, count: b"\x41\x48" * count) as (port, _),
        driver_of(computer(tmp_path, {"a": 7001, "b": 7002}, "", "rtu+tcp", port)) as driver,
    ):
        sample = await driver.read()
    assert list(sample.faults) == [Fault.BAD_REPLY] * 2 and all(map(math.isnan, sample.values))


@pytest.mark.parametrize(
    ("registers", "keys", "message"),
    [
        ({"a": 40001}, "", "so it needs a type"),
        ({"a": 701}, "", "is an archive"),
        ({"a": 7001, "b": 7002}, "addresses_per_value = 2", "also takes 7002"),
        ({"a": 7001}, "daily = { register = 7001, records = 3 }", "is an archive"),
        ({"a": 7001}, "daily = { register = 702, records = 3 }\nhourly.records = 3", "also the hourly"),
        ({"a": 7001}, 'daily = { records = 3, columns = ["time"] }', 'two columns called "time"'),
        ({"a": 7001}, "daily = {}", "records: is required"),
    ],
)
def test_a_wrong_computer_is_refused(tmp_path, registers, keys, message):
    with pytest.raises(InputError, match=message):
        computer(tmp_path, registers, keys)


@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2069, 12, 31)),
    st.sampled_from(["MMDDYY", "DDMMYY", "YYMMDD"]),
    st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
    st.lists(st.floats(width=32, allow_nan=False), max_size=60),
)
def test_records_round_trip(time, date_format, order, values):
    archive, time = Archive(records=1, date_format=date_format), time.replace(microsecond=0)
    record = decode_record(1, encode_record(time, values, archive, order), archive, order)
    assert (record.time, list(record.values)) == (time, values)


@given(st.lists(st.binary(min_size=4, max_size=4), min_size=2, max_size=5))
def test_any_floats_are_a_record_or_an_empty_slot(words):
    record = decode_record(1, b"".join(words), PLAIN)
    assert record is None or len(record.values) == len(words) - 2


@pytest.mark.parametrize(
    ("date", "time", "expected"),
    [
        (22924, 235959, datetime(2024, 2, 29, 23, 59, 59)),
        (123199, 240000, datetime(2000, 1, 1)),
        *((date, 0, None) for date in (22925, 130125, 10025, 10125.5, -10125, math.nan, math.inf, 1e9)),
        *((10125, time, None) for time in (250000, 6000, 60, 0.5, math.nan)),
    ],
)
def test_dates(date, time, expected):
    assert decode_record(1, struct.pack(">3f", date, time, 1), PLAIN).time == expected


def ring(hours):
    start = datetime(2026, 1, 1)
    return [
        Record(i, (0, 0), None if h is None else start + timedelta(hours=h), ()) for i, h in enumerate(hours)
    ]


@pytest.mark.parametrize(
    ("hours", "first"),
    [
        ([1, 2, 3], 0),
        ([7, 8, 3, 4, 5, 6], 2),
        ([7, None, 9, 3, 4, None, 6], 3),
        ([8, 7, 8, 9, 2, 3, 4, 5, 6, 7], 4),  # the clock was put back
        ([7, 8, 2, 3, 90_000, 5, 6], 2),
        ([7, 8, 2, 3, -90_000, 5, 6], 2),
        ([None, None], 0),
    ],
)
def test_a_ring_starts_at_its_oldest_record(hours, first):
    assert [r.index for r in oldest_first(ring(hours))] == [*range(first, len(hours)), *range(first)]


@pytest.mark.parametrize("fault", ["corrupt:count=2", "exception:code=6,count=2", "late:delay=1.5s,count=1"])
async def test_a_download_over_a_poor_line_is_whole(tmp_path, fault):
    rig = computer(tmp_path, {"p": 7001}, "hourly = { records = 30, first_index = 0 }", "rtu")
    async with serve(rig, Fixed(p=2.5), Faults(rig, [fault])):
        records = await fetch(rig, "hourly")
    assert [r.index for r in records] == [*range(11, 30), *range(11)]
    assert [r.time - records[0].time for r in records] == [timedelta(hours=h) for h in range(30)]


SLOTS = {
    1: struct.pack(">4f", 30126, 20000, 40.25, math.nan),
    2: bytes(16),
    3: struct.pack(">4f", 22826, 230000, 1234.5, -0.1),
    4: struct.pack(">4f", 23026, 0, 7, 8),
    5: b"\xff" * 16,
    6: 3,
    7: struct.pack(">4f", 30126, 10000, 1e-7, 3),
}
LAYOUT = 'hourly = { records = 7, columns = ["pressão [bar]", "=1+1"] }'


async def archive(folder, *arguments, slots=SLOTS, keys=LAYOUT):
    async with stand_in(lambda _, index: slots.get(index, 3)) as (port, _):
        rig = computer(folder, {"p": 7001}, f'timeout = "20 s"\n{keys}', "rtu+tcp", port)
        return await asyncio.to_thread(rigfuse, "archive", rig.path, *arguments)


async def test_the_command_writes_a_wrapped_ring_with_empty_slots_and_an_impossible_date(tmp_path):
    done = await archive(tmp_path, "hourly")
    assert done.out.splitlines() == [
        "time,index,pressão [bar],'=1+1,note",
        "2026-02-28 23:00:00,3,1234.5,-0.1,",
        ",4,7,8,impossible date or time: 23026 0",
        "2026-03-01 01:00:00,7,0.0000001,3,",
        "2026-03-01 02:00:00,1,40.25,,",
    ]
    assert done.status == 0 and "Empty slots: 3. Records with an impossible date: 1" in done.err


async def test_a_ring_that_is_larger_than_stated_is_noticed(tmp_path):
    more = {0: struct.pack(">4f", 30126, 30000, 1, 2), 8: SLOTS[1]}  # 8 only wraps round to 1
    done = await archive(tmp_path, "hourly", slots=SLOTS | more)
    assert done.status == 0 and "also has a record 0" in done.err and "record 8" not in done.err


def test_a_code_for_no_value_is_read_with_the_types_sign(tmp_path):
    assert computer(tmp_path, {"a": "3001, invalid = [0x8000]"}).channels["a"].invalid == [-32768]


async def test_a_range_for_excel_in_brazil(tmp_path):
    output = tmp_path / "out.csv"
    await archive(
        tmp_path, "hourly", "--output-decimal", "comma", "--from", "2026-03-01T02:00", "--output", output
    )
    assert output.read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.reader(output.read_text("utf-8-sig").splitlines(), delimiter=";"))
    assert [row[1:3] for row in rows] == [["index", "pressão [bar]"], ["4", "7"], ["1", "40,25"]]


@pytest.mark.parametrize(
    ("arguments", "settings", "status", "message"),
    [
        (["daily"], {}, 2, "devices.fc.daily: is required"),
        (["hourly", "--device", "other"], {}, 2, 'its flow computers: "fc"'),
        (["hourly"], {"keys": 'hourly = { records = 7, columns = ["a"] }'}, 2, "has 2 values"),
        (["hourly"], {"slots": dict.fromkeys(SLOTS, 2)}, 2, "for every record"),
        (["hourly"], {"slots": dict.fromkeys(SLOTS, b"\1\2")}, 2, "Is register 702 an archive?"),
        (["hourly"], {"slots": {i: struct.pack(">4f", 251226, i, 1, 2) for i in SLOTS}}, 2, "date_format"),
        (["hourly"], {"slots": {i: struct.pack(">4f", 10126, 100 * i, 1, 2) for i in SLOTS}}, 2, "HHMM"),
        (["hourly"], {"slots": SLOTS | {4: 4}}, 1, "record 4, after 3 attempts: exception 4"),
        (["hourly"], {"slots": SLOTS | {4: SLOTS[4][:12]}}, 1, "record 4 is not as long"),
    ],
)
async def test_a_failed_download_leaves_the_old_file(tmp_path, arguments, settings, status, message):
    (output := tmp_path / "out.csv").write_text("old")
    done = await archive(tmp_path, *arguments, "--output", output, **settings)
    assert done.status == status and message in done.err and output.read_text() == "old"
