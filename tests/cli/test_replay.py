import csv
import json
import re

import numpy as np
import pytest

from support import DATA
from support.processes import rigfuse
from support.subscriber import Subscriber
from support.waiting import wait_for

RIG = DATA / "holdup_reference.toml"
HEADER = "time,p1,p2,liquid,water,water_u\n"
CASES = HEADER + "2026-12-20T10:00:00.1Z,1305,1298,1500,610,30\n2026-12-20T07:00:01-03:00,1350,1346,1700,,\n"


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "run.csv").write_text(CASES)
    return tmp_path / "run.csv"


def scans(*args):
    done = rigfuse("replay", *args, "--format", "jsonl")
    assert done.status == 0, done.err
    return [json.loads(line) for line in done.out.splitlines()]


def test_json_lines(recording):
    a, b = scans(RIG, recording)
    assert [(scan["rig"], scan["seq"], scan["time"]) for scan in (a, b)] == [
        ("reference", 1, "2026-12-20T10:00:00.100000Z"),
        ("reference", 2, "2026-12-20T10:00:01.000000Z"),
    ]
    assert a["values"]["column.water_height"] == {
        "value": pytest.approx(606.14, abs=0.005),
        "u": pytest.approx(23.80, abs=0.005),
        "expanded": pytest.approx(47.6, abs=0.01),
        "unit": "mm",
        "quality": "good",
        "flags": [],
        "age": 0,
    }
    assert (b["values"]["water"]["value"], b["values"]["water"]["flags"]) == (None, ["empty"])
    assert a["values"].keys() == b["values"].keys()


def test_csv_to_a_file(recording, tmp_path):
    assert rigfuse("replay", RIG, recording, "--output", tmp_path / "out.csv").out == ""
    _, b = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert float(b["column.water_height [mm]"]) == pytest.approx(97.90, abs=0.005)
    assert float(b["column.oil_holdup.u"]) == pytest.approx(0.02612, abs=5e-6)
    assert (b["water [mm]"], b["water.quality"], b["column.water_height.flags"]) == (
        "",
        "bad",
        "missing:water",
    )


def test_a_recorded_run_of_the_simulated_column_holds_its_truth():
    """The rig's biases are one draw, so the bound is three standard uncertainties and not a rate."""
    folder = DATA / "column_run"
    got = scans(folder / "rig.toml", folder / "recording.csv")
    truth = list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))
    assert len(got) == len(truth) == 120
    for name in ("column.water_height", "column.void_fraction", "column.water_holdup", "column.oil_holdup"):
        values = [scan["values"][name] for scan in got]
        errors = [
            (value["value"] - float(row[name])) / value["u"] for value, row in zip(values, truth, strict=True)
        ]
        assert np.abs(errors).max() < 3 and {value["quality"] for value in values} == {"good"}
    flags = {tuple(scan["values"]["column.water_height"]["flags"]) for scan in got}
    assert flags == {(), ("missing:p2",), ("missing:p2", "missing:water")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (CASES.replace("liquid", "liqid"), 'no column "liquid".*Did you mean "liqid"'),
        (CASES.replace("water_u", "p1"), 'more than one column "p1"'),
        (CASES.replace("2026-12-20T07", "noon"), "line 3: .*noon"),
        (HEADER + "0,1,2,3,4,5\n1,1,5,2,3,4,5\n", "line 3: has 7 cells"),
    ],
)
def test_a_wrong_recording_is_refused_and_leaves_the_output_alone(recording, tmp_path, text, message):
    recording.write_text(text)
    (tmp_path / "out.csv").write_text("earlier results")
    done = rigfuse("replay", RIG, recording, "--output", tmp_path / "out.csv")
    assert done.status == 2 and re.match(f"{recording}: .*{message}", done.err)
    assert (tmp_path / "out.csv").read_text() == "earlier results"
    assert len(list(tmp_path.iterdir())) == 2


def test_the_output_cannot_be_the_recording(recording):
    assert rigfuse("replay", RIG, recording, "--output", recording).status == 2
    assert recording.read_text() == CASES


def test_it_publishes_only_when_asked(recording, tmp_path, mosquitto, influxdb):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        f'{RIG.read_text()}[mqtt]\nurl = "{mosquitto.url}"\n'
        f'[influxdb]\nurl = "{influxdb.url}"\ndatabase = "rigs"'
    )
    with Subscriber(mosquitto.port) as subscriber:
        quiet = scans(rig, recording)
        assert influxdb.query("SELECT * FROM rigfuse") == []
        assert scans(rig, recording, "--publish") == quiet
        wait_for(lambda: len(subscriber.scans) >= 2)
    assert subscriber.scans == quiet and not subscriber.on("rigfuse/reference/status")
    assert [row["value"] for row in influxdb.query("SELECT value FROM rigfuse WHERE quantity = 'p1'")] == [
        1305,
        1350,
    ]
    assert not (tmp_path / "state").exists()
