from decimal import Decimal

import GTC
import numpy as np
import pytest

from rigfuse.config import Readings, load_rig, parse_rig
from rigfuse.config.rigs import example_text
from rigfuse.fusion import Pipeline
from rigfuse.simulators import Simulation
from support import DATA
from support.rigs import evaluate

REFERENCE = DATA / "holdup_reference.toml"
CASE_A = {"liquid": 1500, "water": 610, "water_u": 30, "p1": 1305, "p2": 1298}
CASE_B = {"liquid": 1700, "p1": 1350, "p2": 1346}
HEADLINE = ["water_height", "void_fraction", "liquid_holdup", "water_holdup", "oil_holdup"]


@pytest.fixture(scope="module")
def rig():
    return load_rig(REFERENCE)


def to_its_digits(text):
    return pytest.approx(float(text), abs=0.51 * 10.0 ** Decimal(text).as_tuple().exponent)


@pytest.mark.parametrize(
    ("output", "a", "b"),
    [
        ("water_height", "606.14 23.80", "97.90 50.42"),
        ("void_fraction", "0.224405 0.000654", "0.120993 0.000688"),
        ("water_holdup", "0.31341 0.01231", "0.05062 0.02607"),
        ("oil_holdup", "0.46218 0.01235", "0.82838 0.02612"),
        ("classic.water_height", "602.2919 22.9715", "88.5913 41.7298"),
        ("classic.water_holdup", "0.311423 0.011879", "0.045807 0.021577"),
        ("classic.oil_holdup", "0.464172 0.011897", "0.833200 0.021588"),
        ("optical.water_holdup", "0.315408 0.015513", None),
        ("optical.oil_holdup", "0.460186 0.015522", None),
        ("mixed.water_holdup", "0.309958 0.019918", "0.050584 0.025414"),
        ("mixed.oil_holdup", "0.465637 0.019907", "0.828423 0.025404"),
    ],
)
def test_reference_cases(rig, output, a, b):
    for case, expected in ((CASE_A, a), (CASE_B, b)):
        got = evaluate(rig, **case)[f"column.{output}"]
        if expected is None:
            assert (got["quality"], got["value"], got["u"], got["expanded"]) == ("bad", None, None, None)
        else:
            assert [got["value"], got["u"]] == [to_its_digits(text) for text in expected.split()]
            assert got["expanded"] == pytest.approx(2 * got["u"], rel=1e-5)
            assert got["quality"] == "good"


def test_case_b_to_every_digit_against_gtc_and_the_matrix_formula(rig):
    liquid, taps = GTC.ureal(1700, 1), GTC.ureal(1934, 1)
    water, oil, air = GTC.ureal(998, 2), GTC.ureal(780, 5), GTC.ureal(1.19, 0.05)
    heights = [(GTC.ureal(p, 10) * water - (oil - air) * liquid) / (water - oil) for p in (1350, 1346)]
    weights = np.linalg.solve([[GTC.get_covariance(a, b) for a in heights] for b in heights], [1, 1])
    weights = (weights / weights.sum()).tolist()
    expected = (liquid - weights[0] * heights[0] - weights[1] * heights[1]) / taps
    got = evaluate(rig, **CASE_B)["column.oil_holdup"]
    assert (got["value"], got["u"]) == pytest.approx((expected.x, expected.u), rel=1e-12)


def test_a_saturated_head_is_left_out_and_widens_the_result(rig):
    both, one = (evaluate(rig, **CASE_A | {"p2": p2})["column.water_height"] for p2 in (1298, 2050))
    assert (one["quality"], one["flags"]) == ("good", ["missing:p2"])
    assert one["u"] > both["u"]


def test_a_wrong_head_is_excluded(rig):
    got = evaluate(rig, **CASE_A | {"p1": 1500})
    without = evaluate(rig, **CASE_A | {"p1": np.nan})["column.water_height"]
    assert (got["column.water_height"]["quality"], got["column.water_height"]["flags"]) == (
        "uncertain",
        ["excluded:p1"],
    )
    assert got["column.water_height"]["value"] == pytest.approx(without["value"])
    assert got["column.oil_holdup"]["quality"] == "uncertain"
    assert got["column.void_fraction"]["quality"] == "good"


@pytest.mark.parametrize(("wrong", "trusted"), [({"p1": 1500}, "optical"), ({"water": 100}, "mixed")])
def test_a_panel_method_that_uses_an_excluded_input_is_uncertain(rig, wrong, trusted):
    got = evaluate(rig, **CASE_A | wrong)
    for method in ("classic", "optical", "mixed"):
        assert got[f"column.{method}.oil_holdup"]["flags"] == ([] if method == trusted else ["inconsistent"])


@pytest.mark.parametrize(("head", "quality"), [(1710, "good"), (1800, "uncertain"), (1200, "uncertain")])
def test_more_water_than_liquid_or_less_than_none_is_flagged_beyond_the_uncertainty(rig, head, quality):
    got = evaluate(rig, liquid=1700, p1=head, p2=head)
    assert min(got["column.oil_holdup"]["value"], got["column.water_holdup"]["value"]) < 0
    assert (got["column.water_height"]["quality"], got["column.void_fraction"]["quality"]) == (
        quality,
        "good",
    )


def test_without_the_liquid_height_only_the_optical_water_height_is_left(rig):
    got = evaluate(rig, **CASE_A | {"liquid": np.nan})
    assert (got["column.water_height"]["value"], got["column.water_height"]["u"]) == pytest.approx((610, 30))
    assert got["column.classic.water_height"]["value"] == pytest.approx(610)
    assert {
        got[f"column.{name}"]["quality"] for name in ("void_fraction", "oil_holdup", "mixed.oil_holdup")
    } == {"bad"}


