import csv
import math

import numpy as np
import pyaga8
import pytest
from fluids.flow_meter import differential_pressure_meter_solver

from rigfuse.config import InputError, Readings
from rigfuse.fusion import Pipeline, aga8
from rigfuse.fusion.monte_carlo import Settings, monte_carlo
from rigfuse.fusion.review import Review
from support import public_data
from support.rigs import evaluate, rig_of

LEAN = "{ methane = 94, ethane = 4, nitrogen = 2 }"
ONE_POINT = {"p": 6, "t": 20}


def gas(composition=LEAN, more="", unit="MPa", u_p=0.006, u_t=0.2, before=""):
    return rig_of(f"""
        {before}
        [channels.p]
        unit = "{unit}"
        u = {u_p}
        [channels.t]
        unit = "degC"
        u = {u_t}
        [models.gas]
        kind = "gas"
        pressure = "p"
        temperature = "t"
        composition = {composition}
        {more}
    """)


def quantities(rig, **raw):
    return Pipeline(rig.plan).evaluate(Readings.of([[raw[name]] for name in rig.channels])).context


def test_z_is_nists_for_three_gases():
    names = aga8.COMPONENTS[:10]
    table = list(csv.DictReader(public_data("gas/compositions.csv").read_text().splitlines()))
    rows = list(csv.DictReader(public_data("gas/z.csv").read_text().splitlines()))
    assert len(rows) == 36
    for row in rows:
        composition = ", ".join(
            f"{name} = {line[row['gas']]}" for name, line in zip(names, table, strict=True)
        )
        z = evaluate(gas(f"{{ {composition} }}"), p=float(row["P_MPa"]), t=float(row["T_K"]) - 273.15)[
            "gas.z"
        ]
        assert z["value"] == pytest.approx(float(row["Z"]), abs=2e-6) and z["quality"] == "good"


def test_the_outputs_obey_the_gas_law():
    values = {name: found["value"] for name, found in evaluate(gas("{ methane = 100 }"), p=6, t=35).items()}
    assert values["gas.base_z"] == pytest.approx(0.9981, abs=1e-4)
    assert values["gas.base_density"] == pytest.approx(0.6682, abs=1e-4)
    conversion = 6e6 / 101325 * 293.15 / 308.15 * values["gas.base_z"] / values["gas.z"]
    assert values["gas.conversion"] == pytest.approx(conversion)
    assert values["gas.density"] == pytest.approx(conversion * values["gas.base_density"])


def test_base_conditions_can_be_set():
    rig = gas(more='base_pressure = "14.73 psi"\nbase_temperature = "60 degF"')
    values = evaluate(rig, p=14.73 * 0.006894757293, t=140 / 9)
    assert values["gas.conversion"]["value"] == pytest.approx(1)


def test_pressure_and_temperature_act_through_z_too():
    def conversion(p, t):
        return evaluate(gas(), p=p, t=t)["gas.conversion"]["value"]

    by_p, by_t = conversion(6.003, 20) - conversion(5.997, 20), conversion(6, 20.1) - conversion(6, 19.9)
    expected = math.hypot(by_p, by_t, 0.0005 * math.sqrt(2) * conversion(6, 20))
    assert evaluate(gas(), **ONE_POINT)["gas.conversion"]["u"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("composition", "p", "t", "percent", "flag"),
    [
        (LEAN, 12, -10, 0.1, None),
        (LEAN, 15, 20, 0.5, None),
        (LEAN, 5, 70, 0.5, None),
        ("{ methane = 75, nitrogen = 25 }", 5, 20, 0.5, None),
        (LEAN, 40, 20, 1, "pressure"),
        (LEAN, 5, 120, 1, "temperature"),
        ("{ methane = 40, carbon_dioxide = 60 }", 1, 20, 1, "composition"),
    ],
)
def test_z_has_the_uncertainty_of_its_region(composition, p, t, percent, flag):
    z = evaluate(gas(composition, u_p=0, u_t=0), p=p, t=t)["gas.z"]
    assert 200 * z["u"] / z["value"] == pytest.approx(percent)
    assert z["flags"] == ([f"outside_limits:{flag}"] if flag else [])


