"""`rigfuse replay` against a loop over GTC's uncertain numbers, both from a CSV file to a CSV file.

    python benchmarks/replay_against_gtc.py [ROWS] [GTC_ROWS]

rigfuse replays ROWS (by default a million, which writes 1.1 GB in the temporary folder). GTC's loop takes
the same time for each row, so it runs on the first GTC_ROWS (20,000). It has less to do: the five headline
values, with no test of consistency, where rigfuse also gives the channels and the panel's seven values.
"""

import csv
import math
import sys
import time
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import GTC
import numpy as np
from replay_scaling import replay, write_recording


def gtc_loop(recording, output, rows):
    taps, water, oil, air = (GTC.ureal(*x) for x in ((1934, 1), (998, 2), (780, 5), (1.19, 0.05)))
    with recording.open() as source, output.open("w", newline="") as target:
        writer = csv.writer(target)
        for row in islice(csv.DictReader(source), rows):
            liquid = GTC.ureal(float(row["liquid"]), 1)
            heads = [GTC.ureal(float(row[name]), 10) for name in ("p1", "p2")]
            heights = [(head * water - (oil - air) * liquid) / (water - oil) for head in heads]
            heights.append(GTC.ureal(float(row["water"]), float(row["water_u"])))
            weights = np.linalg.solve([[GTC.get_covariance(a, b) for a in heights] for b in heights], [1] * 3)
            height = sum(w * h for w, h in zip((weights / weights.sum()).tolist(), heights, strict=True))
            filled, wet = liquid / taps, height / taps
            values = (height, 1 - filled, filled, wet, filled - wet)
            writer.writerow([row["time"], *(number for x in values for number in (x.x, x.u, 2 * x.u))])


def agreeing_rows(ours, theirs):
    """How many rows were compared. Those that rigfuse flags as inconsistent have a wider u on purpose."""
    count = 0
    with ours.open() as a, theirs.open() as b:
        for mine, other in zip(csv.DictReader(a), csv.reader(b), strict=False):
            if not mine["column.water_height.flags"]:
                for name, cell in (
                    ("column.water_height [mm]", other[1]),
                    ("column.oil_holdup.u", other[14]),
                ):
                    assert math.isclose(float(mine[name]), float(cell), rel_tol=1e-9), (name, mine["seq"])
                count += 1
    return count


def main():
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    sample = min(rows, int(sys.argv[2]) if len(sys.argv) > 2 else 20_000)
    with TemporaryDirectory() as folder:
        recording, ours, theirs = (Path(folder) / name for name in ("run.csv", "rigfuse.csv", "gtc.csv"))
        write_recording(recording, rows)
        mine = replay(recording, ours)[0] / rows
        began = time.perf_counter()
        gtc_loop(recording, theirs, sample)
        other = (time.perf_counter() - began) / sample
        print(f"rigfuse {1e6 * mine:.1f} µs a row, with start-up; GTC {1e6 * other:.0f} µs a row")
        print(f"{other / mine:.1f} times as fast; {agreeing_rows(ours, theirs):,} rows compared, and agree")


if __name__ == "__main__":
    main()
