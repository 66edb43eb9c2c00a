"""What each fault puts on the wire, seen from a bare socket."""

import asyncio
import struct
import time
from contextlib import asynccontextmanager

import pytest

from rigfuse.config import InputError
from rigfuse.simulators import Faults, serve
from rigfuse.simulators.faults import FaultySensors
from support.ports import free_port, listening
from support.rigs import Fixed, rig_of
from support.waiting import until

# Holding register 0 of unit 1, and its value 7.
REQUEST, REPLY = bytes.fromhex("01 03 0000 0001 840A"), bytes.fromhex("01 03 02 0007 F986")


def one_register(port=5020):
    return rig_of(f"""
        [devices]
        d = {{ driver = "modbus", url = "rtu+tcp://127.0.0.1:{port}" }}
        [channels]
        x = {{ device = "d", unit = "1", address = 0, type = "uint16" }}
    """)


@asynccontextmanager
async def connected(*texts):
    rig = one_register(port := free_port())
    async with serve(rig, signals := Fixed(x=7), Faults(rig, texts)), asyncio.timeout(30):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        yield reader, writer, signals
        writer.close()


@pytest.mark.parametrize(
    ("fault", "start"),
    [
        ("echo", REQUEST + REPLY),
        ("split", REPLY),
        ("short", b"\1\3\0"),
        ("long", b"\1\3\4\0\7\0\0"),
        ("exception:code=6", b"\1\x83\6"),
        ("exception:address=1", REPLY),
        ("exception:from=1h", REPLY),
        ("stuck:value=9", b"\1\3\2\0\x09"),
    ],
)
async def test_what_comes_back(fault, start):
    async with connected(fault) as (reader, writer, _):
        writer.write(REQUEST)
        assert await reader.readexactly(len(start)) == start


@pytest.mark.parametrize(("kind", "order"), [("late", [7, 8]), ("stray", [8, 7])])
async def test_only_a_stray_reply_is_overtaken(kind, order):
    async with connected(f"{kind}:delay=500ms,count=1", "echo") as (reader, writer, signals):
        started = time.monotonic()
        for value in (7, 8):
            signals["x"] = value
            writer.write(REQUEST)
            assert await reader.readexactly(8) == REQUEST
        assert list(struct.unpack(">3xH5xH2x", await reader.readexactly(14))) == order
        assert time.monotonic() - started >= 0.5


async def test_an_unplugged_port_returns():
    rig = one_register(port := free_port())
    async with serve(rig, Fixed(x=7), faults := Faults(rig, ["unplug"])):
        await until(lambda: not listening(port))
        faults.clear()
        await until(lambda: listening(port))


def test_the_seed_fixes_which_replies_are_hit():
    def hits(seed):
        faults = Faults(one_register(), ["silent:chance=0.25"], seed)
        return [bool(faults.on_reply("silent", "d")) for _ in range(1000)]

    assert hits(1) == hits(1) != hits(2)
    assert 200 < sum(hits(1)) < 300


def test_windows_repeat_and_sensors_recover_between_them(monkeypatch):
    now = 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    signals, seen = Fixed(), []
    sensors = [
        FaultySensors(signals, Faults(one_register(), [f"{fault},from=2s,for=2s,every=4s"]))
        for fault in ("stuck:channel=x", "drift:rate=10")
    ]
    for now in range(9):
        signals["x"] = now
        seen.append([sensor.read(["x"])[0] for sensor in sensors])
    assert [stuck for stuck, _ in seen] == [0, 1, 2, 2, 4, 5, 6, 6, 8]
    assert [drifting for _, drifting in seen] == [0, 1, 2, 13, 4, 5, 6, 17, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lte", 'Did you mean "late"'),
        ("late:device=e", '"e" is not a device'),
        ("late:delay=1,5s", "Write decimals with a point"),
        ("late:delay=3kg", "delay: "),
        ("late:chance=2", "chance: "),
        ("late:chance=often", "chance: "),
        ("dead:delay=1s", 'but not "delay"'),
        ("dead:every=1s", 'needs a shorter "for"'),
        ("drift:channel=x", "needs a rate"),
        ("stuck:channel=y", '"y" is not a channel'),
    ],
)
def test_a_wrong_fault_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Faults(one_register(), [text])
