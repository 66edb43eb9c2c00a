"""Single scans that are repeated from a recording come out as the arrays give them."""

import random
from dataclasses import replace

import numpy as np
import pytest

from rigfuse.config import Readings, load_rig
from rigfuse.fusion import Pipeline
from rigfuse.fusion.scalar.tape import Tape, UntraceableError
from rigfuse.fusion.scalar.traced import Traced
from rigfuse.fusion.uncertainty.review import Review
from rigfuse.simulators import Simulation
from support import DATA
from support.rigs import example, rig_of


def compare(rig, readings):
    """Scan by scan, against the block. Gives the part of the scans on which each model took a shortcut."""
    pipeline, block, taken = Pipeline(rig.plan), Pipeline(rig.plan).evaluate(readings), []
    for i in range(len(readings)):
        scan = pipeline.evaluate(readings[i : i + 1])
        assert scan.flags_at(0) == block.flags_at(i), i
        assert scan.quality[:, 0].tolist() == block.quality[:, i].tolist(), i
        np.testing.assert_allclose(scan.numbers[..., 0], block.numbers[..., i], rtol=1e-7, atol=1e-11)
        taken += scan.context.shortcut
    return {step.model.name: taken.count(step.model.name) / len(readings) for step in rig.plan.steps}


def troubled(raw, seed):
    """For a stretch each, a channel is lost, zero, negative, held, slow, or off by a little or by much."""
    rng, readings = np.random.default_rng(seed), Readings.of(raw)
    for trouble in range(7):
        start = rng.integers(40, raw.shape[1] - 30)
        at = rng.integers(len(raw)), slice(start, start + 30)
        x = raw[at]
        raw[at] = [np.nan, 0.0, -x, x[0], x[::3].repeat(3), 1.03 * x, 1.5 * x][trouble]
        if trouble == 4:
            readings.age[at] = np.arange(30) % 3
            readings.fresh[at] = readings.age[at] == 0
    return readings


@pytest.mark.parametrize("name", ["bench", "holdup", "pipe", "plant", "riser"])
def test_the_examples_with_troubled_instruments(name, tmp_path):
    rig = load_rig(example(name, tmp_path))
    taken = compare(rig, troubled(Simulation(rig, seed=2).raw(np.arange(240) / 4), seed=len(name)))
    assert min(taken[step.model.name] for step in rig.plan.steps if step.model.pure) > 0.2, taken


@pytest.mark.parametrize("seed", range(4))
def test_a_merge_whose_inputs_fail_and_disagree(seed):
    rig, rng = load_rig(DATA / "holdup_reference.toml"), np.random.default_rng(seed)
    raw = rng.normal([[1305], [1305], [1500], [600], [2]], [[3], [3], [0.3], [1], [0]], (5, 300))
    assert compare(rig, troubled(raw, seed))["column"] > 0.4


def expression(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "c", "k", "0.5", "2"])
    x, y = expression(rng, depth - 1), expression(rng, rng.randrange(depth))
    of_two = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} ^ {})", "min({}, {})", "max({}, {})"]
    of_one = [f"{name}({{}})" for name in ("sqrt", "abs", "exp", "log", "sin", "acos", "tanh", "-")]
    return rng.choice(2 * of_two + of_one + ["hypot({}, {})", "atan2({}, {})"]).format(x, y)


@pytest.mark.parametrize("seed", range(6))
def test_formulas_at_and_beyond_the_edges_of_their_domains(seed):
    rng = random.Random(seed)
    rig = rig_of(
        '[channels]\na = { unit = "1", u = 0.01 }\nb = { unit = "1", u = 0.2, dof = 5 }\nc = { unit = "1" }\n'
        '[constants]\nk = { value = 1.5, unit = "1", u = 0.1 }\n[models]\n'
        + "".join(
            f'f{i} = {{ kind = "formula", expression = "a + {expression(rng, 3)}" }}\n' for i in range(8)
        )
    )
    edges = [0.0, 1.0, -1.0, 0.5, 2.0, 1e-3, 30.0, np.nan]
    raw = [
        [rng.choice(edges) if rng.random() < 0.15 else rng.gauss(0.7, 0.1) for _ in range(120)] for _ in "abc"
    ]
    assert np.mean(list(compare(rig, Readings.of(raw)).values())) > 0.2


_NOISY_LOG = """
[channels]
a = { unit = "1", uncertainty = [{ name = "noise", u = 0.1, effect = "random" }] }
b = { unit = "1", uncertainty = [{ name = "noise", u = 0.2, effect = "random" }] }
[models]
both = { kind = "merge", inputs = ["a", "b"] }
square = { kind = "formula", expression = "both ^ 2" }
mean = { kind = "average", input = "square", window = "20 s" }
"""


def noisy(count):
    return Readings.of(np.random.default_rng(1).normal(1, [[0.1], [0.2]], (2, count)))


def test_an_average_of_a_curved_result_still_has_the_weights_behind_it():
    assert compare(rig_of(_NOISY_LOG), noisy(60))["both"] > 0.7


def test_a_scan_that_took_shortcuts_can_be_reviewed():
    pipeline, readings = Pipeline(rig_of(_NOISY_LOG).plan), noisy(30)
    for i in range(30):
        results = pipeline.evaluate(readings[i : i + 1])
    assert results.context.shortcut
    np.testing.assert_allclose(Review(pipeline, readings[29:]).results.numbers, results.numbers)


def test_no_recording_holds_up_a_rig_that_has_no_time_for_it():
    readings = noisy(30)
    assert compare(rig_of(_NOISY_LOG), replace(readings, clock=readings.clock / 1000))["both"] == 0


@pytest.mark.parametrize(
    "leak", [float, np.asarray, np.sort, np.floor_divide.accumulate, lambda x: np.zeros(1).__iadd__(x)]
)
def test_a_number_cannot_leave_a_tape_unchecked(leak):
    tape = Tape(100)
    with pytest.raises((UntraceableError, TypeError)):
        leak(Traced(tape, tape.inputs("given", [1.5])))
