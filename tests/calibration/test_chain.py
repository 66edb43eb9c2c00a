"""Standards: their corrections, those calibrated here, meters and baths."""

import math

import numpy as np
import pytest
from GTC import type_a, ureal
from pytest import approx

from support.calibration import CHANNEL, HEADER, Bench, rows_of


def pt100(t):
    return 100.02 * (1 + 3.911e-3 * t - 5.9e-7 * t * t)


@pytest.mark.parametrize(
    "table", ["reading,correction\n5,0.1\n35,0.4\n", "leitura [K];erro [mK]\n278,15;-100\n308,15;-400\n"]
)
def test_a_standards_corrections_are_applied(bench, table):
    (file := bench.folder / "c.csv").write_text(table)
    bench.standard("REF", "degC", 0.06, "--corrections", file)
    bench.record(rows_of(lambda t: t))
    assert [bench.value(t)["value"] for t in (10, 20)] == approx([10.15, 20.25])
    assert bench.report().found.readings[0].as_read == (10, 10)


def test_corrections_are_never_extrapolated_nor_taken_from_true_values(bench):
    (file := bench.folder / "c.csv").write_text("reading,correction\n5,0.1\n20,0.4\n")
    bench.standard("REF", "degC", 0.06, "--corrections", file)
    assert "REF is certified from 5 to 20.4" in bench.refused("record", bench.sheet())
    file.write_text("reading,correction\n5,5.1\n20,20.4\n")
    usual = [
        "--unit",
        "degC",
        "--expanded",
        "1",
        "--certificate",
        "C",
        "--date",
        "2020-01-01",
        "--expires",
        "2099-01-01",
    ]
    assert "not the true value" in bench.refused("standard", "X", *usual, "--corrections", file)


def test_a_working_standard_passes_on_its_curve_and_its_correlated_errors(tmp_path):
    both = '[channels.w]\nunit = "degC"\ncalibration = "WORK"\n'
    both += '[models.gap]\nkind = "formula"\nexpression = "t - w"\n'
    bench = Bench(tmp_path, CHANNEL + both)
    bench.instrument("WORK", "--resolution", 0.1, "--drift", 1e-9)
    bench.record(rows_of(lambda t: t + 0.5), tag="WORK")
    rows = [[at, way, t + 0.5, shown] for at, way, t, shown in rows_of(lambda t: t - 0.2)]
    bench.record(rows, reference_standards="WORK")

    levels = [10, 15, 20, 25, 30]
    work, own = (math.sqrt((a**2 + b**2) / 12) for a, b in ((0.1, 0.0001), (0.01, 0.1)))
    lines = [type_a.line_fit_wls(levels, levels, 5 * [u]).a_b for u in (work, own)]
    first, second = (a + b * 12 for a, b in lines)
    assert bench.value([11.8, 12.5])["value"] == approx(12)
    assert bench.value([11.8, 12.5])["u"] == approx((first + second + ureal(0, 0.03)).u, rel=1e-6)
    assert bench.value([11.8, 12.5], name="gap")["u"] == approx(second.u, rel=1e-6)
    assert [each.name for each in bench.report(2).standards[0].rests_on] == ["REF"]
    assert "rest on a withdrawn one of WORK: 2" in bench.ok("withdraw", 1, "--reason", "a slip")
    assert "WORK had no calibration in date" in bench.refused(
        "record", bench.sheet(reference_standards="WORK")
    )


@pytest.fixture
def platinum(bench):
    bench.ok(
        "instrument",
        "PRT",
        *["--serial", "007", "--cvd", "100", "--range", "0", "100", "--resolution", "0.00001"],
    )
    assert "Warning: No meter of the ohm" in bench.record(
        rows_of(pt100, low=0, high=100), tag="PRT", due="2026-01-01"
    )
    return bench


def test_a_platinum_thermometer_is_read_in_ohms_with_its_bridge(platinum):
    bench, ohms = platinum, [*HEADER[:2], "reference [ohm]", "indication"]
    rows = [[at, way, pt100(t), shown] for at, way, t, shown in rows_of(lambda t: t + 0.3)]
    assert "no standard here has a curve" in bench.refused("record", bench.sheet(rows, ohms))
    assert "PRT had no calibration" in bench.refused(
        "record", bench.sheet(rows, ohms, reference_standards="PRT", date="2026-01-02")
    )
    bench.standard("BRIDGE", "mohm", 20)
    bench.ok("record", bench.sheet(rows, ohms, reference_standards="PRT BRIDGE"))
    value, by_bridge = bench.value(20.3), 0.01 / (100.02 * (3.911e-3 - 40 * 5.9e-7))
    assert value["value"] == approx(20, abs=1e-6)
    assert value["u"] == approx(math.sqrt(0.03**2 + by_bridge**2 + 0.01**2 / 12 / 5), rel=1e-3)


