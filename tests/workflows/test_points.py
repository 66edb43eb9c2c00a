"""Test points: their means and uncertainties, their verdicts, and their files."""

import csv
import io
import json
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy.signal import lfilter

from rigfuse.config import InputError
from rigfuse.workflows import logbook, points
from rigfuse.workflows.noise import noise
from rigfuse.workflows.stretch import Span
from support import public_data
from support.experiments import HEAD, P, Past
from support.processes import rigfuse

MARKUP = r"=1+1 <b>&\input{x}%"


def table(*args):
    done = rigfuse("points", *args, "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def recording(folder, values, body=P):
    (folder / "rig.toml").write_text(HEAD + body)
    (folder / "run.csv").write_text("t [s],p\n" + "".join(f"{i},{x}\n" for i, x in enumerate(values)))
    return folder / "rig.toml", folder / "run.csv"


@pytest.fixture
def past(tmp_path):
    """Two points of 100 readings, at 100 and 150 kPa."""
    past = Past(tmp_path)
    logbook.start(past.rig, "Run 1", at=past.time)
    for level, labels in ((100.0, {"valve": "10 %", "who": MARKUP}), (150.0, {"valve": "35,5 %"})):
        points.add(past.rig, past.scans(np.full(100, level)), labels=labels)
    return past


def test_only_the_random_part_falls_and_a_difference_loses_what_is_shared(past):
    first, second = (point["values"]["p"] for point in table(past.path))
    assert (first["value"], first["u_random"], first["u_systematic"]) == pytest.approx((100, 0.1, 17**0.5))
    assert (second["quality"], second["readings"]) == ("good", 100)
    (less,) = table(past.path, "--minus", "P1")
    p = less["values"]["p"]
    assert (p["value"], p["u_random"], p["u_systematic"]) == pytest.approx((50, 0.02**0.5, 0.5))


def test_a_difference_of_temperatures_has_no_offset(tmp_path):
    files = recording(tmp_path, [20] * 30 + [25] * 30, '[channels.p]\nunit = "degC"\nu = 0.5')
    (less,) = table(*files, "--window", 0, 30, "--window", 30, 60, "--minus", "P1")
    assert (less["values"]["p"]["value"], less["values"]["p"]["u"]) == pytest.approx((5, 0))


def test_a_window_has_its_start_and_not_its_end(tmp_path):
    (point,) = table(*recording(tmp_path, range(100)), "--window", 10, "0,5 min")
    assert (point["from"], point["to"], point["steady"]) == (10, 30, False)
    assert point["values"]["p"]["value"] == pytest.approx(19.5)
    assert (point["values"]["p"]["quality"], point["values"]["p"]["flags"]) == ("uncertain", ["unsteady"])


@pytest.mark.parametrize(("r", "stated"), [(0.0, 1), (0.6, 1), (0.9, 1), (0.8, 0.3)])
def test_intervals_hold_the_truth_with_coloured_noise(tmp_path, r, stated):
    """The noise is all there is, its correlation is not stated, and the level moves between points."""
    rng, count, length = np.random.default_rng(5), 150, 200
    levels = rng.uniform(50, 150, count)
    coloured = lfilter([math.sqrt(1 - r * r)], [1, -r], rng.normal(size=count * length))
    body = f'[channels.p]\nunit = "kPa"\nu = {stated}\neffect = "random"'
    files = recording(tmp_path, levels.repeat(length) + coloured, body)
    found = table(*files, *(x for i in range(count) for x in ("--window", i * length, (i + 1) * length)))
    value, expanded = (
        np.array([point["values"]["p"][key] for point in found]) for key in ("value", "expanded")
    )
    print(r, stated, np.mean(abs(value - levels) <= expanded), np.median(expanded))
    assert np.mean(abs(value - levels) <= expanded) >= 0.91
    assert np.median(expanded) < 1.5 * 2 * math.sqrt((1 + r) / (1 - r) / length)
    assert np.mean([point["steady"] for point in found]) > 0.93


def test_each_point_has_the_rig_file_of_its_time_unless_it_is_reprocessed(past):
    past.edit('unit = "kPa"', 'unit = "kPa"\nscale = 2')
    before = past.time
    points.add(past.rig, span := past.scans(np.full(60, 100.0)))
    points.add(past.rig, Span(before - 30 * 10**6, span.end))
    found = {point["name"]: point["values"]["p"] for point in table(past.path)}
    assert [found[name]["value"] for name in ("P1", "P2", "P3")] == pytest.approx([100, 150, 200])
    assert {"rig_changed", "incomplete"} <= set(found["P4"]["flags"])
    for scaling, value, flags in (
        ((), 200, ["rig_changed"]),
        (("--scaling", "corrected"), 200, []),
        (("--scaling", "recorded"), 100, []),
    ):
        old, _, new, _ = sorted(table(past.path, "--reprocess", *scaling), key=lambda point: point["name"])
        old, new = old["values"]["p"], new["values"]["p"]
        assert (old["value"], old["flags"]) == (pytest.approx(value), flags)
        assert (new["value"], new["quality"]) == (pytest.approx(200), "good")


def test_noise_is_in_the_scale_that_the_readings_had(past):
    start = past.scans(past.noisy(100, 600)).start
    past.edit('unit = "kPa"', 'unit = "Pa"')
    found = noise(past.rig, from_=start)
    assert found.channels[0].found.noise == pytest.approx(1000, rel=0.1) and "was raw" in found.remarks[0]


def test_a_range_is_in_the_zone_that_is_given(past):
    second = datetime.fromtimestamp(past.time / 1e6 - 100, UTC) - timedelta(hours=3)
    found = table(past.path, "--from", f"{second:%Y-%m-%dT%H:%M:%S}", "--time-zone=-03:00")
    assert [point["name"] for point in found] == ["P2"]


def test_a_table_is_not_written_over_the_journal_or_under_a_wrong_ending(past, tmp_path):
    journal = next(past.rig.state_dir.glob("journal.sqlite*"))
    for output, cause in ((journal, "stored data"), (tmp_path / "t.xls", "cannot be .xls")):
        assert cause in rigfuse("points", past.path, "-o", output).err


def test_a_point_with_no_readings_is_bad_and_not_steady(past):
    points.add(past.rig, past.scans(np.full(30, np.nan)))
    last = table(past.path)[-1]
    assert (last["steady"], last["values"]["p"]["value"], last["values"]["p"]["quality"]) == (
        False,
        None,
        "bad",
    )
    for format in ("csv", "latex"):
        assert "nan" not in rigfuse("points", past.path, "--format", format).out.lower()


def test_a_total_has_no_mean(tmp_path):
    body = '[channels.p]\nunit = "l/s"\n[models.sum]\nkind = "total"\ninput = "p"\nunit = "l"'
    args = *recording(tmp_path, [1] * 40, body), "--window", 0, 40
    assert list(table(*args)[0]["values"]) == ["p"]
    assert "running total" in rigfuse("points", *args, "--value", "sum").err


def test_files_are_rounded_and_text_stays_text(past, tmp_path):
    text = rigfuse("points", past.path, "--output-decimal", "comma").out
    row = next(csv.DictReader(io.StringIO(text), delimiter=";"))
    assert [row[f"p{part} [kPa]"] for part in ("", ".expanded", ".u_random")] == ["100,0", "8,2", "0,10"]
    assert row["who"] == f"'{MARKUP}"

    latex = rigfuse("points", past.path, "--format", "latex").out
    assert (
        r"P1 & 10 \% & =1+1 \textless{}b\textgreater{}\&\textbackslash{}input\{x\}\% & $100.0 \pm 8.2$"
        in latex
    )
    assert (
        r"$100{,}0 \pm 8{,}2$" in rigfuse("points", past.path, "--format", "latex", "--language", "pt-BR").out
    )

    assert (
        rigfuse(
            "points", past.path, "-o", tmp_path / "t.xlsx", "--plot", tmp_path / "p.svg", "--x", "valve"
        ).status
        == 0
    )
    cells = dict(zip(*list(openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0].rows)[:2], strict=True))
    cells = {head.value: cell for head, cell in cells.items()}
    assert (cells["who"].value, cells["who"].data_type) == (MARKUP, "s")
    assert (cells["p.expanded [kPa]"].value, cells["p [kPa]"].number_format) == (8.2, "0.0")
    assert "valve [%]" in (tmp_path / "p.svg").read_text()

    assert rigfuse("experiment", "report", past.path, "-o", tmp_path / "r.html").status == 0
    report = (tmp_path / "r.html").read_text()
    assert "100.0 ± 8.2" in report and "<b>" not in report and "&lt;b&gt;" in report