RICH = {"methane": 83, "ethane": 10, "propane": 3.5, "n_butane": 1.5, "n_pentane": 0.4, "nitrogen": 1.6}


@pytest.mark.parametrize(
    ("p", "t", "flags"),
    [(10, 0, []), (7, -45, ["outside_limits:equation"]), (10, -23, ["outside_limits:equation"])],
)
def test_the_uncertainty_of_a_cold_rich_gas_reaches_gerg_2008(p, t, flags):
    composition, gerg = pyaga8.Composition(), pyaga8.Gerg2008()
    for name, percent in RICH.items():
        setattr(composition, name, percent / 100)
    gerg.set_composition(composition)
    gerg.pressure, gerg.temperature = 1000 * p, t + 273.15
    gerg.calc_density(0)
    gerg.calc_properties()
    table = ", ".join(f"{name} = {percent}" for name, percent in RICH.items())
    z = evaluate(gas(f"{{ {table} }}", u_p=0, u_t=0), p=p, t=t)["gas.z"]
    assert 0.001 * gerg.z < abs(z["value"] - gerg.z) < z["expanded"] < 1.5 * abs(z["value"] - gerg.z)
    assert z["flags"] == flags


@pytest.mark.parametrize("air", [1.013, 1013])
def test_an_atmosphere_in_the_wrong_unit_gives_no_number(air):
    rig = gas(more='atmosphere = "air"', unit="barg", before='[channels.air]\nunit = "kPa"')
    density = evaluate(rig, p=40, t=20, air=air)["gas.density"]
    assert (density["quality"], density["flags"]) == ("bad", ["out_of_range"])


@pytest.mark.parametrize(("p", "t"), [(0, 20), (-1, 20), (5, -300), (5, -220), (1e9, 20), (np.nan, 20)])
def test_a_state_with_no_solution_is_bad_and_leaves_the_base_values(p, t):
    values = evaluate(gas(), p=p, t=t)
    assert [values[f"gas.{name}"]["quality"] for name in ("z", "density", "conversion")] == ["bad"] * 3
    assert values["gas.z"]["flags"] and values["gas.base_z"]["quality"] == "good"


AIR = '[constants]\nair = { value = 95, unit = "kPa" }\nabove = { value = 0, unit = "barg" }'


def test_the_atmosphere_is_added_to_a_gauge_pressure():
    gauge = evaluate(gas(more='atmosphere = "air"', unit="barg", before=AIR), p=59.05, t=20)
    assert gauge["gas.density"]["value"] == pytest.approx(
        evaluate(gas(), **ONE_POINT)["gas.density"]["value"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"unit": "barg"}, "atmosphere: is required"),
        ({"unit": "kPa(g)", "more": 'atmosphere = "above"'}, "must be an absolute pressure"),
        ({"more": 'atmosphere = "air"'}, "atmosphere: would be added"),
        ({"composition": "{ methane = 90, ethane = 4 }"}, "composition: adds up to 94 mol %"),
        ({"composition": "{ methane = 99, ethane = 4 }"}, "adds up to 103"),
        ({"composition": "{ methane = 0.96, ethane = 0.04 }"}, "percentages, not fractions"),
        ({"composition": "{ methane = 101, ethane = -1 }"}, "composition.ethane: must be a number"),
        ({"composition": "{ methane = nan }"}, "must be a number"),
        ({"composition": "{ metane = 100 }"}, 'Did you mean "methane"'),
        ({"composition": '{ methane = "c1" }'}, '"c1" is not a channel'),
        ({"composition": '{ methane = "t" }'}, "is in degC"),
        ({"composition": "[100]"}, "must be a table"),
        ({"more": 'base_pressure = "1 barg"'}, "not a gauge pressure"),
        ({"more": 'base_pressure = "101.325 bar"'}, "from 50 to 150 kPa"),
        ({"more": 'base_temperature = "20 K"'}, "base_temperature"),
    ],
)
def test_a_wrong_gas_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        gas(**settings, before=AIR)


