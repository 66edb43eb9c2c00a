"""Modbus TCP devices of 20 floats, calibrated, journalled and published, against collectd."""

import json
import re
import time
from contextlib import contextmanager
from pathlib import Path

from harness import QUICK, cpu_seconds, peer, report, scratch, started

from support import ROOT
from support.ports import free_port, listening
from support.processes import RIGFUSE
from support.servers import InfluxDB, Mosquitto, program
from support.subscriber import Subscriber
from support.waiting import wait_for

FLOATS = 20
SECONDS, ROUNDS = (5, 1) if QUICK else (20, 3)


class Counter(Subscriber):
    """Counts messages and keeps only the last."""

    count, last = 0, b""

    def _receive(self, client, userdata, message):
        self.count, self.last = self.count + 1, message.payload


def measure(process, delivered):
    """CPU seconds for 1,000 delivered values, and values a second, once it has warmed up."""
    wait_for(delivered, "the first values")
    time.sleep(3)
    marks = []
    for pause in (SECONDS, 0):
        marks.append((cpu_seconds(process), delivered(), time.monotonic()))
        time.sleep(pause)
    cpu, values, seconds = (after - before for before, after in zip(*marks, strict=True))
    return 1000 * cpu / values, values / seconds


@contextmanager
def devices(folder, count):
    ports = [free_port() for _ in range(count)]
    with started(peer("transmitters", *ports), folder / "devices.log"):
        wait_for(lambda: listening(ports[-1]))
        yield ports


def rig_text(ports, period, outputs):
    lines = [f'[rig]\nname = "bench"\nperiod = "{period} s"\n{outputs}']
    for d, port in enumerate(ports):
        lines.append(f'[devices.d{d}]\ndriver = "modbus"\nurl = "tcp://127.0.0.1:{port}"')
        lines += [
            f'[channels.d{d}_{i}]\ndevice = "d{d}"\naddress = {2 * i}\ntype = "float32"\n'
            'unit = "kPa"\nu = 0.5\n'
            "curve = { coefficients = [0.4, 0.9991], covariance = [[0.04, -2e-5], [-2e-5, 2e-8]] }"
            for i in range(FLOATS)
        ]
    return "\n".join(lines)


def rigfuse(ports, broker, period, more=""):
    """Its cost and rate, and the part of its scans that it missed."""
    with scratch() as folder, Counter(broker.port, "rigfuse/bench/scan") as counter:
        (folder / "rig.toml").write_text(rig_text(ports, period, f'[mqtt]\nurl = "{broker.url}"\n{more}'))
        with started([*RIGFUSE, "run", folder / "rig.toml"], folder / "log") as daemon:
            daemon.cpu_affinity(daemon.cpu_affinity()[-1:])
            cost, rate = measure(daemon, lambda: counter.count * FLOATS * len(ports))
            assert counter.last.count(b'"good"') == FLOATS * len(ports), (folder / "log").read_text()
        counts = re.search(r"after (\d+) scans, with (\d+) missed", (folder / "log").read_text())
    scans, missed = map(int, counts.groups())
    return cost, rate, missed / (scans + missed)


def profile(ports, broker, period):
    """The part of the daemon's processor time that each stage takes."""
    with scratch() as folder, Counter(broker.port, "rigfuse/bench/scan") as counter:
        (folder / "rig.toml").write_text(rig_text(ports, period, f'[mqtt]\nurl = "{broker.url}"'))
        with started(peer("timed_daemon", folder / "rig.toml"), folder / "log") as daemon:
            measure(daemon, lambda: counter.count)
        return json.loads((folder / "log").read_text().splitlines()[-1])


