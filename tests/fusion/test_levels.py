"""Gauge and absolute, degrees and kelvins, and base volumes, through formulas and other models."""

import json

import pytest
from pytest import approx

from rigfuse.config import InputError, parse_rig
from support.rigs import evaluate

RIG = """
[rig]
name = "test"
{header}
[channels]
g1 = {{ unit = "barg", u = 0.01 }}
g2 = {{ unit = "kPa(g)" }}
a1 = {{ unit = "bara" }}
dp = {{ unit = "kPa" }}
baro = {{ unit = "hPa", u = 1 }}
t = {{ unit = "degC", u = 0.1 }}
re = {{ unit = "1", u = 10 }}
normal = {{ unit = "Nm3/h" }}
actual = {{ unit = "m3/h" }}
ore = {{ unit = "ton/h" }}
[constants]
r = {{ value = 287, unit = "J/kg/K" }}
b = {{ value = 0.002, unit = "1/degC" }}
t0 = {{ value = 15, unit = "degC" }}
p0 = {{ value = 101.325, unit = "kPa" }}
[models]
{models}
"""
RAW = {
    "g1": 4,
    "g2": 200,
    "a1": 3,
    "dp": 10,
    "baro": 900,
    "t": 20,
    "re": 1000,
    "normal": 100,
    "actual": 9,
    "ore": 1,
}
BAROMETER = 'atmosphere = "baro"'
BASES = 'base_conditions = { Nm3 = "0 degC", scf = { temperature = "60 degF", pressure = "14.73 psi" } }'
GAS = 'gas = { kind = "gas", pressure = "%s", temperature = "t", composition = { methane = 100 } }\n'


def rig(models, header=""):
    return parse_rig(RIG.format(header=header, models=models))


def formula(expression, unit=None):
    return (
        f'f = {{ kind = "formula", expression = {json.dumps(expression)}'
        + f', unit = "{unit}"' * bool(unit)
        + " }\n"
    )


@pytest.mark.parametrize(
    ("expression", "unit", "value", "shown"),
    [
        ("(g1 + g2) / 2", None, 3e5, "Pa(g)"),
        ("g1 - g2", None, 2e5, "Pa"),
        ("g1 - dp", "bara", 4.8, "bara"),
        ("max(g1, g2)", "kPa(a)", 490, "kPa(a)"),
        ("g1 * re / 1000", "bara", 4.9, "bara"),
        ("a1", "barg", 2.1, "barg"),
        ("g1 + baro", "bara", 4.9, "bara"),
        ("g1 + p0", "bara", 5.01325, "bara"),
        ("g1 + dp", "bara", 4.1, "bara"),
        ("a1 - baro", "barg", 2.1, "barg"),
        ("absolute(g1) - a1", "bar", 1.9, "bar"),
        ("absolute(g1) / (r * t)", None, 4.9e5 / 287 / 293.15, "kg/m^3"),
        ("(g1 + p0) / (r * t)", None, 501_325 / 287 / 293.15, "kg/m^3"),
        ("gauge(g1) / gauge(a1)", None, 4 / 2.1, "1"),
        ("g1 * actual", "W", 1000, "W"),
        ("value(g1, 'psia')", None, 4.9e5 / 6894.757293, "1"),
        ("re / 1000 * t - 0.5 * t0 + 0.5 * t0", "degC", 20, "degC"),
        ("re / 2000 * t + 0.5 * t0", "degC", 17.5, "degC"),
        ("1 + b * (t - t0)", None, 1.01, "1"),
        ("1 + b * celsius(t)", None, 1.04, "1"),
        ("1002.3 - 0.207 * celsius(t)", "kg/m^3", 998.16, "kg/m^3"),
        ("0.61078 * exp(17.27 * celsius(t) / (celsius(t) + 237.3))", "kPa", 2.33820, "kPa"),
        ("fahrenheit(t)", None, 68, "1"),
        ("celsius(t) + 1", "degC", 21, "degC"),
        ("quantity(value(dp, 'mbar') / 4, '%')", "%", 25, "%"),
        ('dp + quantity(5, "mbar")', "kPa", 10.5, "kPa"),
        ("where(re < 2300, 64 / re, 0.316 * re^-0.25)", None, 0.064, "1"),
        ("where(0 <= celsius(t) < 10, dp, 2 * dp)", "kPa", 20, "kPa"),
        ("where(t > t0, 1, 1 / 0)", None, 1, "1"),
        ("max(t - t0, 0)", "K", 5, "K"),
        ("min(t, quantity(0, 'degC'))", "degC", 0, "degC"),
        ("normal", "scfh", 100 / 0.3048**3 * 288.70556 / 273.15 * 101_325 / 101_559.77, "scfh"),
    ],
)
def test_a_formula_gives_what_was_meant(expression, unit, value, shown):
    got = evaluate(rig(formula(expression, unit), f"{BAROMETER}\n{BASES}"), **RAW)["f"]
    assert (got["value"], got["unit"], got["quality"]) == (approx(value, rel=1e-5), shown, "good")