def test_a_near_composition_is_normalised_with_a_notice():
    near, exact = gas("{ methane = 93.06, ethane = 3.96, nitrogen = 1.98 }"), gas()
    assert near.plan.steps[0].model.notices == [
        "the composition adds up to 99 mol %, and is normalised to 100"
    ]
    assert exact.plan.steps[0].model.notices == []
    one, other = (evaluate(rig, **ONE_POINT)["gas.density"]["value"] for rig in (near, exact))
    assert one == pytest.approx(other)


def chromatograph(u=0.0):
    channels = f'[channels.c1]\nunit = "%"\n[channels.c2]\nunit = "mol%"\nu = {u}'
    return gas('{ methane = "c1", ethane = "c2", nitrogen = 2 }', before=channels)


@pytest.mark.parametrize("ethane", [4, 0])
def test_a_live_component_brings_its_uncertainty(ethane):
    def density(c2):
        return evaluate(gas(f"{{ methane = {98 - ethane}, ethane = {c2}, nitrogen = 2 }}"), **ONE_POINT)

    live = quantities(chromatograph(0.02), c1=98 - ethane, c2=ethane, **ONE_POINT)["gas.density"]
    before, after = (density(c2)["gas.density"]["value"] for c2 in (ethane, ethane + 0.02))
    assert live.value[0] == pytest.approx(before)
    parts = {source.name: part[0] for source, part in live.contributions().items()}
    assert parts["c2.u"] == pytest.approx(after - before, rel=2e-3)


@pytest.mark.parametrize(("c1", "c2"), [(0, 0), (90, 4), (99, 4), (99, -1)])
def test_a_live_composition_far_from_100_is_bad(c1, c2):
    values = evaluate(chromatograph(), c1=c1, c2=c2, **ONE_POINT)
    for name in ("z", "density", "base_z", "base_density", "conversion"):
        assert (
            values[f"gas.{name}"]["quality"] == "bad" and "bad_composition" in values[f"gas.{name}"]["flags"]
        )


def station(taps="flange", bore=50, pipe=100, u_dp=0.02, more="", u_p=0.006, u_t=0.2, effect="systematic"):
    before = f"""
        [channels.dp]
        unit = "kPa"
        u = {u_dp}
        effect = "{effect}"
        [constants]
        pipe = {{ value = {pipe}, unit = "mm" }}
        bore = {{ value = {bore}, unit = "mm" }}
        mu = {{ value = 1.2e-5, unit = "Pa*s" }}
        [models.plate]
        kind = "orifice"
        gas = "gas"
        dp = "dp"
        pipe_diameter = "pipe"
        bore = "bore"
        viscosity = "mu"
        taps = "{taps}"
        {more}
    """
    return gas(before=before, u_p=u_p, u_t=u_t)


@pytest.mark.parametrize(
    ("taps", "bore", "pipe"), [("flange", 50, 100), ("corner", 20, 60), ("D-D/2", 210, 300)]
)
def test_the_orifice_agrees_with_fluids_own_solver(taps, bore, pipe):
    found = quantities(station(taps, bore, pipe), dp=40, **ONE_POINT)
    density, exponent = found["gas.density"].value[0], found["gas:isentropic_exponent"].value[0]
    expected = differential_pressure_meter_solver(
        pipe / 1000, density, 1.2e-5, exponent, bore / 1000, 6e6, 5.96e6, taps=taps.partition("-")[0]
    )
    assert 1.3 < exponent < 1.4 and not found["plate.mass_flow"].flags
    assert found["plate.mass_flow"].value == pytest.approx(expected)
    assert found["plate.flow"].value == pytest.approx(expected / density)
    assert found["plate.base_flow"].value == pytest.approx(expected / found["gas.base_density"].value)


def test_the_orifices_budget_has_the_standards_terms_and_half_of_the_density():
    found = quantities(station(), dp=40, **ONE_POINT)
    flow, density = found["plate.base_flow"], found["gas.density"]
    parts = {source.name: part[0] / flow.value[0] for source, part in flow.contributions().items()}
    of_density = {source.name: part[0] / density.value[0] for source, part in density.contributions().items()}
    exponent = found["gas:isentropic_exponent"].value[0]
    assert parts["plate.discharge_coefficient"] == pytest.approx(0.0025)
    assert parts["plate.expansibility"] == pytest.approx(0.035 * 40 / 6000 / exponent / 2, rel=0.01)
    assert parts["dp.u"] == pytest.approx(0.5 * 0.02 / 40, rel=0.01)
    for name in ("p.u", "t.u", "gas.z (AGA8)"):
        assert parts[name] == pytest.approx(of_density[name] / 2, rel=0.01)


