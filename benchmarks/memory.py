"""Memory of the daemon on the holdup rig, with every output on, scanning as fast as it can."""

import json
import subprocess
import sys
import time

from harness import QUICK, report, scratch, started

from support.ports import free_port
from support.processes import RIGFUSE
from support.rigs import example
from support.servers import InfluxDB, Mosquitto
from support.subscriber import Subscriber

SCANS = 20_000 if QUICK else 1_000_000


class Newest(Subscriber):
    seq = 0

    def _receive(self, client, userdata, message):
        self.seq = json.loads(message.payload)["seq"]


def main():
    with (
        scratch() as folder,
        Mosquitto(folder / "broker") as broker,
        InfluxDB(folder / "influxdb") as influxdb,
    ):
        outputs = f'[mqtt]\nurl = "{broker.url}"\n[influxdb]\nurl = "{influxdb.url}"\ndatabase = "rigs"\n'
        for section in ("web", "json_server", "modbus_server"):
            outputs += f'[{section}]\nlisten = "127.0.0.1:{free_port()}"\n'
        rig = example("holdup", folder, outputs + "values = { p1 = 2 }")
        fast = rig.read_text().replace('"100 ms"', '"1 ms"')
        rig.write_text(fast.replace('timeout = "500 ms"', 'timeout = "500 ms"\nperiod = "50 ms"'))
        sizes = []
        with (
            started([*RIGFUSE, "simulate", rig], folder / "log"),
            Newest(broker.port, "rigfuse/holdup/value/p1") as newest,
            started([*RIGFUSE, "run", rig], folder / "log") as daemon,
        ):
            while newest.seq < SCANS and daemon.poll() is None:
                time.sleep(1)
                sizes.append((newest.seq, daemon.memory_info().rss / 1e6))
                if len(sizes) % 300 == 0:
                    report(f"  at scan {newest.seq:,}, MB", f"{sizes[-1][1]:.1f}")
    peak = max(size for _, size in sizes)
    growth = sizes[-1][1] - next(size for seq, size in sizes if seq >= SCANS // 10)
    report("peak resident memory, MB", f"{peak:.0f}", "< 150", peak < 150)
    report(
        f"growth from scan {SCANS // 10:,} to scan {SCANS:,}, MB", f"{growth:.1f}", "flat (< 3)", growth < 3
    )

    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rigfuse", "--help"], capture_output=True, text=True
    )
    numerical = [name for name in ("numpy", "scipy", "pint", "matplotlib") if f" {name}\n" in shown.stderr]
    report("numerical libraries that --help imports", ", ".join(numerical) or "none", "none", not numerical)


if __name__ == "__main__":
    main()
