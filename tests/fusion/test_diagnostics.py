"""A channel's quality follows what its instrument says of itself."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rigfuse.config import Fault, InputError, Readings
from rigfuse.fusion import Pipeline
from rigfuse.fusion.diagnostics import is_code
from rigfuse.records.tables.recording import read_recording
from support.rigs import evaluate, rig_of


def rig(keys, unit="mA"):
    return rig_of(f"""
        [channels]
        x = {{ unit = "{unit}", u = 0.01, {keys} }}
        s = {{ unit = "1" }}
        t = {{ unit = "1" }}
        [models.twice]
        kind = "formula"
        expression = "2 * x"
        unit = "{unit}"
    """)


def outcome(rig, **raw):
    values = evaluate(rig, **raw)
    assert values["twice"]["quality"] == values["x"]["quality"]
    assert values["twice"]["flags"] == values["x"]["flags"]
    return " ".join([values["x"]["quality"], *values["x"]["flags"]])


@pytest.mark.parametrize("code", [9.9e37, 9.91e37, np.float32(9.9e37), np.finfo("f4").max, 3.4e38])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_overload_code_is_bad_whatever_the_scale(code, sign):
    assert outcome(rig("scale = 1e-37"), x=sign * float(code)) == "bad invalid"


def test_an_overload_in_a_converted_column_does_not_reach_a_total(tmp_path):
    flow = rig_of("""
        [channels]
        q = { unit = "m^3/s", u = 0 }
        [models.v]
        kind = "total"
        input = "q"
        unit = "l"
    """)
    rows = "".join(f"{t},{'+9.90000000E+37' if t == 2 else 1}\n" for t in range(6))
    (tmp_path / "log.csv").write_text("time,q [l/s]\n" + rows)
    results = Pipeline(flow.plan).evaluate(next(read_recording(flow, tmp_path / "log.csv")))
    assert results.flags_at(2)[0] == ["invalid"]
    assert 3 <= results.value[1, -1] <= 5


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        *((current, "bad loop_fault") for current in (-1, 0, 3.6, 21, 20.998, 24)),
        *((current, "uncertain saturated") for current in (3.7, 3.8, 3.802, 20.498, 20.5, 20.9)),
        *((current, "good") for current in (3.81, 4, 12, 20, 20.49)),
        (math.nan, "bad invalid"),
    ],
)
def test_ne43_levels(current, expected):
    assert outcome(rig('loop = "ne43"'), x=current) == expected
    assert outcome(rig('loop = "ne43"', "A"), x=current / 1000) == expected
    reversed_level = rig('loop = "ne43", scale = -125, offset = 2500, loop_range = [2000, 0]', "mm")
    assert outcome(reversed_level, x=current) == expected


def test_an_open_loop_is_named_so_though_it_is_also_out_of_range():
    assert outcome(rig('loop = "ne43", range = [4, 20]'), x=0) == "bad loop_fault"


BITS, VALUES = (
    "bad_bits = [3, 15], uncertain_bits = [1, 2]",
    "good_values = [0, 192], uncertain_values = [64]",
)


@pytest.mark.parametrize(
    ("rule", "word", "expected"),
    [
        (BITS, 0b10001, "good"),
        (BITS, 0b100, "uncertain instrument_warning"),
        (BITS, 0b1010, "bad instrument_fault"),
        (BITS, -32768, "bad instrument_fault"),
        *((BITS, word, "bad no_status") for word in (math.nan, 0.5, 1e30)),
        (VALUES, 192, "good"),
        (VALUES, 64, "uncertain instrument_warning"),
        (VALUES, 1, "bad instrument_fault"),
        ("bad_values = [7]", 7, "bad instrument_fault"),
        ("bad_values = [7]", 6, "good"),
        ("good_bits = [0, 1]", 7, "good"),
        ("good_bits = [0, 1]", 5, "bad instrument_fault"),
    ],
)
def test_status_words(rule, word, expected):
    assert outcome(rig(f'status = {{ channel = "s", {rule} }}'), x=12, s=word) == expected


def test_the_worst_of_several_statuses_holds_and_they_are_behind_the_value():
    both = rig('status = [{ channel = "s", good_values = [0] }, { channel = "t", bad_bits = [0] }]')
    assert [outcome(both, x=12, s=s, t=t)[:3] for s, t in ((0, 0), (1, 0), (0, 1))] == ["goo", "bad", "bad"]
    assert {"s", "t"} <= both.plan.behind(["twice"])


def test_a_driver_can_cast_doubt_on_a_reading_that_is_still_checked():
    faults = np.zeros((3, 3), np.uint8)
    faults[0] = Fault.INSTRUMENT_WARNING
    readings = replace(Readings.of([[12, 9.9e37, 30], [0] * 3, [0] * 3]), faults=faults)
    results = Pipeline(rig("range = [0, 24]").plan).evaluate(readings)
    assert (results.value[-1, 0], results.quality[-1].tolist()) == (pytest.approx(24), [1, 2, 2])
    assert [results.flags_at(i)[0][1:] for i in range(3)] == [[], ["invalid"], ["out_of_range"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('status = "s"', "status: must be a table like"),
        ('status = { channel = "s" }', "needs a rule"),
        ('status = { channel = "ss", bad_bits = [0] }', 'is not a channel. Did you mean "s"'),
        ('status = { channel = "s", bad_bits = [1], uncertain_bits = [1] }', "bit 1 in two lists"),
        ('loop = "ne43"', "not a current. .* loop_range"),
        ("loop_range = [0, 1]", "goes with loop"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        rig(keys, "mm")


def test_a_reading_is_left_unconverted_only_if_it_will_be_flagged():
    raw = np.array([999.9, np.float32(999.9), 999.90001, 9999.0, 9999.0005, 9.9e37, 5.0], float)
    rig = rig_of('[channels.x]\nunit = "1"\ninvalid = [999.9, 9999]')
    flagged = np.isnan(Pipeline(rig.plan).evaluate(Readings.of([raw])).value[0])
    assert is_code(raw, (999.9, 9999)).tolist() == flagged.tolist() == [1, 1, 0, 1, 0, 1, 0]
