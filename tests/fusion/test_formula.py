import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.config import InputError
from support.rigs import evaluate, rig_of

CHANNELS = """
[channels]
a = { unit = "m", u = 0.1 }
b = { unit = "cm", u = 1 }
n = { unit = "1" }
FI-101 = { unit = "l/min" }
"vazão" = { unit = "m3/h" }
t1 = { unit = "degC", u = 0.3 }
t2 = { unit = "oC", u = 0.4 }
"""


def formula(expression, unit=None):
    keys = f"expression = {json.dumps(expression)}\n" + (f'unit = "{unit}"' if unit else "")
    return rig_of(f'{CHANNELS}[models.f]\nkind = "formula"\n{keys}')


@pytest.mark.parametrize(
    ("expression", "unit", "value", "shown"),
    [
        ("a + b", None, 2.5, "m"),
        ("pi * a^2 / 4", "cm^2", 31415.9265, "cm^2"),
        ("-a^2 / a", None, -2, "m"),
        ("sqrt(a * b)", "mm", 1000, "mm"),
        ("`FI-101` + vazão", "l/min", 110, "l/min"),
        ("max(b - a, 0)", None, 0, "m"),
        ("b / a", "%", 25, "%"),
        ("(t1 + t2) / 2", "degC", 25, "degC"),
        ("t2 - t1", "delta_degC", 10, "delta_degC"),
        ("1e3 * n", None, 3000, "1"),
    ],
)
def test_units_follow_the_arithmetic(expression, unit, value, shown):
    raw = {"a": 2, "b": 50, "n": 3, "FI-101": 10, "vazão": 6, "t1": 20, "t2": 30}
    got = evaluate(formula(expression, unit), **raw)["f"]
    assert (got["value"], got["unit"], got["quality"]) == (pytest.approx(value), shown, "good")


@pytest.mark.parametrize(
    "expression", ["1 / n", "1 / (1 / n)", "atan(1 / n)", "log(n)", "sqrt(n - 1)", "(1 / n) ^ 0"]
)
def test_an_undefined_result_is_bad_and_nothing_else_is(expression):
    got = evaluate(formula(expression), n=0, a=1)
    assert (got["f"]["quality"], got["f"]["flags"], got["a"]["quality"]) == ("bad", ["undefined"], "good")


@pytest.mark.parametrize("expression", ["n ^ 0", "1 ^ n", "0 * n", "min(n, 1)", "max(1, n)"])
def test_a_bad_input_never_drops_out(expression):
    assert evaluate(formula(expression))["f"]["quality"] == "bad"


@pytest.mark.parametrize(
    ("expression", "unit", "cause"),
    [
        ("a + n", None, "mixes m with 1"),
        ("a + 1", None, "making it a constant"),
        ("a", "kg", "cannot be converted to kg"),
        ("sin(a)", None, "dimensionless"),
        ("a ^ n", None, "plain number"),
        ("t2 - t1", "degC", "temperature difference"),
        ("vazao", None, 'Did you mean "vazão"'),
        ("f + 1", None, "cycle: f → f"),
        ("2,5 * a", None, "decimals with a point"),
        ("open(a)", None, "not a function"),
        ("__import__('os')", None, "not arithmetic"),
        ("a[0]", None, "not arithmetic"),
        ("a if n else b", None, "cannot be read"),
        ("a.real", None, "is not a channel"),
        ("sqrt(*a)", None, "not arithmetic"),
        ("-" * 900 + "a", None, "nested"),
        ("a+" * 2000 + "a", None, "longer than"),
        ("", None, "cannot be read"),
    ],
)
def test_refused_at_load(expression, unit, cause):
    with pytest.raises(InputError, match=r"rig\.toml: models\.f\.(expression|unit): ") as refusal:
        formula(expression, unit)
    assert cause in str(refusal.value)


@given(
    st.lists(st.sampled_from([*"an+-*/^(),`. 09", "sqrt", "min", "1e308", "**", "pi"]), max_size=12).map(
        "".join
    )
)
def test_any_text_is_refused_or_evaluates(expression):
    with contextlib.suppress(InputError):
        got = evaluate(formula(expression), a=2, n=3)["f"]
        assert (got["value"] is None) == (got["quality"] == "bad")


@pytest.mark.parametrize(
    ("expression", "flags"),
    [
        ("celsius(t1 + t2) / 2", ["ambiguous_unit"]),
        ("value(t1 + quantity(2, 'K'), 'degC')", ["ambiguous_unit"]),
        ("celsius(t1 + quantity(2, 'delta_degC'))", []),
        ("celsius((t1 + t2) / 2)", []),
        ("kelvin(t1 + t2)", []),
    ],
)
def test_a_sum_of_temperatures_is_on_no_scale(expression, flags):
    assert evaluate(formula(expression), t1=20, t2=30)["f"].get("flags", []) == flags
