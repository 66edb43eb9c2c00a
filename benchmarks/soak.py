"""Kills the daemon again and again among failing instruments and servers, then audits what was delivered.

    python benchmarks/soak.py [--kills 50] [--seed 1]

It needs Mosquitto and InfluxDB 1.x, as the tests do, and uses only loopback. The exit status is 1 if a
promise of docs/explanations/failures.md was broken. The seed fixes the order of events, not their timing.
"""

import argparse
import asyncio
import json
import math
import random
import sys
import time
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from rigfuse.config import load_rig
from rigfuse.records.journal.reader import JournalReader
from rigfuse.records.record import Record
from rigfuse.simulators import Faults, serve
from rigfuse.workflows.recorded import blocks

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.ports import free_port
from support.processes import Processes
from support.servers import InfluxDB, Mosquitto
from support.subscriber import Subscriber
from support.waiting import until

TIMEOUT, MAX_AGE = 0.15, 0.5
# A reading is its channel's number times this, plus the milliseconds at which it was taken.
STAMP = 10**8
# By device. The addresses are apart and the lengths equal, so that only the driver can tell replies apart.
REGISTERS = {"bus1": ("a", "b"), "bus2": ("c",), "net": ("d", "e"), "gateway": ("f",)}
STAMPED = (*(name for names in REGISTERS.values() for name in names), "level", "t1", "t2")
# These hold one value, so that any other shows a fault that got through.
STEADY = {"flow": 2.0, "pressure": 37.5, "loop": 12.0, "input": 5.0, "input_status": 0.0}

FAULTS = [
    *(f"{kind}:chance=0.01" for kind in ("late", "silent")),
    *(f"{kind}:chance=0.02" for kind in ("split", "corrupt")),
    *(
        f"{kind}:device={device},chance=0.005"
        for kind in ("short", "long", "cut", "noise", "exception", "stray")
        for device in REGISTERS
    ),
    "dead:device=bus2,from=3s,for=2s,every=13s",
    "unplug:device=bus1,from=9s,for=1s,every=19s",
    "unplug:device=level,from=5s,for=2s,every=11s",
    "half-open:device=net,from=4s,for=200ms,every=7s",
    *(f"{kind}:device=bus1,chance=0.01" for kind in ("acknowledge", "foreign")),
    "exception:device=bus2,code=6,chance=0.05",
    "deaf:device=bus2,delay=2ms",
    "hang-up:device=net,from=2s,for=1s,every=9s",
    "unnumbered:device=gateway",
    "stuck:device=gateway,from=2s,for=2s,every=7s",
    "digit:device=level,chance=0.02",
    "text:device=level,text=L=OVER,chance=0.02",
    *(f"{kind}:device=scanner,chance=0.02" for kind in ("reset", "exception")),
    "unit:device=pt,code=6,from=1s,for=2s,every=5s",
    "status:device=pt,code=128,from=3s,for=1s,every=6s",
    "stuck:channel=pressure,value=0,from=3.1s,for=0.8s,every=6s",
    "stuck:channel=t1,value=9.9e37,from=2s,for=1s,every=8s",
    "stuck:channel=flow,value=9.9e37,from=1s,for=200ms,every=5s",
    "stuck:channel=loop,value=0,from=1s,for=1s,every=6s",
    "stuck:channel=loop,value=20.5,from=3s,for=1s,every=6s",
    "stuck:channel=input_status,value=8,from=2s,for=1s,every=5s",
    "stuck:channel=input,value=0,from=2.1s,for=0.8s,every=5s",
]


class Stamped:
    """Signals that say which channel they are and when they were read."""

    def __init__(self):
        self.start = time.time()

    def read(self, channels):
        now = round((time.time() - self.start) * 1000)
        known = {name: float(n * STAMP + now) for n, name in enumerate(STAMPED, 1)} | STEADY | {"beat": now}
        return [known[name] for name in channels]