def test_with_no_water_reading_at_all_the_void_fraction_stands(rig):
    got = evaluate(rig, liquid=1500)
    assert got["column.void_fraction"]["quality"] == "good"
    for name in ("water_height", "classic.water_height", "mixed.water_holdup"):
        assert got[f"column.{name}"]["quality"] == "bad"
        assert "invalid" in got[f"column.{name}"]["flags"]


def test_heads_in_a_unit_of_pressure_are_divided_by_the_waters_weight():
    rig = parse_rig(REFERENCE.read_text().replace('"mm", u = 10, range = [0, 2000]', '"kPa", u = 0.1'))
    kpa = {name: CASE_B[name] * 998 * 9.80665e-6 for name in ("p1", "p2")}
    assert evaluate(rig, **CASE_B | kpa)["column.water_height"]["value"] == pytest.approx(97.90, abs=0.02)


@pytest.mark.parametrize(("unit", "scale"), [("mmCA", 1), ("mm c.a.", 1), ("cmH2O", 10), ("mca", 1000)])
def test_the_panel_takes_a_water_column_as_it_stands_and_the_headline_as_a_pressure(rig, unit, scale):
    text = REFERENCE.read_text().replace('"mm", u = 10, range = [0, 2000]', f'"{unit}", u = {10 / scale}')
    got = evaluate(parse_rig(text), liquid=1700, p1=1350 / scale, p2=1346 / scale)
    classic = got["column.classic.water_height"]
    assert [classic["value"], classic["u"]] == [to_its_digits("88.5913"), to_its_digits("41.7298")]
    assert got["column.mixed.oil_holdup"]["value"] == to_its_digits("0.828423")
    by_hand = (1348 * 1000 - (780 - 1.19) * 1700) / (998 - 780)
    assert got["column.water_height"]["value"] == pytest.approx(by_hand, abs=0.1)  # weights differ a little


def test_a_rig_without_a_detector_has_no_optical_method():
    got = evaluate(parse_rig(REFERENCE.read_text().replace('water_height = "water"\n', "")), **CASE_B)
    assert (got["column.water_height"]["value"], got["column.water_height"]["flags"]) == (
        to_its_digits("97.90"),
        [],
    )
    assert got["column.optical.oil_holdup"]["quality"] == "bad"


def test_swapped_densities_give_no_height():
    got = evaluate(parse_rig(REFERENCE.read_text().replace("value = 780", "value = 1100")), **CASE_B)
    assert got["column.water_height"]["quality"] == "bad"


def test_a_block_gives_what_its_scans_give_one_by_one():
    rig = parse_rig(example_text("holdup"))
    raw = Simulation(rig, seed=3).raw(np.arange(0, 60, 0.5))
    raw[0, ::7] += 300
    raw[2, ::11] = np.nan
    readings, pipeline = Readings.of(raw), Pipeline(rig.plan)
    block = pipeline.evaluate(readings)
    assert set(block.quality.flat) == {0, 1, 2}
    for i in range(len(readings)):
        single = pipeline.evaluate(readings[i : i + 1])
        np.testing.assert_allclose(single.numbers[:, :, 0], block.numbers[:, :, i], rtol=1e-11)
        assert single.flags_at(0) == block.flags_at(i)


@pytest.mark.parametrize(
    "text", [REFERENCE.read_text(), example_text("holdup")], ids=["reference", "example"]
)
@pytest.mark.parametrize(("optical", "start", "end"), [("good", -15, 26), ("poor", 29, 31), ("none", 32, 35)])
def test_intervals_hold_the_truth_of_rigs_with_their_own_biases(text, optical, start, end):
    rig, count = parse_rig(text), 40_000
    simulation = Simulation(rig, seed=1, copies=count)
    seconds = np.linspace(start, end, count)
    truth = simulation.truth(seconds)
    results = Pipeline(rig.plan).evaluate(Readings.of(simulation.raw(seconds)))

    reported = results.value[results.names.index("water_u")]
    assert {"good": reported < 3, "poor": reported > 30, "none": np.isnan(reported)}[optical].all()
    for output in HEADLINE:
        name = f"column.{output}"
        row = results.names.index(name)
        held = np.abs(results.value[row] - rig.plan.units[name].from_si(truth[name])) <= results.expanded[row]
        print(f"{optical} {output}: {held.mean():.2%}")
        assert 0.945 <= held.mean() <= 0.965, name
    if optical == "none":
        row = results.names.index("column.classic.water_height")
        held = np.abs(results.value[row] - 1000 * truth["column.water_height"]) <= results.expanded[row]
        print(f"classic: {held.mean():.2%}")
        assert held.mean() < 0.945 or rig.name != "reference"


def test_the_example_holds_the_truth_in_a_column_that_is_30_k_warmer():
    rig = parse_rig(example_text("holdup"))
    simulation = Simulation(rig, seed=1, copies=4000)
    truth, raw = simulation.truth(140), simulation.raw(140)
    assert truth["temperature"] == pytest.approx(321, abs=2)
    raw[rig.rows["water"]] = np.nan  # the heads alone, which lean on the densities
    results = Pipeline(rig.plan).evaluate(Readings.of(raw))
    row = results.names.index("column.water_holdup")
    held = np.abs(results.value[row] - truth["column.water_holdup"]) < results.expanded[row]
    assert 0.94 < held.mean() < 0.975


def test_an_input_with_no_uncertainty_does_not_make_an_exact_height():
    rig = parse_rig(REFERENCE.read_text().replace(', u_from = "water_u"', ""), "rig.toml")
    values = evaluate(rig, **CASE_A)
    for output in ("water_height", "water_holdup", "oil_holdup"):
        assert values[f"column.{output}"]["flags"] == ["zero_uncertainty"]
    assert values["column.void_fraction"]["quality"] == "good"
