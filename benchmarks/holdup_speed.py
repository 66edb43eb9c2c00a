"""The holdup model against GTC: on blocks, and on single scans."""

from dataclasses import replace

import numpy as np
from harness import best_times, report
from peers import gtc_holdup

from rigfuse.config import Readings, load_rig
from rigfuse.fusion import Context, Pipeline, Quantity, Source
from rigfuse.fusion.models.holdup import headline
from rigfuse.simulators import Simulation
from support import DATA

RIG_FILE = DATA / "holdup_reference.toml"
RIG = load_rig(RIG_FILE)
BLOCK, ROUNDS = 2048, 40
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


def going_on(blocks):
    """A function that evaluates them, each time later by the clock, as in a long run or a replay."""
    pipeline = Pipeline(RIG.plan)
    length = sum(map(len, blocks))
    rounds = iter([[replace(each, clock=each.clock + n * length) for each in blocks] for n in range(ROUNDS)])

    def evaluate():
        for each in next(rounds):
            pipeline.evaluate(each)

    return evaluate


def main():
    block = Readings.of(rows(BLOCK))
    scans = [block[i : i + 1] for i in range(300)]
    plain = block.raw.T.tolist()[:300]
    expected = np.array(gtc_holdup.headline(*plain[0])) / [[1000], [1], [1], [1], [1]]
    np.testing.assert_allclose(np.array(five_outputs(scans[0]))[..., 0], expected, rtol=1e-9)

    gtc, single, whole_single, in_blocks, whole_blocks = best_times(
        lambda: [gtc_holdup.headline(*row) for row in plain],
        lambda: [five_outputs(scan) for scan in scans],
        going_on(scans),
        lambda: five_outputs(block),
        going_on([block]),
        rounds=ROUNDS,
    )
    report("GTC, µs a scan", f"{gtc / 300 * 1e6:.0f}")
    ratio = gtc / 300 * BLOCK / in_blocks
    report("five headline outputs on blocks, times GTC's speed", f"{ratio:.0f}", "≥ 100", ratio >= 100)
    report("  the whole pipeline, with its 17 values", f"{gtc / 300 * BLOCK / whole_blocks:.0f}")
    report("five headline outputs on a single scan", f"{gtc / single:.2f}", "≥ 1", gtc >= single)
    report(
        "  the whole pipeline, with its 17 values", f"{gtc / whole_single:.2f}", "≥ 1", gtc >= whole_single
    )


if __name__ == "__main__":
    main()