@pytest.mark.parametrize(
    ("models", "advice"),
    [
        (formula("g1 / (r * t)"), "absolute(p)"),
        (formula("g2 / g1"), "absolute(p)"),
        (formula("g1 - a1"), "mixes gauge"),
        (formula("(g1 + a1) / 2"), "mixes gauge"),
        (formula("min(g1, a1)"), "mixes gauge"),
        (formula("1 + b * t"), "celsius(t)"),
        (formula("max(t - t0, 0)", "degC"), "delta_degC"),
        (
            'g = { kind = "formula", expression = "g1" }\nf = { kind = "merge", inputs = ["g", "dp"] }',
            "gauge",
        ),
        (formula("t + t0"), "delta_degC"),
        (formula("max(t, 0)", "degC"), "quantity(0, 'degC')"),
        (formula("where(t < 0, 1, 2)"), "quantity(0, 'degC')"),
        (formula("g1", "bara"), "atmosphere ="),
        (formula("ore", "kg/h"), "short_ton"),
        (formula("actual", "Mbbl/d"), "kbbl"),
        ('f = { kind = "average", input = "g1", window = "5 s", unit = "psia" }', "atmosphere ="),
    ],
)
def test_what_is_ambiguous_loads_and_is_uncertain(models, advice):
    loaded = rig(models)
    assert evaluate(loaded, **RAW)["f"]["quality"] == "uncertain"
    assert any(notice.startswith("models.f") and advice in notice for notice in loaded.plan.notices)


@pytest.mark.parametrize(
    ("models", "header", "cause"),
    [
        (formula("normal + actual"), "", "not at the same conditions"),
        (formula("normal", "m3/h"), BASES, "not an actual volume"),
        (formula("normal", "Sm3/h"), BASES, 'base_conditions = { Sm3 = "20 degC" }'),
        ('f = { kind = "merge", inputs = ["normal", "actual"] }', "", "do not measure the same"),
        ('f = { kind = "total", input = "normal", unit = "m3" }', "", "not an actual volume"),
        (formula("absolute(dp)"), "", "marked gauge or absolute"),
        (formula("celsius(dp)"), "", "cannot be converted"),
        (formula("celsius(t) * 2", "%"), "", "quantity("),
        (formula("re < 1"), "", "where("),
        (formula("where(t > 20, 1, 0)"), "", "mixes K with 1"),
        (formula("value(dp, 2)"), "", "unit in quotes"),
        ("", 'atmosphere = "g1"', "rig.atmosphere"),
        ("", 'atmosphere = "1 kPa"', "50 to 120"),
        ("", 'base_conditions = { Xm3 = "0 degC" }', '"Nm3"'),
    ],
)
def test_refused_at_load(models, header, cause):
    with pytest.raises(InputError) as refusal:
        rig(models, header)
    assert cause in str(refusal.value)


def test_the_barometer_brings_its_uncertainty():
    got = evaluate(rig(formula("g1", "kPa(a)"), BAROMETER), **RAW)["f"]
    assert got["u"] == approx((1 + 0.1**2) ** 0.5)


def test_a_gas_is_in_doubt_of_a_gauge_pressure_plus_an_unmarked_one():
    for unit, quality in ((None, "uncertain"), ("bara", "good")):
        got = evaluate(rig(formula("g1 + dp", unit) + GAS % "f"), **RAW)
        assert (got["f"]["quality"], got["gas.density"]["quality"]) == ("good", quality)


def test_a_choice_is_no_better_than_its_comparison():
    loaded = rig(formula("where(re < 2300, 1, 2)"))
    near, far, none = (evaluate(loaded, **raw)["f"] for raw in ({"re": 2290}, {"re": 2400}, {}))
    assert (near["flags"][0], far["quality"], far["value"], none["quality"]) == (
        "near_threshold",
        "good",
        2,
        "bad",
    )


def test_a_meter_gives_normal_volumes_at_the_conditions_of_the_rig():
    meter = 'm = { kind = "orifice", dp = "dp", k = "k", gas = "gas", reported = "normal", '
    meter += 'units = { base_flow = "Nm3/h" } }\n'
    meter += 'k = { kind = "formula", expression = "actual / sqrt(dp)" }\n'
    total = 'v = { kind = "total", input = "m.base_flow", unit = "Nm3" }\n'
    got = evaluate(rig(GAS % "a1" + meter + total, 'base_conditions.Nm3 = "0 degC"'), **RAW)
    assert got["m.base_flow"]["value"] == approx(9 * 3 / 1.01325 * 273.15 / 293.15, rel=0.005)
    for header, cause in (("", "needs its conditions"), (BASES, "not at the gas's base conditions")):
        with pytest.raises(InputError, match=cause):
            rig(GAS % "a1" + meter, header)


def test_a_file_that_adds_up_only_as_pint_reads_it_still_loads():
    text = '[rig]\nname = "x"\n[channels]\na = { unit = "C" }\nb = { unit = "C" }\n[models]\n'
    loaded = parse_rig(text + formula("a - b", "C"))
    got = evaluate(loaded, a=30, b=20)["f"]
    assert (got["value"], got["quality"]) == (10, "uncertain") and "delta_degC" in loaded.plan.notices[0]
