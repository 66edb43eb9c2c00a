"""`rigfuse replay` against a loop over GTC's uncertain numbers, both from a CSV file to a CSV file.

A million rows write 1.1 GB in the temporary folder. GTC's loop takes the same time for each row, so it runs
on the first rows only, once before the replay and once after. It has less to do: the five headline values
with no test of consistency, where rigfuse also gives the channels and the panel's seven values.
"""

import csv
import math
import time
from itertools import islice

from harness import QUICK, report, scratch
from peers import gtc_holdup
from replay_scaling import replay, write_recording

ROWS, GTC_ROWS = (100_000, 2_500) if QUICK else (1_000_000, 25_000)


def gtc_loop(recording, output):
    """Its seconds a row, by the clock and of the processor."""
    began, used = time.perf_counter(), time.process_time()
    with recording.open() as source, output.open("w", newline="") as target:
        writer = csv.writer(target)
        for at, *cells in islice(csv.reader(source), 1, 1 + GTC_ROWS):
            writer.writerow([at, *(x for pair in gtc_holdup.headline(*map(float, cells)) for x in pair)])
    return (time.perf_counter() - began) / GTC_ROWS, (time.process_time() - used) / GTC_ROWS


def agreeing_rows(ours, theirs):
    """How many rows were compared. Those that rigfuse flags as inconsistent differ on purpose."""
    count = 0
    names = [f"column.{name}{part}" for name in gtc_holdup.OUTPUTS for part in ("", ".u")]
    with ours.open() as a, theirs.open() as b:
        header = next(a).rstrip().replace(" [mm]", "").split(",")
        for mine, (_, *other) in zip(csv.DictReader(a, header), csv.reader(b), strict=False):
            if not mine["column.water_height.flags"]:
                for name, cell in zip(names, other, strict=True):
                    assert math.isclose(float(mine[name]), float(cell), rel_tol=1e-9), (name, mine["seq"])
                count += 1
    return count


def main():
    with scratch() as folder:
        recording, ours, theirs = (folder / name for name in ("run.csv", "rigfuse.csv", "gtc.csv"))
        write_recording(recording, ROWS)
        before = gtc_loop(recording, theirs)
        run = replay(recording, ours)
        seconds, cpu = map(min, before, gtc_loop(recording, theirs))
        report("rows compared with GTC's, which agree", f"{agreeing_rows(ours, theirs):,}")
    report("a GTC loop, µs a row", f"{seconds * 1e6:.0f}")
    report(f"replay of {ROWS:,} rows with its start-up, µs a row", f"{run.seconds / ROWS * 1e6:.1f}")
    ratio = seconds * ROWS / run.seconds
    # Start-up is most of a quick run.
    report("  times GTC's speed", f"{ratio:.1f}", "" if QUICK else "≥ 20", ratio >= 20)
    report("  the same in processor time", f"{cpu * ROWS / run.cpu:.1f}")


if __name__ == "__main__":
    main()