def collectd(ports, broker, period):
    root = ROOT / ".servers/root"
    root = root if (root / "usr/lib/collectd").exists() else Path("/")
    data = "".join(
        f'<Data "v{i}">\nRegisterBase {2 * i}\nRegisterType Float\nRegisterCmd ReadHolding\n'
        f'Type gauge\nInstance "v{i}"\n</Data>\n'
        for i in range(FLOATS)
    )
    collect = "".join(f'Collect "v{i}"\n' for i in range(FLOATS))
    hosts = "".join(
        f'<Host "d{d}">\nAddress "127.0.0.1"\nPort "{port}"\nInterval {period}\n'
        f"<Slave 1>\n{collect}</Slave>\n</Host>\n"
        for d, port in enumerate(ports)
    )
    with scratch() as folder, Counter(broker.port, "collectd/#") as counter:
        (folder / "collectd.conf").write_text(
            f'Hostname "bench"\nFQDNLookup false\nBaseDir "{folder}"\nPIDFile "{folder}/pid"\n'
            f"Interval {period}\n"
            f'PluginDir "{root}/usr/lib/collectd"\nTypesDB "{root}/usr/share/collectd/types.db"\n'
            f"LoadPlugin modbus\nLoadPlugin mqtt\n<Plugin modbus>\n{data}{hosts}</Plugin>\n"
            f'<Plugin mqtt>\n<Publish "b">\nHost "127.0.0.1"\nPort {broker.port}\n'
            f"QoS 0\n</Publish>\n</Plugin>\n"
        )
        command = [program("collectd", "collectd-core"), "-f", "-C", folder / "collectd.conf"]
        with started(command, folder / "log") as process:
            return measure(process, lambda: counter.count)


def bare_loop(ports, period):
    with scratch() as folder, started(peer("pymodbus_loop", period, *ports), folder / "log") as process:
        return measure(process, lambda: int(([0, *(folder / "log").read_text().split()])[-1]))


def main():
    with scratch() as folder, Mosquitto(folder / "broker") as broker, devices(folder, 100) as many:
        ports = many[:10]
        # In turns, and the middle pair, since a virtual machine's speed wanders.
        pairs = [(collectd(ports, broker, 0.1)[0], rigfuse(ports, broker, 0.1)[0]) for _ in range(ROUNDS)]
        theirs, ours = sorted(pairs, key=lambda pair: pair[1] / pair[0])[ROUNDS // 2]
        report("collectd at 10 Hz, CPU s for 1,000 values", f"{theirs:.4f}")
        report("rigfuse at 10 Hz, as a part of that", f"{ours / theirs:.2f}", "≤ 0.20", ours <= theirs / 5)
        for stage, part in profile(ports, broker, 0.1).items():
            report(f"    {stage}", f"{part:.0%}")
        with InfluxDB(folder / "influxdb") as influxdb:
            database = f'[influxdb]\nurl = "{influxdb.url}"\ndatabase = "rigs"'
            report("  with InfluxDB on too", f"{rigfuse(ports, broker, 0.1, database)[0] / theirs:.2f}")
            both = rigfuse(ports, broker, 0.01, database)
        report("  a bare pymodbus loop", f"{bare_loop(ports, 0.1)[0] / theirs:.2f}")

        theirs, rate = collectd(ports, broker, 0.01)
        report("collectd asked for 100 Hz: values a second, CPU s for 1,000", f"{rate:,.0f}, {theirs:.4f}")
        cost, rate, missed = rigfuse(ports, broker, 0.01)
        report("rigfuse at 100 Hz on one core: scans missed", f"{missed:.2%}", "< 1 %", missed < 0.01)
        report("  values a second, CPU as a part of collectd's", f"{rate:,.0f}, {cost / theirs:.2f}")
        report(
            "  with InfluxDB on too, and scans missed",
            f"{both[1]:,.0f}, {both[0] / theirs:.2f}, {both[2]:.2%}",
        )
        cost, rate = bare_loop(ports, 0.01)
        report("  a bare pymodbus loop", f"{rate:,.0f}, {cost / theirs:.2f}")

        growth = 10 * rigfuse(many, broker, 0.1)[0] / ours
        report("CPU for 2,000 channels, as a multiple of that for 200", f"{growth:.1f}", "≤ 10", growth <= 10)


if __name__ == "__main__":
    main()
