"""How `rigfuse replay` scales with a recording's length, in time and in memory.

    python benchmarks/replay_scaling.py [ROWS]

Replays ROWS (by default a million) and ten times as many rows of the holdup column, from CSV to CSV.
The recording takes 60 bytes a row in the temporary folder, and the output is thrown away.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

RIG = Path(__file__).parents[1] / "tests" / "data" / "holdup_reference.toml"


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
    """The command's seconds, start-up included, and its peak memory in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "rigfuse", "replay", RIG, recording, "--output", output]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def main():
    rows, results = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000, []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "run.csv"
        for count in (rows, 10 * rows):
            write_recording(path, count)
            results.append(replay(path, os.devnull))
            seconds, memory = results[-1]
            print(
                f"{count:>12,} rows {seconds:7.1f} s {1e6 * seconds / count:5.1f} µs a row  {memory:4.0f} MB"
            )
    time_ratio, memory_ratio = np.divide(results[1], results[0])
    print(f"ten times the rows: {time_ratio:.1f} times as long, in {memory_ratio:.2f} times the memory")


if __name__ == "__main__":
    main()