def rig_text(broker, database):
    urls = {"bus1": "rtu://ports/bus?baud=115200", "net": f"tcp://127.0.0.1:{free_port()}"}
    urls["gateway"] = f"tcp://127.0.0.1:{free_port()}"
    own = {"bus2": ', request_pause = "3 ms"', "gateway": ", check_transaction = false"}
    timing = f'timeout = "{TIMEOUT} s", max_age = "{MAX_AGE} s"'
    devices, channels = [], []
    for unit, (device, names) in enumerate(REGISTERS.items(), 1):
        url, keys = urls.get(device, urls["bus1"]), timing + own.get(device, "")
        devices.append(f'{device} = {{ driver = "modbus", url = "{url}", unit_id = {unit}, {keys} }}')
        channels += [
            f'{name} = {{ device = "{device}", address = {10 * n}, type = "uint32", unit = "1" }}'
            for n, name in enumerate(names)
        ]
    return f"""
        [rig]
        name = "soak"
        period = "50 ms"
        [devices]
        {chr(10).join(devices)}
        pt = {{ driver = "hart", url = "tcp://127.0.0.1:{free_port()}", {timing} }}
        scanner = {{ driver = "scpi", url = "serial://ports/scanner", setup = ["CONF:TEMP"], {timing} }}
        [devices.level]
        driver = "line"
        url = "tcp://127.0.0.1:{free_port()}"
        request = "READ\\r"
        reply = '^L=(?P<level>\\S+) Q=(?P<flow>\\S+) END (?P<checksum>[0-9A-F]{{4}})$'
        checksum = "crc16-modbus"
        timeout = "{TIMEOUT} s"
        max_age = "{MAX_AGE} s"
        [channels]
        {chr(10).join(channels)}
        level = {{ device = "level", field = "level", unit = "1" }}
        flow = {{ device = "level", field = "flow", unit = "l/s", u = 0.01 }}
        pressure = {{ device = "pt", unit = "kPa" }}
        t1 = {{ device = "scanner", input = 101, unit = "1" }}
        t2 = {{ device = "scanner", input = 102, unit = "1" }}
        beat = {{ device = "gateway", address = 2, type = "uint32", unit = "1", heartbeat = "200 ms" }}
        loop = {{ device = "net", address = 20, type = "float32", unit = "mA", loop = "ne43" }}
        input_status = {{ device = "net", address = 22, type = "uint16", unit = "1" }}
        [channels.input]
        device = "net"
        address = 23
        type = "uint16"
        unit = "V"
        status = {{ channel = "input_status", bad_bits = [3] }}
        [models]
        volume = {{ kind = "total", input = "flow", unit = "l" }}
        [journal]
        retention = "1 s"
        [archive]
        [mqtt]
        url = "{broker.url}"
        [influxdb]
        url = "{database.url}"
        database = "rigs"
        flush_period = "200 ms"
    """


async def torment(rig, processes, servers, kills, chance):
    """Returns how often each server was stopped. All are running at the end."""
    stops, down = Counter(), set()

    async def toggle(server):
        stops[type(server).__name__] += server not in down
        await asyncio.to_thread(server.start if server in down else server.stop)
        down.symmetric_difference_update({server})

    for kill in range(kills):
        daemon = processes.start("run", rig.path)
        # One kill in five comes as the journal is being opened and the outputs connect.
        if early := kill % 5 == 4:
            lock = rig.state_dir / "daemon.lock"
            await until(lambda daemon=daemon, lock=lock: daemon.poll() is not None or daemon.has_open(lock))
        else:
            await asyncio.to_thread(daemon.says, "scanning")
        await asyncio.sleep(chance.uniform(0, 0.1) if early else chance.uniform(0.5, 2.0))
        for number, server in enumerate(servers):
            if not early and (kill == number or chance.random() < (0.5 if server in down else 0.2)):
                await toggle(server)
                await asyncio.sleep(chance.uniform(0, 0.5))
        assert daemon.poll() is None, daemon.log
        daemon.kill()
        daemon.wait()
    for server in list(down):
        await toggle(server)
    return stops


