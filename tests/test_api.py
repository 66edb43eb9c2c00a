import doctest

import numpy as np
import pytest

import rigfuse
from support import DATA, ROOT
from support.calibration import CHANNEL, Bench

RIG = """
[rig]
name = "r"
period = "2 s"
[channels]
q = { unit = "kg/s", u = 1, range = [0, 100] }
[models]
sum = { kind = "total", input = "q" }
"""


def test_the_manuals_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(ROOT / "docs/how-to/python.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 10 and not outcome.failed
    assert not list(tmp_path.iterdir())


def test_a_number_holds_for_every_scan():
    raw = {"liquid": [1500, 1500], "water": 610, "water_u": 30, "p1": 1305, "p2": np.array([1298, 1298])}
    height = rigfuse.load(DATA / "holdup_reference.toml").evaluate(raw)["column.water_height"]
    assert (height.value, height.expanded) == (
        pytest.approx([606.14] * 2, abs=0.005),
        pytest.approx([47.6] * 2, abs=0.02),
    )


def test_long_arrays_run_on_across_blocks():
    q = np.ones(20_001)
    q[15_000] = 200
    values = rigfuse.parse(RIG).evaluate({"q": q})
    assert values["sum"].value[-1] == 39_998
    assert np.flatnonzero(values["q"].flags["out_of_range"]).tolist() == [15_000]


def test_dates_and_masked_readings():
    time = np.array(["2026-03-01T10:00", "2026-03-01T10:01", "2026-03-01T10:02"], "datetime64[ns]")
    values = rigfuse.parse(RIG).evaluate({"q": np.ma.array([1, 1, 50], mask=[0, 0, 1])}, time)
    assert values["sum"].value.tolist() == [0, 60, 90] and list(values["q"].flags) == ["empty"]


def test_budgets_and_trials_through_a_register_curve(tmp_path):
    models = """[models]
        mean = { kind = "average", input = "t", window = "1 s", unit = "degC" }
        sum = { kind = "total", input = "t" }"""
    bench = Bench(tmp_path, CHANNEL + models)
    bench.record()
    rig, raw = rigfuse.load(bench.path), {"t": np.full(41, 20.0)}
    published = rig.evaluate(raw)
    for name, seconds in (("t", 1), ("mean", 1), ("sum", 2)):
        found = rig.explain(name, raw)
        assert found["u"] == pytest.approx(published[name].u[-1]) and found["quality"] == "good"
        assert sum(row["share"] for row in found["budget"]) == pytest.approx(1)
        # The standard's 0.03 K is the same error in every reading.
        assert found["budget"][0]["contribution"] == pytest.approx(0.03 * seconds)
        low, high = rig.monte_carlo(name, raw, trials=50_000)["interval"]
        assert (high - low) / 2 == pytest.approx(found["expanded"], rel=0.05)


def test_no_scans():
    assert rigfuse.parse(RIG).evaluate({"q": []})["sum"].value.shape == (0,)


@pytest.mark.parametrize(
    ("raw", "time", "message"),
    [
        ({"q": [1, 2]}, [0, 1, 2], "q has 2, the time has 3"),
        ({"q": [[1, 2]]}, None, "one-dimensional"),
        ({"q": ["1,5"]}, None, "must be numbers"),
        ({"q": [1, 2]}, [1, 0], "never go back"),
        ({"q": [1, 2]}, np.array(["2026-03-01", "NaT"], "datetime64[s]"), "known on every scan"),
    ],
)
def test_wrong_arguments(raw, time, message):
    with pytest.raises(rigfuse.InputError, match=message):
        rigfuse.parse(RIG).evaluate(raw, time)


def test_times_may_be_the_index_of_a_recorded_frame():
    import pandas

    index = pandas.date_range("2026-03-31", periods=3, freq="5s", tz="America/Recife")
    for time in (index, index.to_series()):
        assert rigfuse.parse(RIG).evaluate({"q": [1, 1, 1]}, time)["sum"].value[-1] == pytest.approx(10)
