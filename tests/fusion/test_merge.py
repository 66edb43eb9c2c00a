import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.fusion import Quantity, merge
from rigfuse.fusion.uncertainty.merging import weigh
from support.rigs import evaluate, rig_of


def measured(**inputs):
    return {name: Quantity.measured(value, u, name) for name, (value, u) in inputs.items()}


def outcome(quantity):
    return quantity.value[0], quantity.u[0], sorted(quantity.flags)


def test_independent_inputs_give_the_weighted_mean():
    assert outcome(merge(measured(a=(10, 1), b=(12, 2)))) == (
        pytest.approx(10.4),
        pytest.approx(0.894, abs=5e-4),
        [],
    )


@given(seed=st.integers(0, 10**6), count=st.integers(2, 6))
def test_weights_and_chi_squared_are_those_of_the_matrix_formula(seed, count):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(count, count + 2)) * 10.0 ** rng.uniform(-1, 1, (count, 1))
    y = 5 + mixing @ rng.normal(size=count + 2) * 0.3
    errors = [Quantity.measured(0, 1, f"e{j}") for j in range(count + 2)]
    inputs = {
        f"y{i}": sum((m * e for m, e in zip(mixing[i], errors, strict=True)), y[i]) for i in range(count)
    }

    inverse = np.linalg.inv(mixing @ mixing.T)
    weights = inverse.sum(axis=1) / inverse.sum()
    residuals = y - weights @ y
    merged = weigh(inputs)
    np.testing.assert_allclose(merged.weights[:, 0], weights, atol=1e-8)
    assert (merged.chi2[0], merged.dof[0]) == pytest.approx((residuals @ inverse @ residuals, count - 1))
    assert outcome(merge(inputs))[:2] == pytest.approx((weights @ y, inverse.sum() ** -0.5))


def test_the_same_input_twice_does_not_shrink_u():
    a, b = measured(a=(10, 1), b=(12, 2)).values()
    assert outcome(merge({"a": a, "again": a})) == (10, 1, [])
    assert outcome(merge({"a": a, "again": a * 3 / 3, "b": b}))[:2] == pytest.approx((10.4, 0.8**0.5))


def test_an_input_does_not_outvote_another_by_appearing_twice():
    a, b = measured(a=(10, 1), b=(30, 1)).values()
    assert outcome(merge({"a": a, "again": a, "b": b})) == (20, pytest.approx(10), ["inconsistent"])


def test_one_outlier_among_three_is_excluded():
    got = merge(measured(a=(10, 1), b=(30, 1), c=(11, 1)))
    assert outcome(got) == (10.5, pytest.approx(0.5**0.5), ["excluded:b"])


def test_three_that_all_disagree_widen_u():
    # χ² = 800 on 2 degrees of freedom.
    got = merge(measured(a=(10, 1), b=(30, 1), c=(50, 1)))
    assert outcome(got) == (pytest.approx(30), pytest.approx(20 / 3**0.5), ["inconsistent"])


@pytest.mark.parametrize(("apart", "flags"), [(4.65, []), (4.66, ["inconsistent"])])
def test_the_check_trips_at_one_in_a_thousand(apart, flags):
    # The normal quantile 3.2905, times √2.
    assert outcome(merge(measured(a=(0, 1), b=(apart, 1))))[2] == flags


def test_exact_inputs():
    assert outcome(merge(measured(a=(10, 0), b=(11, 1)))) == (10, 0, [])
    assert outcome(merge(measured(a=(10, 0), b=(10, 0)))) == (10, 0, [])
    contradiction = merge(measured(a=(10, 0), b=(11, 0)))
    assert contradiction.bad.all() and list(contradiction.flags) == ["inconsistent"]


def test_each_scan_leaves_out_its_own_bad_inputs():
    got = merge(measured(a=([10, np.nan, 10, np.nan], 1), b=([12, 12, np.nan, np.nan], 2)))
    np.testing.assert_allclose(got.value, [10.4, 12, 10, np.nan])
    np.testing.assert_allclose(got.u[:3], [0.8**0.5, 2, 1])
    assert got.flags["missing:a"].tolist() == [False, True, False, True]


def test_the_model_merges_across_units_and_passes_doubt_on():
    rig = rig_of("""
        [channels]
        a = { unit = "bar", u = 0.01, curve = { coefficients = [0, 1], range = [0, 2] } }
        b = { unit = "kPa", u = 2 }
        [models]
        p = { kind = "merge", inputs = ["a", "b"], unit = "kPa" }
    """)
    got = evaluate(rig, a=1.0, b=102)["p"]
    assert (got["value"], got["u"], got["quality"]) == (pytest.approx(100.4), pytest.approx(0.8**0.5), "good")
    got = evaluate(rig, a=3.0, b=302)["p"]
    assert (got["quality"], got["flags"]) == ("uncertain", ["extrapolated"])


@pytest.mark.parametrize(("other", "flags"), [(0.005, []), (0.0005, ["below_detection_limit"])])
def test_a_merge_is_below_the_detection_limit_only_if_it_cannot_be_told_from_zero(other, flags):
    rig = rig_of("""
        [channels]
        counts = { unit = "count", u = "poisson" }
        other = { unit = "1", u = 0.001 }
        [constants]
        empty = { value = 20000, unit = "count/s" }
        path = { value = 16.4, unit = "cm" }
        rho = { value = 850, unit = "kg/m^3" }
        mu = { value = 0.0715, unit = "cm^2/g" }
        [models.gauge]
        kind = "gamma"
        counts = "counts"
        gate = "1 s"
        empty_rate = "empty"
        path_length = "path"
        solid_density = "rho"
        mass_attenuation = "mu"
        [models.both]
        kind = "merge"
        inputs = ["gauge.solid_fraction", "other"]
    """)
    got = evaluate(rig, counts=19950, other=other)
    assert (got["gauge.solid_fraction"]["flags"], got["both"]["flags"]) == (["below_detection_limit"], flags)


def test_an_input_with_no_uncertainty_is_flagged_whatever_the_rounding():
    rig = rig_of("""
        [channels]
        a = { unit = "m", uncertainty = [{ name = "gain", u = "1% of reading" }, { name = "zero", u = 0.3 }] }
        b = { unit = "m", u = 0.7 }
        forgot = { unit = "m" }
        [models]
        m = { kind = "merge", inputs = ["a", "b", "forgot"] }""")
    for x in range(1, 40):
        assert evaluate(rig, a=x, b=x, forgot=x)["m"]["flags"] == ["zero_uncertainty"]
    assert evaluate(rig, a=1, b=1)["m"]["quality"] == "good"