def test_points_are_corrected_and_withdrawn_by_new_entries(past):
    first, second = (point["id"] for point in table(past.path))
    assert "already a point" in rigfuse("point", past.path, "--corrects", first, "--name", "P2").err
    assert (
        rigfuse("point", past.path, "--corrects", first, "--name", "shut", "--label", "valve=0").status == 0
    )
    assert rigfuse("point", past.path, "--withdraw", second).status == 0
    assert [(point["name"], point["labels"]) for point in table(past.path)] == [("shut", {"valve": "0"})]
    assert "Point P2" in rigfuse("experiment", "log", past.path, "--all").out
    with pytest.raises(InputError, match="no scans in that time"):
        points.add(past.rig, Span(0, 10**6))


GASLIFT = {"q1": "FI-101 [l/min]", "q2": "FI-102 [l/min]", "q3": "FI-103 [l/min]"}
VALVES = {"v1": "CV-101 current [A]", "v3": "CV-103 current [A]"}


@pytest.mark.parametrize(
    ("columns", "plateaus"),
    [
        # Its valves' currents ramp from 329 s to 718 s, and from 791 s to 1,021 s.
        (GASLIFT | VALVES, [(0, 331), (716, 793), (1018, 1222)]),
        # A flow follows its valve only once that has closed enough to matter.
        (GASLIFT, [(0, 500), (700, 840), (1018, 1222)]),
    ],
)
def test_points_found_in_a_real_recording_lie_in_its_plateaus(tmp_path, columns, plateaus):
    body = "".join(
        f'[channels.{name}]\ncolumn = "{column}"\nunit = "{column.split()[-1][1:-1]}"\nu = "1% of reading"\n'
        for name, column in columns.items()
    )
    (tmp_path / "rig.toml").write_text(HEAD + body)
    found = table(tmp_path / "rig.toml", public_data("rigs/gaslift_rig.csv"), "--find")
    print([(p["from"], p["to"]) for p in found])
    homes = [next(each for each in plateaus if each[0] <= p["from"] < p["to"] <= each[1]) for p in found]
    assert set(homes) == set(plateaus) and all(point["steady"] for point in found)


