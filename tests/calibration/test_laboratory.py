"""Stations, people and approval."""

import json

import pytest
from PIL import Image
from pytest import approx

from rigfuse.calibration.in_force import CurvesInForce
from rigfuse.fusion import Pipeline
from rigfuse.reports.certificate import certificate_html
from support.calibration import rows_of, values


@pytest.mark.parametrize(
    ("second", "path"),
    [
        ("--network NE --company B", "B / Gate"),
        ("--network SE --company B", "B/SE/Gate"),
        ("--network NE --company A --new", "NE / Gate"),
    ],
)
def test_a_second_station_of_one_name_takes_over_nothing(bench, second, path):
    bench.ok("station", "Gate", "--network", "SE", "--company", "A")
    bench.instrument("TT-1", "--station", "Gate")
    bench.ok("station", "Gate", *second.split())
    assert "more than one station" in bench.refused("instrument", "TT-1", "--station", "Gate")
    bench.instrument("TT-2", "--station", path)
    bench.record()
    bench.record(tag="TT-2")
    assert bench.report(1).station.path == "A / SE / Gate"
    assert bench.report(2).station.path == "{3} / {1} / Gate".format(*second.split())
    assert bench.ok("sheet", "--station", path, "-o", bench.folder).strip().endswith("TT-2.xlsx")


def test_a_move_is_said(bench):
    bench.ok("station", "Gate", "--network", "SE", "--company", "A")
    assert "moved from A / SE / Gate" in bench.ok("station", "Gate", "--network", "NE", "--company", "A")


@pytest.fixture
def approving(bench):
    bench.ok("laboratory", "--name", "Lab", "--approval")
    bench.ok("person", "Authoriser 1", "--role", "authoriser", "--title", "Technical manager")
    bench.ok("person", "Operator 1", "--role", "operator")
    return bench


def test_a_curve_is_not_in_force_until_it_is_approved(approving):
    bench, pipeline = approving, Pipeline(approving.rig.plan)
    (following := CurvesInForce(bench.rig)).refresh(pipeline)
    assert "not in force until" in bench.record(rows_of(lambda t: t + 1))
    assert not following.refresh(pipeline) and bench.value(20)["flags"] == ["uncalibrated"]
    assert "Not valid: awaiting approval" in certificate_html(bench.rig, 1)
    assert "not an authoriser" in bench.refused("approve", 1, "--by", "Operator 1")

    bench.ok("approve", 1, "--by", "Authoriser 1")
    assert following.refresh(pipeline) and values(bench.rig, pipeline, 20)[0]["t"]["value"] == approx(19)
    page = certificate_html(bench.rig, 1)
    assert "Technical manager" in page and "awaiting" not in page
    assert "not awaiting" in bench.refused("approve", 1, "--by", "Authoriser 1")


def test_a_superseded_curve_serves_until_its_successor_is_approved(approving):
    bench = approving
    bench.record(rows_of(lambda t: t + 1))
    bench.ok("approve", 1, "--by", "Authoriser 1")
    bench.record(rows_of(lambda t: t + 2), "--supersedes", 1, "--reason", "a slip")
    bench.record(rows_of(lambda t: t + 3), date="2025-06-01")
    bench.ok("withdraw", 3, "--reason", "rejected")
    assert "not awaiting" in bench.refused("approve", 3, "--by", "Authoriser 1")
    assert bench.value(20)["value"] == approx(19)
    bench.ok("approve", 2, "--by", "Authoriser 1")
    assert bench.value(20)["value"] == approx(18)
    states = [row["state"] for row in json.loads(bench.ok("history", "TT-1", "--json"))]
    assert states == ["superseded by 2: a slip", "in force", "withdrawn: rejected"]


def test_what_the_laboratory_refuses(approving, tmp_path):
    bench = approving
    (tmp_path / "a.png").write_text("<svg/>")
    Image.new("1", (5000, 10)).save(tmp_path / "wide.png")
    assert "not a PNG or JPEG" in bench.refused("laboratory", "--logo", tmp_path / "a.png")
    assert "4000 pixels" in bench.refused("laboratory", "--logo", tmp_path / "wide.png")
    assert "--prefix" in bench.refused("laboratory", "--prefix", '";}')
    assert "not a customer" in bench.refused("instrument", "TT-1", "--customer", "Nobody")
    assert "line 7: " in bench.refused("record", bench.sheet(authoriser="Operator 1"))
    assert "when it is approved" in bench.refused("record", bench.sheet(), "--from", "2025-04-01")


def test_sheets_of_one_command_show_drift_though_none_is_in_force(approving):
    sheets = [
        approving.sheet(rows_of(lambda t: t), date="2023-01-01"),
        approving.sheet(rows_of(lambda t: t + 0.2), date="2024-01-01"),
    ]
    assert "U when due" in approving.ok("record", *sheets, "--dry-run")
    approving.ok("record", *sheets)
    assert approving.report(2).drift.rate == approx(0.2 / 365 * 365.25)


def test_the_day_on_which_drift_reaches_the_tolerance(bench):
    bench.instrument("TT-1", "--tolerance", 0.5)
    bench.record(rows_of(lambda t: t), date="2023-01-01")
    bench.record(rows_of(lambda t: t - 0.01 * (t - 10), lambda t: t + 0.1), date="2024-01-01")
    # The top of the range falls by 0.2 in 365 days, and is 0.6 above the lower limit: 1095 days.
    assert "expected to be reached on 2026-12-31" in bench.ok("history", "TT-1")
    bench.ok("history", "TT-1", "--plot", plot := bench.folder / "h.svg", "--language", "pt-BR")
    assert "31/12/2026" in plot.read_text() and "-0,2 °C" in plot.read_text()
