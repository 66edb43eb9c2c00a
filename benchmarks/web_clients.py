"""What fifty web clients cost the scans, beside the same daemon with none."""

import asyncio
import time

from harness import QUICK, cpu_seconds, report, scratch, started
from prometheus_client.parser import text_string_to_metric_families

from rigfuse.config import load_rig
from support.crowd import crowd
from support.ports import free_port, listening
from support.processes import RIGFUSE
from support.rigs import example
from support.servers import http
from support.waiting import wait_for

SECONDS = 10 if QUICK else 60


def totals(port, daemon):
    with http.open(f"http://127.0.0.1:{port}/metrics") as reply:
        families = text_string_to_metric_families(reply.read().decode())
    found = {sample.name: sample.value for family in families for sample in family.samples}
    names = ("missed_scans_total", "scan_duration_seconds_sum", "scan_duration_seconds_count")
    return [*(found.get(f"rigfuse_{name}", 0) for name in names), cpu_seconds(daemon), time.monotonic()]


def during(port, daemon, action):
    """Missed scans, the mean time of a scan, and the part of a core."""
    before = totals(port, daemon)
    action()
    missed, taken, scans, cpu, seconds = (b - a for a, b in zip(before, totals(port, daemon), strict=True))
    return missed, taken / scans, cpu / seconds


async def crowded(port, name):
    async with crowd(port, name):
        await asyncio.sleep(SECONDS)


def measure(name):
    with scratch() as folder:
        port, log = free_port(), folder / "log"
        path = example(name, folder, f'[web]\nlisten = "127.0.0.1:{port}"\n')
        rig = load_rig(path)
        with started([*RIGFUSE, "simulate", path], log), started([*RIGFUSE, "run", path], log) as daemon:
            wait_for(lambda: listening(port) and log.read_text().count("answering") >= len(rig.devices))
            alone = during(port, daemon, lambda: time.sleep(SECONDS))
            busy = during(port, daemon, lambda: asyncio.run(crowded(port, list(rig.plan.units)[-1])))
            memory = daemon.memory_info().rss / 1e6
    print(f"{name}, a scan every {rig.period:g} s: no clients, then 50, for {SECONDS} s each")
    report("missed scans", f"{alone[0]:.0f}, then {busy[0]:.0f}", "0", busy[0] == 0)
    report("mean time of a scan, ms", f"{1e3 * alone[1]:.1f}, then {1e3 * busy[1]:.1f}")
    report("part of a core", f"{alone[2]:.0%}, then {busy[2]:.0%}")
    report("resident memory at the end, MB", f"{memory:.0f}", "under 150", memory < 150)


if __name__ == "__main__":
    measure("holdup")
    measure("riser")
