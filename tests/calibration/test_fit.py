"""`cal fit`, against published results."""

import json
import re

import numpy as np
import pytest
from GTC import type_a
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from rigfuse.fusion.curves.fitting import fit_polynomial
from support import public_data
from support.processes import rigfuse


def run(tmp_path, rows, degree, header="indication,reference"):
    path = tmp_path / "points.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return rigfuse("cal", "fit", path, "--degree", degree, "--json")


def fit(*args):
    done = run(*args)
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize(("name", "digits"), [("Norris", 12), ("Filip", 12)])
def test_nist_certified_values(tmp_path, name, digits):
    text = public_data(f"fits/{name}.dat").read_text()
    certified = np.array(re.findall(r"^\s+B\d+\s+(\S+)\s+(\S+)", text, re.M), float)
    rows = [line.split()[::-1] for line in text.rpartition("Data:")[2].splitlines()[1:] if line.strip()]
    found = fit(tmp_path, rows, len(certified) - 1)
    assert found["coefficients"] == approx(certified[:, 0], rel=10**-digits, abs=0)
    assert np.sqrt(np.diag(found["covariance"])) == approx(certified[:, 1], rel=10**-digits, abs=0)


def test_gum_h3(tmp_path):
    t = [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
    b = [-0.171, -0.169, -0.166, -0.159, -0.164, -0.165, -0.156, -0.157, -0.159, -0.161, -0.160]
    found = fit(tmp_path, [(round(x - 20, 3), y) for x, y in zip(t, b, strict=True)], 1)
    assert list(found) == ["coefficients", "covariance", "chi2", "dof"] and found["dof"] == 9
    c, covariance, at_30 = np.array(found["coefficients"]), np.array(found["covariance"]), np.array([1, 10])
    u = np.sqrt(np.diag(covariance))
    assert (c[0], u[0]) == approx((-0.1712, 0.0029), abs=5e-5)
    assert (c[1], u[1]) == approx((0.00218, 0.00067), abs=5e-6)
    assert covariance[0, 1] / u.prod() == approx(-0.93, abs=0.005)
    assert (c @ at_30, (at_30 @ covariance @ at_30) ** 0.5) == approx((-0.1494, 0.0041), abs=5e-5)


def test_with_u_the_covariance_follows_from_it_however_large_the_scatter(tmp_path):
    x, y, u = [1.0, 2.0, 3.5, 5.0, 8.0], [1.3, 1.9, 3.9, 4.6, 8.4], [0.01, 0.02, 0.01, 0.05, 0.03]
    found, oracle = (
        fit(tmp_path, zip(x, y, u, strict=True), 1, "indication,reference,u"),
        type_a.line_fit_wls(x, y, u),
    )
    assert found["coefficients"] == approx([each.x for each in oracle.a_b])
    assert np.sqrt(np.diag(found["covariance"])) == approx([each.u for each in oracle.a_b])
    assert (found["chi2"], found["dof"]) == (approx(oracle.ssr), 3)


@settings(max_examples=40)
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8), st.floats(-1e6, 1e6), st.floats(1, 1e3))
def test_an_exact_polynomial_is_recovered_however_far_from_zero(coefficients, centre, width):
    t = np.linspace(-1, 1, 15)
    y = np.polynomial.polynomial.polyval(t, coefficients)
    shape, _ = fit_polynomial(centre + width * t, y, len(coefficients) - 1)
    assert shape.evaluate(centre + width * t)[0] == approx(y, abs=1e-6)


@pytest.mark.parametrize(
    ("rows", "header", "message"),
    [
        ([(1, 1), (2, 2)], "indication,reference", "2 coefficients need at least 3 points"),
        ([(1, 1), (1, 2), (1, 3)], "indication,reference", "at least 2 different indications"),
        ([(1, 1), (2, "x"), (3, 3), (4, 4)], "indication,reference", "line 3: .*not a number"),
        ([(1, 1, 1), (2, 2, 0), (3, 3, 1)], "indication,reference,u", "line 3: .*greater than zero"),
        ([(1, 1e200), (2, 2), (3, 3)], "indication,reference", "too large"),
        ([(1, 1), (2, 2), (3, 3)], "x,reference", 'no column "indication"'),
    ],
)
def test_bad_points_are_refused(tmp_path, rows, header, message):
    done = run(tmp_path, rows, 1, header)
    assert done.status == 2 and re.search(message, done.err), done.err


def fitted(tmp_path, text, *options):
    (tmp_path / "in.csv").write_text(text)
    return rigfuse("cal", "fit", tmp_path / "in.csv", "--json", *options)


@pytest.mark.parametrize(
    ("header", "options"), [("U", ["--k", "2,0"]), ("U (k=2)", []), ("U95", ["--u-column", "3", "--k", "2"])]
)
def test_an_expanded_uncertainty_needs_its_coverage_factor(tmp_path, header, options):
    rows = "\n1.0,100.5,0.2\n2.0,200.4,0.2\n3.0,300.6,0.2\n"
    asked = fitted(tmp_path, "indication,reference,U" + rows)
    assert asked.status == 2 and asked.err.startswith("--k: ")
    found = json.loads(fitted(tmp_path, f"indication,reference,{header}{rows}", *options).out)
    assert found["covariance"][1][1] == approx(0.1**2 / 2)


@pytest.mark.parametrize(
    ("header", "expanded"),
    [
        ("U [%, k=2]", "0.2 0.1 0.05"),
        ("U (%) (k=2)", "0.2 0.1 0.05"),
        ("U (Pa, k = 2)", "200 200 200"),
        ("U (k=2, Pa)", "200 200 200"),
        ("U (k=2) [Pa]", "200 200 200"),
        ("U [Pa] (k=2)", "200 200 200"),
        ("U [k=2]", "0.2 0.2 0.2"),
        ("U (k=2)\n;[kPa];[Pa]", "200 200 200"),
        ("U\n;[kPa];[Pa, k=2]", "200 200 200"),
    ],
)
def test_a_coverage_factor_does_not_hide_the_unit_beside_it(tmp_path, header, expanded):
    rows = "".join(f"{x};{100 * x};{u}\n" for x, u in zip((1, 2, 4), expanded.split(), strict=True))
    found = json.loads(fitted(tmp_path, f"indication;reference [kPa];{header}\n{rows}").out)
    assert found["covariance"][1][1] == approx(0.1**2 / (3 * np.var([1, 2, 4])))


def test_named_columns_and_a_fit_through_the_origin(tmp_path):
    text = "U;Força\n" + "".join(f"{x};{x + 70}\n" for x in range(60, 71))
    options = ["--indication-column", "U", "--reference-column", "forca", "--through-origin"]
    found = json.loads(fitted(tmp_path, text, *options).out)
    x = np.arange(60.0, 71)
    (slope,), (squares,), *_ = np.linalg.lstsq(x[:, None], x + 70)
    assert (found["coefficients"], found["dof"]) == (approx([0, slope]), 10)
    assert np.array(found["covariance"]) == approx(np.diag([0, squares / 10 / (x @ x)]))


def test_a_column_like_an_uncertainty_is_not_left_out_in_silence(tmp_path):
    done = fitted(tmp_path, "indication,reference,Incerteza\n1,1,0.1\n2,2,0.1\n3,4,0.1\n")
    assert done.status == 0 and '"Incerteza", give --u-column' in done.err
