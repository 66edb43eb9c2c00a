"""`cal capture`, on a journal that the test writes as a daemon would."""

from contextlib import closing
from dataclasses import replace
from datetime import date
from unittest import mock

import numpy as np
import pytest
from pytest import approx

from rigfuse.calibration.sheet_reader import Sheet
from rigfuse.config import Fault
from rigfuse.daemon.hub import Hub
from rigfuse.records.journal.writer import Journal
from rigfuse.records.tables import TableOptions
from rigfuse.workflows import sampling
from support.calibration import Bench, readings

CHANNELS = """
[devices.d]
driver = "modbus"
url = "tcp://127.0.0.1:1"
[channels.t]
device = "d"
address = 0
type = "int16"
unit = "K"
scale = 0.1
invalid = [9999]
calibration = "TT-1"
[channels.ref]
device = "d"
address = 1
type = "int16"
unit = "degC"
curve = { coefficients = [0.5, 1], range = [0, 40] }
"""


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path, CHANNELS)
    bench.ok("sheet", "TT-1", "-o", tmp_path / "s.csv", "--decimal", "comma", "--cycles", 1)
    return bench


def capture(bench, answers, scans, *args):
    """Whenever the command waits, the next scan comes: raw readings, and changes to the instrument's."""
    with closing(Journal(bench.rig.state_dir)) as journal:
        hub, scans = Hub(bench.rig, journal), iter(scans)

        def scan(raw, **changes):
            block = readings(bench.rig, raw, [None])
            for name, value in changes.items():
                block = replace(
                    block, **{name: np.array([[value], getattr(block, name)[1]], getattr(block, name).dtype)}
                )
            hub.process(block)

        def wait(_):
            if (upcoming := next(scans, None)) is not None:
                scan(upcoming[0], **upcoming[1])

        scan([1000, 1])
        with (
            mock.patch("builtins.input", side_effect=answers),
            mock.patch.object(sampling.time, "sleep", wait),
        ):
            done = bench.run("capture", bench.folder / "s.csv", "--readings", 2, *args)
    table = Sheet.open(bench.folder / "s.csv", TableOptions()).table
    return done, table, np.array([table.numbers(column, optional=True) for column in range(3, 7)]).T


def test_only_new_good_readings_count_and_the_sheet_keeps_its_dialect(bench):
    spoilers = [{"fresh": False}, {"age": 60.0}]
    spoilers += [{"faults": fault} for fault in (Fault.NO_REPLY, Fault.SATURATED, Fault.INSTRUMENT_WARNING)]
    scans = [([2000, 0], changes) for changes in spoilers] + [([raw, 0], {}) for raw in (2832, 9999, 2835)]
    done, table, cells = capture(bench, ["ten", "10,013", "q"], scans)
    assert done.status == 0 and "9 rows to go" in done.out
    assert cells[0, :2] == approx([10.013, 10.2]) and np.isnan(cells[1:]).all()
    assert "0;up;10;10,0130;10,2;;" in table.path.read_text()
    assert (table.note("date").value, table.note("scope").value) == (date.today().isoformat(), "loop")

    _, _, cells = capture(bench, ["15", EOFError], 2 * [([2882, 0], {})])
    assert cells[:2, :2].ravel() == approx([10.013, 10.2, 15, 15.05])


def test_commas_in_the_headers_are_not_taken_for_the_separator(bench):
    sheet = bench.folder / "s.csv"
    notes = sheet.read_text().partition("level [%]")[0]
    header = "level, %;direction, way;nominal, °C;reference, °C;indication, °C;"
    header += "reference as left, °C;indication as left, °C"
    sheet.write_text(f"{notes}{header}\n0;up;10;10,01;10,21;;\n12,5;up;12,5;;;;\n")
    capture(bench, ["12,51"], 2 * [([2858, 0], {})])
    assert sheet.read_text().splitlines()[-1] == "12,5;up;12,5;12,51;12,65;;"


def test_as_left_against_a_reference_channel(bench):
    scans = [([2832, 9], {}), ([2832, 99], {}), ([2835, 10], {})]
    _, _, cells = capture(bench, ["", "q"], scans, "--as-left", "--reference-channel", "ref")
    assert np.isnan(cells[0, :2]).all() and cells[0, 2:] == approx([10, 10.15])


def test_a_channel_that_stays_bad_fills_nothing(bench, monkeypatch):
    monkeypatch.setattr(sampling.time, "monotonic", mock.Mock(side_effect=range(0, 10**6, 2)))
    done, _, cells = capture(bench, ["10"], 3 * [([9999, 0], {})])
    assert done.status == 2 and "channel t gave no good reading in 10 s: invalid" in done.err
    assert np.isnan(cells).all()


def test_a_rig_that_is_not_running_is_refused(bench):
    assert "no journal yet" in bench.refused("capture", bench.folder / "s.csv")
    with closing(Journal(bench.rig.state_dir)) as journal:
        Hub(bench.rig, journal).process(readings(bench.rig, [1, 1], ["2025-01-01"]))
    assert "not scanning" in bench.refused("capture", bench.folder / "s.csv")
