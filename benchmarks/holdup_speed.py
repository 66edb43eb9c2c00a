"""The holdup model against GTC: on blocks, on single scans, and from file to file."""

import csv
import subprocess
import time
from itertools import islice

import numpy as np
from harness import QUICK, best_times, report, scratch
from peers import gtc_holdup

from rigfuse.config import Readings, load_rig
from rigfuse.fusion import Context, Pipeline, Quantity, Source
from rigfuse.fusion.models.holdup import headline
from rigfuse.simulators import Simulation
from support import DATA
from support.processes import RIGFUSE

RIG_FILE = DATA / "holdup_reference.toml"
RIG = load_rig(RIG_FILE)
BLOCK = 2048
FILE_ROWS, GTC_ROWS = (100_000, 5_000) if QUICK else (1_000_000, 50_000)
SOURCES = {name: Source(name) for name in RIG.channels}


def rows(count):
    """Raw readings by channel, from the part of the cycle in which every instrument reads."""
    return Simulation(RIG, seed=1).raw(np.linspace(0, 30, count))


def five_outputs(readings):
    """What GTC is timed on: readings in, and the five values with their uncertainties out."""
    model = RIG.plan.steps[0].model
    p1, p2, liquid, optical, optical_u = readings.raw / 1000
    context = Context(readings, RIG.rows)
    context.quantities.update(RIG.plan.constants)
    for name, value, u in (
        ("p1", p1, 0.01),
        ("p2", p2, 0.01),
        ("liquid", liquid, 0.001),
        ("water", optical, optical_u),
    ):
        context.quantities[name] = Quantity.measured(value, u, SOURCES[name])
    outputs = headline("column", model.column(context), context)
    return [(outputs[name].value, outputs[name].u) for name in gtc_holdup.OUTPUTS]


def fusion():
    block, pipeline = Readings.of(rows(BLOCK)), Pipeline(RIG.plan)
    scans = [block[i : i + 1] for i in range(300)]
    plain = block.raw.T.tolist()[:300]
    expected = np.array(gtc_holdup.headline(*plain[0])) / [[1000], [1], [1], [1], [1]]
    np.testing.assert_allclose(np.array(five_outputs(scans[0]))[..., 0], expected, rtol=1e-9)

    gtc, single, whole_single, in_blocks, whole_blocks = best_times(
        lambda: [gtc_holdup.headline(*row) for row in plain],
        lambda: [five_outputs(scan) for scan in scans],
        lambda: [pipeline.evaluate(scan) for scan in scans],
        lambda: five_outputs(block),
        lambda: pipeline.evaluate(block),
        rounds=15,
    )
    report("GTC, µs a scan", f"{gtc / 300 * 1e6:.0f}")
    ratio = gtc / 300 * BLOCK / in_blocks
    report("five headline outputs on blocks, times GTC's speed", f"{ratio:.0f}", "≥ 100", ratio >= 100)
    report("  the whole pipeline, with its 17 values", f"{gtc / 300 * BLOCK / whole_blocks:.0f}")
    report("five headline outputs on a single scan", f"{gtc / single:.2f}", "≥ 1", gtc >= single)
    report("  the whole pipeline, with its 17 values", f"{gtc / whole_single:.2f}")


def replay():
    with scratch() as folder:
        recording = folder / "run.csv"
        table = np.vstack([np.arange(FILE_ROWS) / 10, rows(FILE_ROWS)]).T
        np.savetxt(recording, table, "%.7g", ",", header=",".join(["time", *RIG.channels]), comments="")

        start = time.perf_counter()
        with recording.open() as source, (folder / "gtc.csv").open("w") as sink:
            writer = csv.writer(sink)
            for at, *cells in islice(csv.reader(source), 1, 1 + GTC_ROWS):
                writer.writerow([at, *(x for pair in gtc_holdup.headline(*map(float, cells)) for x in pair)])
        theirs = (time.perf_counter() - start) / GTC_ROWS

        start = time.perf_counter()
        command = [*RIGFUSE, "replay", RIG_FILE, recording, "--output", folder / "out.csv"]
        subprocess.run(command, check=True, capture_output=True)
        ours = (time.perf_counter() - start) / FILE_ROWS
    report(f"a GTC loop on the first {GTC_ROWS:,} rows, µs a row", f"{theirs * 1e6:.0f}")
    report(
        f"replay of {FILE_ROWS:,} rows, times its speed", f"{theirs / ours:.1f}", "≥ 20", theirs >= 20 * ours
    )


if __name__ == "__main__":
    fusion()
    replay()
