"""GTC, the GUM Tree Calculator, is the independent oracle."""

import math
import operator
import random

import GTC
import numpy as np
import pytest

from rigfuse.config import Readings
from rigfuse.fusion import Pipeline, Quantity, Source
from support.rigs import rig_of

BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul}
# Each is written so that any argument is within its domain.
UNARY = {
    "sin({})": GTC.sin,
    "cos({})": GTC.cos,
    "atan({})": GTC.atan,
    "tanh({})": GTC.tanh,
    "abs({} - 0.7)": lambda x: GTC.magnitude(x - 0.7),
    "(-{})": operator.neg,
    "exp(sin({}))": lambda x: GTC.exp(GTC.sin(x)),
    "sinh(cos({}))": lambda x: GTC.sinh(GTC.cos(x)),
    "cosh(sin({}))": lambda x: GTC.cosh(GTC.sin(x)),
    "tan(sin({}))": lambda x: GTC.tan(GTC.sin(x)),
    "asin(sin({})/2)": lambda x: GTC.asin(GTC.sin(x) / 2),
    "acos(cos({})/2)": lambda x: GTC.acos(GTC.cos(x) / 2),
    "sqrt(1 + {}^2)": lambda x: GTC.sqrt(1 + x**2),
    "log(2 + cos({}))": lambda x: GTC.log(2 + GTC.cos(x)),
    "log10(2 + sin({}))": lambda x: GTC.log10(2 + GTC.sin(x)),
}
OF_TWO = {
    "({} / (2 + sin({})))": lambda x, y: x / (2 + GTC.sin(y)),
    "((2 + sin({})) ** cos({}))": lambda x, y: (2 + GTC.sin(x)) ** GTC.cos(y),
    "atan2({}, 2 + cos({}))": lambda x, y: GTC.atan2(x, 2 + GTC.cos(y)),
    "hypot({}, 2 + cos({}))": lambda x, y: GTC.sqrt(x * x + (2 + GTC.cos(y)) ** 2),
    "min({}, {} + 0.1)": lambda x, y: min(x, y + 0.1, key=GTC.value),
    "max({}, {} - 0.1)": lambda x, y: max(x, y - 0.1, key=GTC.value),
} | {f"({{}} {sign} {{}})": function for sign, function in BINARY.items()}


def random_formula(rng, leaves, depth):
    if depth == 0:
        name = rng.choice(list(leaves))
        return name, leaves[name]
    template, function = rng.choice(list((UNARY if rng.random() < 0.3 else OF_TWO).items()))
    texts, values = zip(
        *(random_formula(rng, leaves, depth - 1) for _ in range(template.count("{}"))), strict=True
    )
    return template.format(*texts), function(*values)


@pytest.mark.parametrize("seed", range(200))
def test_random_formulas_with_shared_inputs(seed):
    rng = random.Random(seed)
    leaves, lines, raw = {}, [], []
    for section, names in (("channels", "abc"), ("constants", "de")):
        for name in names:
            x, u, dof = rng.uniform(0.5, 3), rng.uniform(0.001, 0.1), rng.choice([3, 8.5, 40, math.inf])
            leaves[name] = GTC.ureal(x, u, dof)
            lines.append(f'[{section}.{name}]\nunit = "1"\nu = {u}\ndof = {dof}')
            raw.append([x]) if section == "channels" else lines.append(f"value = {x}")
    for name in ("f", "g"):
        text, leaves[name] = random_formula(rng, leaves, rng.randint(2, 4))
        lines.append(f'[models.{name}]\nkind = "formula"\nexpression = "{text}"')

    results = Pipeline(rig_of("\n".join(lines)).plan).evaluate(Readings.of(raw))
    for name in "abcfg":
        expected, row = leaves[name], results.names.index(name)
        assert results.value[row, 0] == pytest.approx(expected.x, rel=1e-10, abs=1e-12)
        assert results.u[row, 0] == pytest.approx(expected.u, rel=1e-9, abs=1e-13)
        if expected.u > 1e-10:
            # GTC takes more than 1e5 degrees of freedom as infinite.
            k = GTC.reporting.k_factor(expected.df, 95.45)
            assert results.expanded[row, 0] == pytest.approx(k * expected.u, rel=2e-5)
    covariance = results.context["f"].covariance(results.context["g"])[0]
    assert covariance == pytest.approx(GTC.get_covariance(leaves["f"], leaves["g"]), rel=1e-8, abs=1e-14)


def test_correlated_sources_of_one_ensemble():
    x = Quantity.measured(5.0, 0.3, Source("x", dof=4, ensemble="pair", correlations=(("y", -0.6),)))
    y = Quantity.measured(2.0, 0.1, Source("y", dof=4, ensemble="pair"))
    z = Quantity.measured(1.0, 0.2, Source("z", "random", dof=9))
    gx, gy = GTC.multiple_ureal([5.0, 2.0], [0.3, 0.1], 4)
    GTC.set_correlation(-0.6, gx, gy)
    got, expected = x / y + z, gx / gy + GTC.ureal(1.0, 0.2, 9)
    assert (got.u[0], got.dof[0]) == pytest.approx((expected.u, expected.df))
    assert got.correlation(x)[0] == pytest.approx(GTC.get_correlation(expected, gx))
    assert (got.u_from("random")[0], got.u_from("systematic")[0]) == pytest.approx((0.2, (gx / gy).u))


def test_a_curve_carries_its_covariance_and_the_indications_uncertainty():
    covariance = np.array([[0.04, -2e-5, 1e-9], [-2e-5, 2e-8, -2e-12], [1e-9, -2e-12, 1e-15]])
    coefficients = [0.4, 1.2, -3e-5]
    rig = rig_of(f"""
        [channels.p]
        unit = "mm"
        u = 0.1
        dof = 12
        curve = {{ coefficients = {coefficients}, covariance = {covariance.tolist()}, dof = 5 }}
        [models.twice]
        kind = "formula"
        expression = "p + p"
        unit = "mm"
    """)
    u = np.sqrt(np.diag(covariance))
    c = GTC.multiple_ureal(coefficients, list(u), 5)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        GTC.set_correlation(covariance[i, j] / u[i] / u[j], c[i], c[j])
    results = Pipeline(rig.plan).evaluate(Readings.of([[0, 700, 1900]]))
    for scan, indication in enumerate([0, 700, 1900]):
        x = GTC.ureal(indication, 0.1, 12)
        y = c[0] + c[1] * x + c[2] * x * x
        expected = np.array([y.x, y.u, GTC.reporting.k_factor(y.df, 95.45) * y.u])
        np.testing.assert_allclose(results.numbers[:3, :, scan].T, [expected, 2 * expected], rtol=1e-8)