@pytest.mark.parametrize(
    ("bore", "pipe", "dp", "percent", "limit"),
    [
        (30, 200, 40, 0.55, None),
        (70, 100, 40, 0.6669, None),
        (25, 50, 40, 0.5 + 0.9 * 0.25 * (2.8 - 50 / 25.4), None),
        (80, 100, 40, 2 * 0.8336, "beta"),
        (10, 80, 40, 2 * 0.575, "bore"),
        (600, 1200, 40, 1, "pipe_diameter"),
        (50, 100, 1e-4, 1, "reynolds"),
        (50, 100, 2000, 0.5, "pressure_ratio"),
    ],
)
def test_the_plates_limits_and_the_uncertainty_of_its_coefficient(bore, pipe, dp, percent, limit):
    flow = quantities(station(bore=bore, pipe=pipe, u_dp=0), dp=dp, **ONE_POINT)["plate.flow"]
    [part] = [part for source, part in flow.contributions().items() if "discharge" in source.name]
    assert 200 * part / flow.value == pytest.approx(percent)
    assert list(flow.flags) == ([f"outside_limits:{limit}"] if limit else [])


@pytest.mark.parametrize(("settings", "dp"), [({"bore": 100}, 40), ({"bore": -5}, 40), ({}, 7000)])
def test_an_impossible_plate_is_bad(settings, dp):
    flow = evaluate(station(**settings), dp=dp, **ONE_POINT)["plate.base_flow"]
    assert flow["quality"] == "bad" and "out_of_range" in flow["flags"]


@pytest.mark.parametrize("dp", [0, 1e-12, -0.01, 0.09])
def test_near_zero_the_orifice_is_flagged_and_its_uncertainty_is_finite(dp):
    flow = evaluate(station(), dp=dp, **ONE_POINT)["plate.flow"]
    at_two_u = evaluate(station(u_dp=0), dp=0.04, **ONE_POINT)["plate.flow"]["value"]
    assert flow["quality"] == "uncertain" and "near_zero" in flow["flags"]
    assert 0.3 * at_two_u < flow["expanded"] < 1.5 * at_two_u


def test_reverse_flow_through_a_plate_is_negative_and_flagged():
    forward, back = (evaluate(station(), dp=dp, **ONE_POINT)["plate.mass_flow"] for dp in (40, -40))
    assert back["value"] == pytest.approx(-forward["value"]) and back["flags"] == ["reverse_flow"]


def test_a_shut_in_meter_adds_nothing_to_a_total():
    rig = station(more='cutoff = "0.1 kPa"\n[models.volume]\nkind = "total"\ninput = "plate.base_flow"')
    # An hour of flow, and then two of noise about a zero that has drifted.
    dp = np.concatenate([np.full(60, 40.0), np.random.default_rng(1).normal(0.03, 0.01, 120)])
    found = Pipeline(rig.plan).evaluate(Readings.of([dp, 6 + 0 * dp, 20 + 0 * dp], 60 * np.arange(180)))
    flow, volume = found.names.index("plate.base_flow"), found.names.index("volume")
    assert found.flags_at(100)[flow] == ["below_cutoff"] and found.value[flow, 100] == 0 < found.u[flow, 100]
    assert (
        found.value[volume, -1] == found.value[volume, 61] == pytest.approx(found.value[flow, 0] * 59.5 * 60)
    )
    assert found.u[volume, -1] < 0.01 * found.value[volume, -1]
    assert found.value[found.names.index("volume.missing_time"), -1] == 0


