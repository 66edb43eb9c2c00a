"""`init --from`, and the public recordings through the rigs that it drafts."""

import csv
import json
import re

import numpy as np
import pytest
from nptdms import TdmsFile

from rigfuse.config import load_rig
from support import public_data
from support.processes import rigfuse


def drafted(folder, recording, *options):
    """The draft's channels, and the recording's scans through it."""
    rig = folder / "rig.toml"
    for command in (["init", "--from", recording, "-o", rig, *options], ["check", rig]):
        assert (done := rigfuse(*command)).status == 0, done.err
    done = rigfuse("replay", rig, recording, "--format", "jsonl", *options)
    assert done.status == 0, done.err
    return load_rig(rig), [json.loads(line) for line in done.out.splitlines()]


def values_of(scans):
    return [[value["value"] for value in scan["values"].values()] for scan in scans]


def test_a_draft_from_awkward_names(tmp_path):
    text = 'Data;Hora;Pressão (kgf/cm2);"2"" valve\\";T;T;Q [sl/min];流量;;obs\n'
    text += "".join(f"03/04/2026;10:00:0{2 * i};1,5;2;3;4;5;6;7;ok\n" for i in range(3))
    (tmp_path / "ensaio 1.csv").write_text(text, "utf-8")
    rig, scans = drafted(tmp_path, tmp_path / "ensaio 1.csv", "--date-order", "day-first")
    assert (rig.name, rig.period, rig.channels["pressao"].unit.text) == ("ensaio_1", 2, "kgf/cm2")
    assert values_of(scans) == [[1.5, 2, 3, 4, 5, 6, 7]] * 3 and scans[0]["time"].startswith("2026-04-03T10")


@pytest.mark.parametrize("arguments", [[], ["holdup", "--from", "run.csv"]])
def test_it_needs_an_example_or_a_recording(arguments):
    assert rigfuse("init", *arguments, "-o", "-").status == 2


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("multi_time_column", "2016-08-23T10:45:47.035256", "47.035295"),
        ("short", "2013-02-19T09:51:40.727189", "40.727541"),
        ("with_comments", "2020-08-07T09:47:02.101084", "11.824359"),
        ("with_empty_fields", "2016-08-11T15:37:48.375000", "48.381000"),
    ],
)
def test_public_lvm(tmp_path, name, first, last):
    path = public_data(f"lvm/{name}.lvm")
    text = path.read_text("latin-1")
    header, *rows = [line.split("\t") for line in text[text.index("\nX_Value") :].strip("\n").split("\n")]
    expected = [
        [
            float(c.replace(",", "."))
            for n, c in zip(header, row, strict=False)
            if c and n not in ("X_Value", "Comment")
        ]
        for row in rows
    ]
    _, scans = drafted(tmp_path, path)
    assert values_of(scans) == expected
    assert (scans[0]["time"], scans[-1]["time"][-10:]) == (first + "Z", last + "Z")


@pytest.mark.parametrize("name", ["Digital_Input", "raw1", "raw_timestamps"])
def test_public_tdms(tmp_path, name):
    path = public_data(f"tdms/{name}.tdms")
    channels = TdmsFile.read(path).groups()[0].channels()
    _, scans = drafted(tmp_path, path)
    assert values_of(scans) == np.array([channel[:] for channel in channels]).T.tolist()
    times = np.array([scan["time"][:-1] for scan in scans], "datetime64[us]")
    wave = channels[0].properties
    seconds = (times - wave["wf_start_time"]) / np.timedelta64(1, "s")
    assert seconds == pytest.approx(np.arange(len(times)) * wave["wf_increment"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "separator", "skipped"),
    [("gaslift_rig", ",", 1), ("skab_valve1_0", ";", 1), ("stanton_pipe17", ",", 0)],
)
def test_public_rigs(tmp_path, name, separator, skipped):
    path = public_data(f"rigs/{name}.csv")
    _, *rows = csv.reader(path.read_text().splitlines(), delimiter=separator)
    assert values_of(drafted(tmp_path, path)[1]) == [list(map(float, row[skipped:])) for row in rows]


def test_public_geiger_log(tmp_path):
    path = public_data("gamma/geiger_high.log")
    rows = re.findall(r"^ +(\d+),(\S+) (\S+), +(\d+)$", path.read_text(), re.M)
    _, scans = drafted(tmp_path, path)
    assert len(rows) == 6564 and values_of(scans) == [[float(row[0]), float(row[3])] for row in rows]
    assert [scan["time"] for scan in scans] == [f"{row[1]}T{row[2]}.000000Z" for row in rows]


def test_cells_that_a_spreadsheet_shows_as_percentages(tmp_path):
    recording, rig = tmp_path / "run.csv", tmp_path / "rig.toml"
    recording.write_text("tempo;abertura\n0;12,5%\n1;13,0%\n")
    rigfuse("init", "--from", recording, "-o", rig)
    header, first, _ = rigfuse("replay", rig, recording).out.splitlines()
    assert (header.split(",")[2], first.split(",")[2]) == ("abertura [%]", "12.5")
