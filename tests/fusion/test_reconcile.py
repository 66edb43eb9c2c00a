"""Data reconciliation."""

import numpy as np
import pytest
from scipy.optimize import minimize

from rigfuse.config import InputError, Readings
from rigfuse.fusion import Pipeline
from rigfuse.fusion.uncertainty.budget import budget
from rigfuse.fusion.uncertainty.monte_carlo import Settings, monte_carlo
from rigfuse.fusion.uncertainty.review import Review
from support.blocks import block, row
from support.rigs import evaluate, rig_of

U = {"F1": 1, "F2": 0.6, "F3": 0.4, "F4": 0.6, "F5": 0.4, "F6": 1}
READ = dict(zip(U, [100.8, 64.5, 35.4, 64.2, 35.9, 99.3], strict=True))
TRUE = dict(zip(U, [100, 64, 36, 64, 36, 100], strict=True))
BALANCES = '["F1 = F2 + F3", "F2 = F4", "F3 = F5", "F6 = F4 + F5"]'


def network(balances=BALANCES, more="", u=U, shared=0):
    channels = "".join(
        f'{name} = {{ unit = "kg/h", uncertainty = [{{ name = "own", u = {size} }}, '
        f'{{ name = "prover", u = {shared if name in ("F1", "F2") else 0}, shared = "prover" }}] }}\n'
        for name, size in u.items()
    )
    return rig_of(f'[channels]\n{channels}[models.net]\nkind = "reconcile"\nbalances = {balances}\n{more}')


def explained(rig, name, **raw):
    return budget(Pipeline(rig.plan), Readings.of([[raw[n]] for n in rig.channels]), name)


def test_the_reference_network():
    values = evaluate(network(), **READ)
    for name, pair in {"F1": (100.0171, 0.4136), "F2": (64.3618, 0.3706), "F3": (35.6553, 0.2675)}.items():
        found = values[f"net.{name}"]
        assert (found["value"], found["u"]) == pytest.approx(pair, abs=5e-5)
        assert (found["unit"], found["quality"]) == ("kg/h", "good")
    [test] = explained(network(), "net.F1", **READ)["balances"]
    assert (test["chi2"], test["dof"]) == (pytest.approx(2.035, abs=5e-4), 4)


def test_the_suspect_is_named_and_estimated_from_the_rest():
    faulty = READ | {"F2": 68.5}
    [test] = explained(network(), "net.F1", **faulty)["balances"]
    assert test["chi2"] == pytest.approx(32.59, abs=5e-3) and test["excluded"] == "F2"
    assert test["inputs"][1]["score"] == pytest.approx(5.54, abs=5e-3)
    found, without = (evaluate(network(), **READ | {"F2": x})["net.F2"] for x in (68.5, np.nan))
    assert (found["quality"], found["flags"]) == ("uncertain", ["excluded:F2"])
    assert (without["quality"], without["flags"]) == ("good", ["missing:F2"])
    assert (found["value"], found["u"]) == pytest.approx((without["value"], without["u"]))


def test_correlated_inputs_agree_with_the_matrix_formula():
    v = np.diag(np.square(list(U.values())))
    v[:2, :2] += 0.8**2
    a = np.array([[1, -1, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 1, 0, -1, 0], [0, 0, 0, -1, -1, 1]])
    kept = np.eye(6) - v @ a.T @ np.linalg.solve(a @ v @ a.T, a)
    values = evaluate(network(shared=0.8), **READ)
    assert [values[f"net.{n}"]["value"] for n in U] == pytest.approx(kept @ list(READ.values()))
    assert [values[f"net.{n}"]["u"] for n in U] == pytest.approx(np.sqrt(np.diag(kept @ v)))


def noisy(seed, count=4000, **biases):
    rng = np.random.default_rng(seed)
    return {name: rng.normal(TRUE[name] + biases.get(name, 0) * u, u, count) for name, u in U.items()}


def held(results, name, truth):
    value, u, _ = row(results, f"net.{name}")
    return np.mean(np.abs(value - truth) < 2 * u)