def in_ohms(bench):
    rows = [[at, way, pt100(t), shown] for at, way, t, shown in rows_of(lambda t: t)]
    return bench.sheet(rows, [*HEADER[:2], "reference [ohm]", "indication"], reference_standards="PRT BRIDGE")


def test_a_bridges_corrections_are_never_extrapolated(platinum):
    (file := platinum.folder / "c.csv").write_text("reading,correction\n10,0.001\n100,0.01\n")
    platinum.standard("BRIDGE", "ohm", 0.001, "--corrections", file)
    assert "BRIDGE is certified from 10 to 100.01 ohm" in platinum.refused("record", in_ohms(platinum))


def test_a_bridges_resolution_is_that_of_the_references(platinum):
    platinum.standard("BRIDGE", "mohm", 1, "--resolution", 100)
    platinum.ok("record", in_ohms(platinum))
    step = 0.1 / (100.02 * (3.911e-3 - 60 * 5.9e-7))  # at 30 °C, where the thermometer is least sensitive
    assert platinum.report(2).found.levels[2].u == approx(math.hypot(step, 0.01) / 12**0.5, rel=1e-3)


def test_one_error_that_comes_by_two_ways_is_counted_as_one(platinum):
    platinum.record(rows_of(lambda t: t), reference_standards="PRT REF")
    assert platinum.value(20)["u"] == approx(0.06, rel=1e-3)
    assert platinum.report(2).found.levels[2].expanded == approx(0.12, rel=2e-3)


def test_an_electrical_output_must_name_its_meter(bench):
    bench.instrument("TT-2", "--indication-unit", "mA", "--indication-range", 4, 20)
    bench.standard("DMM", "mA", 0.02)
    rows = rows_of(lambda t: 4 + 0.8 * (t - 10))
    assert "name the meter that read the mA" in bench.refused("record", bench.sheet(rows, tag="TT-2"))
    for answer in ({"indication_standards": "none"}, {"scope": "loop"}, {"indication_standards": "DMM"}):
        assert "Warning" not in bench.record(rows, "--dry-run", tag="TT-2", **answer)
    bench.ok("sheet", "TT-2", "--standard", "DMM", "--standard", "REF", "-o", sheet := bench.folder / "s.csv")
    assert "reference standards,REF\nindication standards,DMM" in sheet.read_text()


def test_an_indication_is_no_finer_than_its_meter(bench):
    bench.instrument("TT-2", "--indication-unit", "mA", "--indication-range", 4, 20, "--resolution", 0.0001)
    bench.standard("DMM", "uA", 1, "--resolution", 20)
    bench.record(rows_of(lambda t: 4 + 0.8 * (t - 10)), tag="TT-2", indication_standards="DMM")
    assert bench.report().found.levels[2].u == approx(0.02 / 0.8 / 12**0.5, rel=1e-3)


def test_a_baths_gradients_are_between_its_sensors_means(bench):
    swing = np.array([-0.01, 0, 0.01, 0])
    sensors = {"radial": (0, 0.002, 0.004), "axial": (0, 0.006), "stability": (0, 0.05)}
    lines = [f"{t},s{i},{20 + at + s:.4f}" for t in sensors for i, at in enumerate(sensors[t]) for s in swing]
    (survey := bench.folder / "survey.csv").write_text("\n".join(["term,sensor,reading", *lines, ""]))
    bench.ok("bath", "B-1", survey, "--u", 0, "--date", "2025-01-01", "--expires", "2026-01-01")
    assert "Warning: B-1 was surveyed from 19.99 to 20.06 degC" in bench.record(bath="B-1")
    assert list(bench.report().standards[1].survey.values()) == approx(
        np.array([0.004, 0.006, 0.02]) / 12**0.5
    )


def test_a_gauge_standards_curve_is_applied_unless_the_references_are_absolute(tmp_path):
    bench = Bench(tmp_path, '[channels.t]\nunit = "bar"\ncalibration = "TT-1"\n', stocked=False)
    bench.standard("REF", "barg", 0.001)
    bench.standard("BARO", "hPa", 1)
    bench.instrument("WORK", "--unit", "barg")
    bench.record(rows_of(lambda p: p + 0.5), tag="WORK")
    bench.instrument("TT-1", "--unit", "bar")
    rows = [[at, way, p + 0.5, shown] for at, way, p, shown in rows_of(lambda p: p)]
    bench.record(rows, reference_standards="WORK")
    assert bench.value(20)["value"] == approx(20)
    sheet = bench.sheet(rows, reference_standards="WORK BARO", date="2025-04-01")
    assert "mix gauge pressure with absolute" in bench.refused("record", sheet)