def test_a_window_ends_at_a_change_of_profile_or_of_atmosphere(tmp_path):
    profile = 'format = 1\ndevice = { driver = "modbus" }\n[variables.v]\naddress = 0\ntype = "uint16"\n'
    (tmp_path / "own.toml").write_text(profile + 'unit = "kPa(g)"\n')
    body = """
        devices.d = { profile = "own.toml", url = "tcp://127.0.0.1:9" }
        channels.p = { device = "d", variable = "v", u = 1 }
        models.whole = { kind = "formula", expression = "p", unit = "kPa(a)" }
    """
    past = Past(tmp_path, HEAD + 'atmosphere = "100 kPa"', head=body)
    first = past.scans(np.full(30, 10.0))
    (tmp_path / "own.toml").write_text(profile + 'unit = "kPa(g)"\nscale = 2\n')
    second = past.scans(np.full(30, 10.0))
    past.edit("100 kPa", "90 kPa")
    third = past.scans(np.full(30, 10.0))
    points.add(past.rig, Span(first.start, second.end))
    points.add(past.rig, Span(second.start, third.end))
    found = [point["values"]["whole"] for point in table(past.path)]
    assert [(each["readings"], "rig_changed" in each["flags"]) for each in found] == [(30, True)] * 2
    assert [each["value"] for each in found] == pytest.approx([120, 110])