@pytest.mark.parametrize("name", U)
@pytest.mark.parametrize("bias", [8, -8])
def test_a_bias_of_8_u_is_named(name, bias):
    results = block(network(), **noisy(1, **{name: bias}))
    named = results.flags[results.names.index("net.F1")][f"excluded:{name}"].mean()
    print(f"{name} {bias:+} u: named {named:.1%}, held {min(held(results, n, TRUE[n]) for n in U):.1%}")
    assert named > 0.9 and all(held(results, n, TRUE[n]) > 0.92 for n in U)


def test_what_cannot_be_told_apart_is_said_and_covered():
    results = block(network('["F1 = F2 + F3"]'), **noisy(2, F2=30))
    assert results.flags_at(0)[results.names.index("net.F1")] == [
        *("inconsistent", "one_of:F1", "one_of:F2", "one_of:F3")
    ]
    assert all(held(results, name, TRUE[name]) > 0.95 for name in ("F1", "F2", "F3"))
    twins = evaluate(network('["F1 = F2 + F3", "F1 = F6"]'), **TRUE | {"F2": 80})["net.F1"]
    assert twins["flags"] == ["inconsistent", "one_of:F2", "one_of:F3"]


def test_two_faulty_meters_are_not_blamed_on_one():
    results = block(network(), **noisy(3, F1=15, F5=-15))
    assert results.flags[results.names.index("net.F1")]["inconsistent"].all()
    assert all(held(results, name, TRUE[name]) > 0.95 for name in U)


def test_bad_inputs_are_estimated_only_where_the_balances_allow():
    values = evaluate(network(), F1=100.8, F6=99.3)
    assert values["net.F1"]["value"] == pytest.approx(100.05) and values["net.F1"]["quality"] == "good"
    assert values["net.F2"]["quality"] == "bad" and {"undetermined", "invalid"} & {*values["net.F2"]["flags"]}
    assert {each["quality"] for each in evaluate(network()).values()} == {"bad"}


def test_an_unknown_is_estimated_and_a_repeated_balance_changes_nothing():
    balances = '["F1 = F2 + F3 + leak", "F2 = F4", "F3 = F5", "F1 = F4 + F5 + leak"]'
    rig = network(balances, 'unknowns = { leak = "g/h" }')
    leak = evaluate(rig, **READ)["net.leak"]
    assert (leak["value"], leak["u"]) == pytest.approx((800, 1000 * np.sqrt(1 + 0.18 + 0.08)))
    assert explained(rig, "net.leak", **READ)["balances"][0]["dof"] == 2


def test_exact_inputs_that_contradict_a_balance_are_bad():
    rig = network('["F2 = F4"]', u=dict.fromkeys(U, 0))
    assert evaluate(rig, **READ)["net.F2"]["quality"] == "bad"
    assert evaluate(rig, **TRUE)["net.F2"]["value"] == pytest.approx(64)


MIXER = """
    [channels]
    a = { unit = "kg/s", u = 0.05 }
    b = { unit = "kg/s", u = 0.05 }
    c = { unit = "kg/s", u = 0.08 }
    ta = { unit = "degC", u = 0.3 }
    tb = { unit = "degC", u = 0.3 }
    tc = { unit = "degC", u = 0.3 }
    [models.net]
    kind = "reconcile"
    balances = ["a + b = c", "a * ta + b * tb = c * tc"]
"""
MIXED = {"a": 2.06, "b": 2.97, "c": 4.95, "ta": 80.2, "tb": 19.7, "tc": 43.6}


def test_nonlinear_balances_agree_with_a_general_optimiser_and_with_monte_carlo():
    y, u = np.array(list(MIXED.values())), np.array([0.05, 0.05, 0.08, 0.3, 0.3, 0.3])

    def balances(z):
        a, b, c, ta, tb, tc = y + u * z
        return [a + b - c, a * ta + b * tb - c * tc]

    best = minimize(lambda z: z @ z, np.zeros(6), constraints={"type": "eq", "fun": balances}, tol=1e-12)
    review = Review(Pipeline(rig_of(MIXER).plan), Readings.of(y[:, None]))
    names = [f"net.{name}" for name in MIXED]
    assert [review.quantity(name).value[0] for name in names] == pytest.approx(y + u * best.x, rel=1e-6)
    drawn = monte_carlo(review, names, Settings(trials=20_000))
    first_order = [review.quantity(name).u[0] for name in names]
    assert [each["u"] for each in drawn.summaries] == pytest.approx(first_order, rel=0.03)


