"""How `rigfuse replay` scales with a recording's length, in time and in memory.

Replays a million and ten million rows of the holdup column, from CSV to CSV. The recording takes 60 bytes a
row in the temporary folder, and the output is thrown away.
"""

import os
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
from harness import QUICK, report, scratch

from support import DATA
from support.processes import RIGFUSE

RIG = DATA / "holdup_reference.toml"
ROWS = 30_000 if QUICK else 1_000_000


class Run(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float


def write_recording(path, rows):
    """A column whose interface swings, ten rows a second, with the rig's stated noise."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,p1,p2,liquid,water,water_u\n")
        for start in range(0, rows, 10_000):
            row = np.arange(start, min(rows, start + 10_000))
            times = np.datetime_as_string(np.datetime64("2026-03-14", "ms") + 100 * row, timezone="UTC")
            water, liquid = 600 + 200 * np.sin(row / 3000), np.full(len(row), 1500)
            head = (218 * water + 778.81 * liquid) / 998
            noise = random.normal(size=(4, len(row))) * [[10], [10], [1], [30]]
            cells = zip(
                times.tolist(), *(np.array([head, head, liquid, water]) + noise).tolist(), strict=True
            )
            file.writelines("{},{:.2f},{:.2f},{:.2f},{:.2f},30\n".format(*cell) for cell in cells)


def replay(recording, output):
    """The whole command, with its modules compiled already, as pip leaves them."""
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(recording.with_name("bytecode"))}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    write_recording(short := recording.with_name("short.csv"), 10)
    subprocess.run([*RIGFUSE, "replay", RIG, short], env=environment, check=True, capture_output=True)

    began, command = time.perf_counter(), [*RIGFUSE, "replay", RIG, recording, "--output", output]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return Run(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def main():
    runs = []
    with scratch() as folder:
        for rows in (ROWS, 10 * ROWS):
            write_recording(folder / "run.csv", rows)
            runs.append(run := replay(folder / "run.csv", os.devnull))
            report(f"replay of {rows:,} rows", f"{run.seconds:.1f} s, {run.megabytes:.0f} MB")
    longer, _, larger = np.divide(runs[1], runs[0])
    report("ten times the rows, times as long", f"{longer:.1f}", "≤ 11", longer <= 11)
    report("ten times the rows, times the memory", f"{larger:.2f}", "≤ 1.05", larger <= 1.05)


if __name__ == "__main__":
    main()
