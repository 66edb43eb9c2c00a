"""The plants go from the true flow to signals and the models go back, so each checks the other."""

import re

import numpy as np
import pytest

from rigfuse.config import Readings, parse_rig
from rigfuse.config.rigs import example_text
from rigfuse.fusion import Pipeline
from rigfuse.fusion.uncertainty.flags import BAD, GOOD
from rigfuse.simulators import Simulation

COPIES = 400
GAS = example_text("gas")
WITH_CHROMATOGRAPH = (
    GAS.replace("methane = 89.6", 'methane = "c1"').replace("\nethane = 6.0", '\nethane = "c2"')
    + '[channels.c1]\nunit = "%"\nu = 0.1\n[channels.c2]\nunit = "%"\nu = 0.05\n'
)
STATED_FOR_THE_RIG = re.sub(r"(?m)^(atmosphere = \"|base_temperature|base_pressure).*", "", GAS).replace(
    "[rig]", '[rig]\natmosphere = "atmosphere"\nbase_conditions = { Nm3 = "0 degC" }'
)


@pytest.mark.parametrize(
    ("text", "seconds", "names"),
    [
        (GAS, 40, ["line.conversion", "orifice.base_flow", "orifice.difference", "turbine.base_flow"]),
        (GAS, 80, ["orifice.mass_flow", "turbine.flow"]),
        (WITH_CHROMATOGRAPH, 10, ["line.density", "orifice.base_flow"]),
        (STATED_FOR_THE_RIG, 10, ["line.density", "line.conversion"]),
        (example_text("pipe"), 25, ["main.velocity", "main.friction_factor", "main.flow", "probe.flow"]),
    ],
    ids=["gas at its peak", "gas at its lowest", "live composition", "the rig's conditions", "pipe"],
)
def test_the_intervals_hold_the_truth(text, seconds, names):
    rig = parse_rig(text)
    simulation = Simulation(rig, seed=3, copies=COPIES)
    truth, found = (
        simulation.truth(seconds),
        Pipeline(rig.plan).evaluate(Readings.of(simulation.raw(seconds))),
    )
    for name in names:
        row = found.names.index(name)
        error = found.value[row] - rig.plan.units[name].from_si(truth[name])
        assert (found.quality[row] == GOOD).all()
        assert np.mean(np.abs(error) <= found.expanded[row]) > 0.92, name
        assert abs(np.mean(error / found.u[row])) < 0.2, name


@pytest.mark.parametrize(
    ("example", "name", "seconds"), [("gas", "orifice.base_flow", 120), ("pipe", "flow", 80)]
)
def test_a_cycle_has_a_stop_and_no_bad_flow(example, name, seconds):
    rig, times = parse_rig(example_text(example)), np.arange(0, seconds, 0.5)
    found = Pipeline(rig.plan).evaluate(Readings.of(Simulation(rig).raw(times), times))
    row = found.names.index(name)
    assert (found.quality[row] != BAD).all() and np.mean(found.quality[row] == GOOD) > 0.8
    assert (found.value[row] == 0).sum() > 10


@pytest.mark.parametrize(
    "keys",
    [
        'curve = { coefficients = [-17.5, 4.375], unit = "barg" }',
        'calibration = { tag = "PT-1", unit = "barg" }',
    ],
)
def test_the_line_has_a_pressure_whatever_its_transmitter_indicates(keys):
    current = f'[channels.loop]\nunit = "mA"\nrange = [3.8, 20.5]\n{keys}\n'
    rig = parse_rig(GAS.replace('pressure = "pressure"', 'pressure = "loop"') + current)
    assert 1e6 < Simulation(rig).truth(10)["loop"][0] < 7e6


def test_a_tagged_channel_is_simulated_in_the_unit_that_it_reads():
    channels = """
        [channels.loop]
        unit = "mA"
        range = [4, 20]
        calibration = { tag = "PT-1", unit = "barg" }
        [channels.probe]
        unit = "degC"
        calibration = { tag = "TT-1", unit = "K" }
        [channels.idle]
        unit = "degC"
        range = [0, 80]
        calibration = { tag = "TT-2", unit = "K" }
    """
    text = GAS.replace('= "pressure"', '= "loop"').replace('= "temperature"', '= "probe"')
    assert Simulation(parse_rig(text + channels)).raw(0)[-3:, 0] == pytest.approx([12, 25, 40])


def test_a_total_over_a_whole_cycle_holds_the_truth():
    rig, times = parse_rig(GAS), np.arange(0, 120.1, 0.5)
    simulation = Simulation(rig, seed=1)
    found = Pipeline(rig.plan).evaluate(Readings.of(simulation.raw(times), times))
    row, true = found.names.index("volume"), np.trapezoid(simulation.truth(times)["orifice.base_flow"], times)
    assert abs(found.value[row, -1] - true) < found.expanded[row, -1] < 0.01 * true