@pytest.mark.parametrize("lost", [["a"], ["tc"], ["a", "b"], ["c", "ta"]])
def test_nonlinear_balances_estimate_bad_inputs(lost):
    true = {"a": 2, "b": 3, "c": 5, "ta": 80, "tb": 20, "tc": 44}
    values = evaluate(rig_of(MIXER), **{name: x for name, x in true.items() if name not in lost})
    assert {name: values[f"net.{name}"]["value"] for name in true} == pytest.approx(true)


def test_an_estimate_that_first_order_cannot_describe_is_flagged():
    values = evaluate(rig_of(MIXER), a=0.04, b=3, c=3.04, tb=20, tc=21)
    assert values["net.ta"]["quality"] == "uncertain" and "nonlinear" in values["net.ta"]["flags"]
    assert evaluate(rig_of(MIXER), a=2, b=3, c=5, tb=20, tc=44)["net.ta"]["quality"] == "good"


def test_a_dead_meter_is_named_though_its_uncertainty_is_a_part_of_its_reading():
    found = evaluate(network(u=dict.fromkeys(U, '"1% of reading"')), **TRUE | {"F2": 0})["net.F2"]
    assert (found["value"], found["flags"]) == (pytest.approx(64), ["excluded:F2"])


def test_a_block_gives_what_its_scans_give_one_by_one():
    rng = np.random.default_rng(4)
    raw = {
        name: x + rng.normal(0, 0.4, 30) + rng.choice([0, np.nan, 9], 30, p=[0.7, 0.2, 0.1])
        for name, x in TRUE.items()
    }
    rig = network()
    results = block(rig, **raw)
    for scan in range(30):
        alone = block(rig, **{name: x[scan] for name, x in raw.items()})
        np.testing.assert_allclose(alone.numbers[..., 0], results.numbers[..., scan], rtol=1e-9)
        assert alone.flags_at(0) == results.flags_at(scan)


@pytest.mark.parametrize(
    ("balances", "more", "message"),
    [
        ('["F1 = F2 * F3"]', "", r'models.net.balances: "F1 = F2 \* F3" has kg/s on its left and kg\^2/s\^2'),
        ('["F1 = F2 + x"]', 'unknowns = { x = "m" }', "F2 [+] x mixes kg/s with m"),
        (
            '["F1 = x + y", "F2 = z"]',
            'unknowns = { x = "kg/s", y = "kg/s", z = "kg/s" }',
            'determine "x", "y"[.]',
        ),
        ('["F1 = x + y", "F6 = x + y"]', 'unknowns = { x = "kg/s", y = "kg/s" }', 'determine "x", "y"'),
        ('["F1 = F7"]', "", '"F7" is not a channel'),
        ("[]", "", "must be a list of 1 to 32"),
    ],
)
def test_wrong_balances_are_refused(balances, more, message):
    with pytest.raises(InputError, match=message):
        network(balances, more)


def test_a_stalled_meter_keeps_its_flag():
    rig = rig_of("""
        [channels]
        feed = { unit = "kg/h", u = 1 }
        main = { unit = "kg/h", u = 1 }
        rotor = { unit = "kg/h", u = "1% of reading" }
        spare = { unit = "kg/h", u = 1 }
        a = { unit = "kg/h", u = 1 }
        b = { unit = "kg/h", u = 1 }
        [models.side]
        kind = "merge"
        inputs = ["rotor", "spare"]
        [models.net]
        kind = "reconcile"
        balances = ["feed = main + side", "a = b"]""")
    values = evaluate(rig, feed=100, main=98, rotor=0, spare=2, a=5, b=5)
    assert values["net.side"]["flags"] == values["net.main"]["flags"] == ["zero_uncertainty"]
    assert values["net.a"]["quality"] == "good"


def test_a_balance_that_bends_only_at_large_values_is_met():
    rig = rig_of("""
        [channels]
        t = { unit = "K", u = 20 }
        k = { unit = "1", u = 0.01 }
        [models.net]
        kind = "reconcile"
        balances = ["k = 1e9 * exp(-20000 / kelvin(t))"]""")
    values = evaluate(rig, t=980, k=2)
    assert values["net.t"]["value"] == pytest.approx(20000 / np.log(1e9 / 2), abs=0.01)