@pytest.mark.parametrize(
    ("rig", "raw", "name"),
    [(station, [40], "plate.base_flow"), (lambda: chromatograph(0.05), [94, 4], "gas.density")],
    ids=["orifice", "chromatograph"],
)
def test_monte_carlo_through_the_libraries_agrees_with_first_order(rig, raw, name):
    review = Review(Pipeline(rig().plan), Readings.of([[x] for x in (*raw, 6, 20)]))
    [trials], first = monte_carlo(review, [name], Settings(trials=10_000)).summaries, review.context[name]
    assert trials["u"] == pytest.approx(first.u[0], rel=0.03)
    assert trials["value"] == pytest.approx(first.value[0], abs=0.05 * first.u[0])


def test_a_dead_transmitter_is_not_a_shut_in_meter():
    rig = station(more='cutoff = "0.1 kPa"')
    assert evaluate(rig, **ONE_POINT)["plate.base_flow"]["quality"] == "bad"


PLAIN = """
[channels.dp]
unit = "kPa"
u = 0.1
[channels.other]
unit = "m^3/h"
[constants]
k = { value = 12, unit = "m^3/h/kPa^0.5", u = 0.06 }
rho = { value = 800, unit = "kg/m^3" }
rho_base = { value = 820, unit = "kg/m^3" }
[models.plate]
kind = "orifice"
dp = "dp"
"""


def test_a_plain_root_law():
    more = 'k = "k"\ndensity = "rho"\nbase_density = "rho_base"\nreported = "other"'
    values = evaluate(rig_of(PLAIN + more), dp=25, other=59)
    found = {
        name: 3600 * values[f"plate.{name}"]["value"] for name in ("mass_flow", "base_flow", "difference")
    }
    assert found == pytest.approx(
        {"mass_flow": 48000, "base_flow": 48000 / 820, "difference": 59 - 48000 / 820}
    )
    assert 3600 * values["plate.flow"]["u"] == pytest.approx(math.hypot(0.3, 0.12))
    assert set(evaluate(rig_of(PLAIN + 'k = "k"'), dp=25)) == {"dp", "other", "plate.flow"}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('k = "k"\ntaps = "corner"', "taps: has no use beside k"),
        ('k = "k"\ngas = "rho"', 'is not a model of the kind "gas"'),
        ('k = "k"\nbase_density = "rho"', "needs density beside it"),
        ('k = "k"\ncutoff = "-1 Pa"', "cutoff: cannot be negative"),
        ("", "pipe_diameter: is required"),
    ],
)
def test_a_wrong_meter_is_refused(more, message):
    with pytest.raises(InputError, match=message):
        rig_of(PLAIN + more)


def turbine(more=""):
    return gas(
        before=f"""
        [channels.f]
        unit = "Hz"
        [constants]
        k = {{ value = 6, unit = "count/l", u = 0.009 }}
        [models.meter]
        kind = "turbine"
        gas = "gas"
        frequency = "f"
        k_factor = "k"
        {more}
        """
    )


def test_a_turbine_takes_the_conversion_with_its_correlations():
    found = quantities(turbine(), f=300, **ONE_POINT)
    flow, base_flow, conversion = found["meter.flow"], found["meter.base_flow"], found["gas.conversion"]
    assert (flow.value[0], flow.u[0]) == pytest.approx((0.05, 0.05 * 0.0015))
    assert base_flow.value == pytest.approx(0.05 * conversion.value)
    assert base_flow.covariance(conversion) == pytest.approx(0.05 * conversion.u**2)


@pytest.mark.parametrize(
    ("f", "k", "flags"),
    [(150, 6000, []), (200, 6060, []), (500, 6060, ["extrapolated"]), (50, 5940, ["extrapolated"])],
)
def test_a_turbines_curve(f, k, flags):
    flow = evaluate(turbine("k_curve = [[100, -1], [200, 1]]"), f=f, **ONE_POINT)["meter.flow"]
    assert flow["value"] == pytest.approx(f / k) and flow["flags"] == flags


@pytest.mark.parametrize(
    "curve", ["[[1, 0]]", "[[2, 0], [1, 0]]", "[[1, 6000], [2, 6010]]", '[[1, "a"], [2, 0]]', "3"]
)
def test_a_wrong_curve_is_refused(curve):
    with pytest.raises(InputError, match="k_curve"):
        turbine(f"k_curve = {curve}")
