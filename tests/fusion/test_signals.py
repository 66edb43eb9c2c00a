"""Signals as real instruments give them. The truth is always that of the numbers made here."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

from rigfuse.config import InputError, load_rig
from rigfuse.fusion import Pipeline
from rigfuse.fusion.series.mean import mean_of
from rigfuse.fusion.uncertainty.budget import budget
from support import DATA
from support.rigs import evaluate, rig_of
from support.series import Run, series

NOISE = 'unit = "m", u = 1, effect = "random"'


def case(name):
    rig = load_rig(DATA / "signals" / name / "rig.toml")
    table = np.genfromtxt(DATA / "signals" / name / "in.csv", delimiter=",", names=True)
    return Run(rig, series(rig, **{channel: table[channel] for channel in rig.channels}))


def damped(rng, count, memory=0.9):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count + 300))[300:]


def holds(run, name, truth):
    return np.abs(run.value(name) - truth) <= run.expanded(name)


def good(run, name):
    return run.qualities[run.pipeline.row[name]] == 0


def u_of_mean(count, memory=0.9):
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.sqrt((memory**lags).sum()) / count


def test_damped_noise():
    run = case("damped-noise")
    assert holds(run, "mean", 100)[30:].mean() > 0.93 and good(run, "mean")[30:].all()
    assert np.median(run.u("mean")) == pytest.approx(u_of_mean(30), rel=0.15)
    assert run.u("volume")[-1] == pytest.approx(np.sqrt(3000 * 19), rel=0.2)


def test_slow_bias():
    run = case("slow-bias")
    assert "inconsistent" in run.state("mean") and holds(run, "mean", 500)[-1]


def test_peaks_over_range():
    assert case("peaks-over-range").state("mean")[:2] == ["uncertain", "clipped"]


def test_frozen():
    run = case("frozen")
    assert run.state("x") == run.state("mean") == ["uncertain", "frozen"] and good(run, "x")[:100].all()


def test_flow_below_the_cutoff_is_in_the_total_s_interval():
    assert 3.16 < case("cutoff").expanded("volume")[-1] < 7


def test_the_mean_of_a_gamma_gauge_is_not_biased():
    run = case("gamma-average")
    assert run.state("mean") == ["good"] and abs(run.value("mean")[-1] - 0.2) < run.u("mean")[-1] < 0.0006


def test_a_dead_meter_and_an_input_with_no_uncertainty():
    run = case("dead-meter")
    assert holds(run, "flow", 10).all() and holds(run, "flow", 0).all() and not good(run, "flow").any()
    assert run.state("forgot") == run.state("b") == ["uncertain", "zero_uncertainty"]
    assert '"no_u" has no uncertainty' in run.pipeline.plan.notices[0]


def test_square_at_zero():
    run = case("square-at-zero")
    assert {tuple(run.state(name, i)) for name in ("square", "clipped") for i in (0, 1)} == {
        ("uncertain", "nonlinear")
    }


@pytest.mark.parametrize(
    ("expression", "x", "y", "flagged"),
    [
        ("x * y", 0, 0, True),
        ("x * y", 0, 30, False),
        ("(x - y)^2", 100, 100, True),
        ("(x - y)^2", 100, 80, False),
        ("cos(x / 5)", 0, 0, True),
        ("1 / x", 2.5, 0, True),
        ("abs(x)", 3, 0, False),
        ("x / x + 3 * y - y * 3", 5, 1, False),
    ],
)
def test_where_first_order_is_far_off(expression, x, y, flagged):
    channels = 'x = { unit = "1", u = 1 }\ny = { unit = "1", u = 1 }'
    rig = rig_of(f'[channels]\n{channels}\n[models.f]\nkind = "formula"\nexpression = "{expression}"')
    assert evaluate(rig, x=x, y=y)["f"]["flags"] == ["nonlinear"] * flagged


def averaging(keys, window=30):
    return rig_of(f"""
        [channels]
        x = {{ {keys} }}
        [models]
        mean = {{ kind = "average", input = "x", window = "{window} s" }}
        sum = {{ kind = "total", input = "x" }}""")


def test_a_stated_correlation_time():
    rig = averaging(f'{NOISE}, correlation_time = "{-1 / np.log(0.9)} s"')
    run = Run(rig, series(rig, x=np.ones(600)))
    assert run.u("mean")[-1] == pytest.approx(u_of_mean(30))
    assert run.u("sum")[-1] == pytest.approx(599 * u_of_mean(599), rel=0.01)


@pytest.mark.parametrize("keys", [NOISE, 'unit = "m"', 'unit = "m", u = 0.3, effect = "random"'])
@pytest.mark.parametrize("held", [False, True])
def test_averages_hold_whether_or_not_the_noise_is_stated(keys, held):
    rng, rig = np.random.default_rng(1), averaging(keys)
    x = np.repeat(rng.normal(size=4000), 10) if held else damped(rng, 40_000)
    run = Run(rig, series(rig, x=x))
    assert holds(run, "mean", 0)[1000:].mean() > 0.93
    assert np.median(run.expanded("mean")[1000:]) < 1.5 * 2 * run.value("mean").std()


@pytest.mark.parametrize("keys", [NOISE, 'unit = "m"'])
def test_totals_hold_with_damped_noise(keys):
    rng, rig, t = np.random.default_rng(2), averaging(keys), np.arange(1500)
    flow = 100 + (20 * np.sin(t / 150) if keys == NOISE else 0 * t)
    runs = [Run(rig, series(rig, x=flow + damped(rng, len(t)))) for _ in range(60)]
    assert np.mean([holds(run, "sum", np.trapezoid(flow))[-1] for run in runs]) > 0.88
    assert np.median([run.u("sum")[-1] for run in runs]) == pytest.approx(np.sqrt(1500 * 19), rel=0.2)


def test_white_noise_keeps_its_width():
    rig = averaging(NOISE)
    run = Run(rig, series(rig, x=np.random.default_rng(3).normal(size=20_000)))
    assert np.median(run.u("mean")) == pytest.approx(30**-0.5)
    assert run.u("sum")[-1] == pytest.approx(20_000**0.5, rel=0.01)


def test_the_mean_of_a_square_is_not_raised_by_noise():
    rig = rig_of(f"""
        [channels]
        x = {{ {NOISE} }}
        [models]
        square = {{ kind = "formula", expression = "x^2" }}
        mean = {{ kind = "average", input = "square", window = "20000 s" }}""")
    run = Run(rig, series(rig, x=np.random.default_rng(4).normal(8, 1, 20_000)))
    assert run.value("square").mean() > 64.7 and run.value("mean")[-1] == pytest.approx(64, abs=0.25)


def merging(*keys):
    channels = "".join(f"{name} = {{ {NOISE}{own} }}\n" for name, own in zip("abc", keys, strict=False))
    return rig_of(
        f'[channels]\n{channels}[models.m]\nkind = "merge"\ninputs = {json.dumps([*"abc"[: len(keys)]])}'
    )


@pytest.mark.parametrize("how", ["polled", "register", "response_time"])
@pytest.mark.parametrize("amplitude", [0, 15, 300])
def test_a_merge_allows_for_an_input_that_lags(how, amplitude):
    rng, t = np.random.default_rng(5), np.arange(6000)
    truth = amplitude * np.sin(t / 100)
    rig = merging("", ', response_time = "10 s"' if how == "response_time" else "")
    slow = lfilter([1 - np.exp(-0.1)], [1, -np.exp(-0.1)], truth) if how == "response_time" else truth
    readings = series(
        rig,
        None,
        {"b": t % 20 == 0} if how != "response_time" else {},
        a=truth + rng.normal(size=len(t)),
        b=slow + rng.normal(size=len(t)),
    )
    readings.age[1] = t % 20 * (how == "polled")
    readings.fresh[1] |= how == "register"
    run = Run(rig, readings)
    ok = good(run, "m")[300:]
    assert ok.mean() > 0.95 and holds(run, "m", truth)[300:][ok].mean() > 0.93
    assert run.u("m").max() <= 1 + 1e-9 or not ok.all()
    assert amplitude or np.median(run.u("m")) == pytest.approx(0.5**0.5)


def test_a_small_lasting_bias_is_named_until_it_is_mended():
    rng, rig, t = np.random.default_rng(6), merging("", "", ""), np.arange(3000)
    a, b, c = rng.normal(size=(3, len(t)))
    run = Run(rig, series(rig, a=a, b=b + (t < 2000), c=c))
    assert np.mean([run.state("m", i) == ["uncertain", "excluded:b"] for i in range(300, 2000)]) > 0.9
    assert abs(run.value("m")[300:2000].mean()) < 0.08 and good(run, "m")[2500:].mean() > 0.9


def test_damped_noise_is_no_bias():
    rng, rig = np.random.default_rng(7), merging("", "")
    assert good(Run(rig, series(rig, a=damped(rng, 20_000), b=damped(rng, 20_000))), "m").mean() > 0.97


STOPPED = np.r_[np.random.default_rng(8).normal(50, 1, 300), [50.2] * 300]


@pytest.mark.parametrize(
    ("x", "keys", "frozen"),
    [
        (STOPPED, "", True),
        (np.round(STOPPED), "", True),
        (np.repeat(STOPPED, 5), "", True),
        (STOPPED, ', frozen_after = "never"', False),
        (STOPPED, ', frozen_after = "10 min"', False),
        (np.ones(600), ', frozen_after = "1 min"', True),
        (np.ones(600), "", False),
        (np.minimum(np.arange(600.0), 200), "", False),
        (np.round(STOPPED / 4), "", False),
        (np.where(np.arange(600) < 300, STOPPED, 0), "", False),
    ],
)
def test_what_is_frozen(x, keys, frozen):
    rig = averaging(NOISE + keys)
    run = Run(rig, series(rig, x=x))
    assert ("frozen" in run.state("x"), good(run, "x")[:60].all()) == (frozen, True)


def test_a_sensor_stays_frozen_over_a_restart_until_it_moves():
    rig = averaging(NOISE)
    memory = json.loads(json.dumps(Run(rig, series(rig, x=STOPPED)).pipeline.memory()))
    pipeline = Pipeline(rig.plan)
    pipeline.restore(memory)
    run = Run(rig, series(rig, [700, 701], x=[50.2, 50.3]), pipeline=pipeline)
    assert (run.state("x", 0), run.state("x", 1)) == (["uncertain", "frozen"], ["good"])


@pytest.mark.parametrize(
    ("swing", "period", "flagged"), [(0.4, 7, True), (0.4, 2.7, True), (0.05, 7, False), (0.4, 300, False)]
)
def test_pulsation_under_a_root(swing, period, flagged):
    rig = rig_of("""
        [channels]
        dp = { unit = "kPa", u = 0.05, effect = "random" }
        [constants]
        k = { value = 10, unit = "m^3/h/kPa^0.5" }
        [models]
        plate = { kind = "orifice", dp = "dp", k = "k" }
        calm = { kind = "average", input = "dp", window = "20 s" }
        typed = { kind = "formula", expression = "k * sqrt(calm)" }
        double = { kind = "formula", expression = "2 * dp" }""")
    run = Run(rig, series(rig, dp=10 * (1 + swing * np.sin(2 * np.pi * np.arange(300) / period))))
    assert ["pulsating" in run.state(name) for name in ("plate.flow", "typed", "double")] == [
        flagged,
        flagged,
        False,
    ]


def everything(count):
    rig = rig_of(f"""
        [channels]
        a = {{ {NOISE} }}
        b = {{ {NOISE}, response_time = "3 s" }}
        c = {{ {NOISE}, frozen_after = "20 s" }}
        [models]
        m = {{ kind = "merge", inputs = ["a", "b", "c"] }}
        square = {{ kind = "formula", expression = "m^2" }}
        mean = {{ kind = "average", input = "square", window = "30 s" }}
        sum = {{ kind = "total", input = "m" }}""")
    rng, t = np.random.default_rng(9), np.arange(count)
    a, b, c = 30 + 10 * np.sin(t / 40) + [damped(rng, count, 0.7) for _ in "abc"]
    a[200:260], b[100:110], c[300:360] = a[200], np.nan, c[300]
    return rig, series(rig, None, {"b": t % 3 == 0}, a=a + 2.0 * (t > 400), b=b, c=c)


def test_the_block_size_changes_nothing_and_a_budget_agrees():
    rig, readings = everything(700)
    whole = Run(rig, readings)
    assert "frozen" in whole.state("a", 250) and "frozen" in whole.state("c", 350)
    for block in (1, 37):
        run = Run(rig, readings, block)
        np.testing.assert_allclose(run.numbers, whole.numbers, rtol=1e-9)
        np.testing.assert_array_equal(run.qualities, whole.qualities)
        for name in ("b", "m", "mean", "sum"):
            assert budget(run.pipeline, readings[-1:], name)["u"] == pytest.approx(whole.u(name)[-1])


def test_what_is_learnt_rests_on_a_bounded_history():
    rig, readings = everything(12_000)
    whole, primed, heir = Run(rig, readings), Pipeline(rig.plan), Pipeline(rig.plan)
    primed.evaluate(readings[11_000 - 5120 : 11_000])
    heir.inherit(primed)
    late = Run(rig, readings[11_000:], pipeline=heir)
    for name in ("m", "mean"):
        np.testing.assert_allclose(late.u(name)[40:], whole.u(name)[11_040:], rtol=1e-9)


def test_means_of_two_blocks_share_only_their_systematic_errors():
    rig = rig_of(f'[channels]\nx = {{ {NOISE}, uncertainty = [{{ name = "cal", u = 5 }}] }}')
    pipeline, readings = Pipeline(rig.plan), series(rig, x=np.ones(200))
    pipeline.need(["x"])
    first, second = (mean_of(pipeline.evaluate(readings[i : i + 100]), "x", f"point {i}") for i in (0, 100))
    assert (first.u[0], (first - second).u[0]) == pytest.approx((np.hypot(5, 0.1), np.hypot(0.1, 0.1)))


SHARING = """
    [channels]
    a = {{ unit = "kPa", u = 3, uncertainty = [{{ name = "standard", u = 4, shared = "bench gauge" }}] }}
    b = {{ unit = "Pa", u = 3000, uncertainty = [{{ name = "own", u = 4000, shared = "bench gauge"{} }}] }}
    [models]
    both = {{ kind = "merge", inputs = ["a", "b"], unit = "kPa" }}
    drop = {{ kind = "formula", expression = "a - b", unit = "kPa" }}"""


def test_a_shared_error_stays_in_a_merge_and_cancels_in_a_difference():
    values = evaluate(rig_of(SHARING.format("")), a=100, b=1e5)
    assert (values["both"]["u"], values["drop"]["u"]) == pytest.approx((np.sqrt(4.5 + 16), np.sqrt(18)))
    with pytest.raises(InputError, match=r'channels\.b: shares "bench gauge" with channels\.a'):
        rig_of(SHARING.format(", dof = 3"))