def same(a, b):
    """To rounding in the last digits, as an archived scan is computed again in a block."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return math.isclose(a, b, rel_tol=1e-9) if isinstance(a, float) and isinstance(b, float) else a == b


def audit(scans, messages, points, start):
    """Counts of what went wrong, which must all be zero."""
    journal = {scan.seq: json.loads(scan.json) for scan in scans}
    written = Counter((point["seq"], point["quantity"]) for point in points)
    owed = {(seq, name) for seq, scan in journal.items() for name in scan["values"]}
    readings = [
        (number, scan.time / 1e6 - start, *divmod(scan.values[name]["value"], STAMP))
        for scan in scans
        for number, name in enumerate(STAMPED, 1)
        if scan.values[name]["quality"] != "bad"
    ]
    volumes = [scan.values["volume"]["value"] for scan in scans if scan.values["volume"]["quality"] != "bad"]
    return len(readings), {
        "scans that never reached the subscriber": len(journal.keys() - {each["seq"] for each in messages}),
        "scans on record twice": len(scans) - len(journal),
        "messages that differ from the record": sum(not same(journal.get(m["seq"]), m) for m in messages),
        "points missing from InfluxDB": len(owed - written.keys()),
        "points in InfluxDB twice, or not journalled": written.total() - len(owed & written.keys()),
        "points that differ from the record": sum(
            not same(journal[point["seq"]]["values"][point["quantity"]]["value"], point["value"])
            for point in points
            if point["seq"] in journal
        ),
        "good values from the wrong register": sum(number != source for number, _, source, _ in readings),
        "good values that were stale": sum(
            at - taken / 1000 > MAX_AGE + TIMEOUT for _, at, _, taken in readings
        ),
        "good values that the instrument disowned": sum(
            abs(value["value"] - STEADY[name]) > 1e-4
            for scan in scans
            for name in STEADY.keys() - {"input_status"}
            if (value := scan.values[name])["quality"] == "good"
        ),
        "channels that never gave a good value": sum(
            all(scan.values[name]["quality"] != "good" for scan in scans) for name in (*STAMPED, *STEADY)
        ),
        "totals that took in an overload": sum(volume > 1e9 for volume in volumes),
        "times the total went back": sum(after < before * (1 - 1e-9) for before, after in pairwise(volumes)),
    }


async def soak(folder, kills, seed):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        database = stack.enter_context(InfluxDB(folder / "influxdb"))
        subscriber = stack.enter_context(
            Subscriber(broker.port, "rigfuse/soak/scan", persistent_as="archive")
        )
        stack.enter_context(redirect_stdout(stack.enter_context((folder / "daemons.log").open("w"))))
        processes = stack.enter_context(Processes(folder))
        (folder / "rig.toml").write_text(rig_text(broker, database))
        rig, signals = load_rig(folder / "rig.toml"), Stamped()
        reader, faults = JournalReader(rig.state_dir), Faults(rig, seed=seed)
        for fault in FAULTS:
            faults.add(fault)
        async with serve(rig, signals, faults):
            stops = await torment(rig, processes, [broker, database], kills, random.Random(seed))
            killed_at = reader.latest().seq
            daemon = processes.start("run", rig.path)

            def caught_up():
                # Both deliver in order, once InfluxDB has no backlog left.
                count = database.query("SELECT count(quality) FROM rigfuse WHERE quantity = 'flow'")
                stored, newest = count[0]["count"] if count else 0, max(subscriber.seqs, default=0)
                return newest > killed_at + 1 and stored >= sum(map(len, Record(rig.state_dir).pieces())) - 20

            deadline = time.monotonic() + 120
            while not await asyncio.to_thread(caught_up) and time.monotonic() < deadline:
                await asyncio.sleep(0.2)
            status = await asyncio.to_thread(daemon.stop)

        scans = [scan for piece, block in blocks(rig, None, None) for scan in piece.scans(block)]
        deadline = time.monotonic() + 30
        while scans[-1].seq not in subscriber.seqs and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
        good, wrong = audit(scans, subscriber.scans, database.query("SELECT * FROM rigfuse"), signals.start)
        logs = [process.log for process in processes.started]
    wrong["runs with an error in their log"] = sum("Traceback" in s or " ERROR " in s for s in logs)
    wrong["last run's exit status"] = status
    record, kept = Record(rig.state_dir), reader.first().seq
    archived = [seq for part in record.archive.parts() for seq in record.archive.piece(part).seqs.tolist()]
    wrong["scans archived twice"] = len(archived) - len(set(archived))
    wrong["a journal that deleted nothing"] = int(kept == 1)
    wrong["stretches said to be gone"] = len(record.gone(None, None))
    done = {
        "kills": kills,
        **{f"stops of {name}": count for name, count in stops.items()},
        "scans journalled": len(scans),
        "of those, only in the archive": sum(scan.seq < kept for scan in scans),
        "scans repeated on MQTT": len(subscriber.seqs) - len(set(subscriber.seqs)),
        "good readings checked": good,
        "bad readings": len(scans) * len(STAMPED) - good,
    }
    return done, wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50, choices=range(2, 1001), metavar="2..1000")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="a new folder for the logs and the journal"
    )
    options = parser.parse_args()
    with TemporaryDirectory(prefix="rigfuse-soak-") as scratch:
        if options.keep:
            options.keep.mkdir(parents=True)
        folder = (options.keep or Path(scratch)).absolute()
        done, wrong = asyncio.run(soak(folder, options.kills, options.seed))
    for name, count in (done | wrong).items():
        print(f"{name:46}{count:8}")
    return int(any(wrong.values()))


if __name__ == "__main__":
    sys.exit(main())
