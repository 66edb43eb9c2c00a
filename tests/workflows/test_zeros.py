"""Zeroing: what it does to values and their uncertainty, when, and what it refuses."""

import asyncio
import json
import math

import numpy as np
import pytest

from rigfuse.calibration.in_force import open_pipeline
from rigfuse.config import InputError, Readings
from rigfuse.records.journal.reader import JournalReader
from rigfuse.records.logbook import FILE_NAME
from rigfuse.simulators import serve
from rigfuse.workflows import points, zero
from rigfuse.workflows.probe import probe
from rigfuse.workflows.zero import Order
from support.calibration import CHANNEL, Bench
from support.experiments import P, Past
from support.ports import free_port
from support.processes import rigfuse
from support.rigs import Fixed, running, scan_where


def zeroed(past, monkeypatch, readings, channel="p", **order):
    span = past.scans(readings)
    monkeypatch.setattr(zero, "now", lambda: past.time - zero.NOTICE)
    return zero.zero_over(past.rig, Order([channel], **order), span)[0]


def reads(past, raw):
    past.scans([raw])
    return past.results.value[0, 0], past.results.u[0, 0]


def test_a_zero_replaces_the_offsets_uncertainty_with_its_own(tmp_path, monkeypatch):
    past = Past(tmp_path)
    mean = (readings := past.noisy(6, 100)).mean()
    zeroed(past, monkeypatch, readings)
    assert reads(past, 106) == pytest.approx((106 - mean, math.hypot(1, 0.1, 0.01 * (106 - mean))))


def test_at_a_known_value_the_error_of_gain_vanishes_there(tmp_path, monkeypatch):
    past = Past(tmp_path)
    zeroed(past, monkeypatch, np.full(100, 503.0), value="5 bar", u="0.3 kPa")
    assert reads(past, 503) == pytest.approx((500, math.hypot(1, 0.1, 0.3)))
    assert reads(past, 3) == pytest.approx((0, math.hypot(1, 0.1, 0.3, 5)))


def test_the_shift_is_of_the_indication_before_its_curve(tmp_path, monkeypatch):
    past = Past(tmp_path, '[channels.p]\nunit = "mA"\ncurve = { coefficients = [-16, 0, 1], unit = "kPa" }')
    zeroed(past, monkeypatch, np.full(30, 4.1))
    assert reads(past, 10.1)[0] == pytest.approx(84)


def test_undoing_brings_back_the_zero_before_and_a_replay_takes_each_at_its_time(tmp_path, monkeypatch):
    past = Past(tmp_path)
    times = [past.time]
    for offset in (2.0, 5.0):
        times.append(zeroed(past, monkeypatch, np.full(30, offset)).time)
    for _ in range(2):
        past.scans([0] * 5)
        zero.undo(past.rig, ["p"])
        times.append(past.time)

    def replayed(dated=True):
        plain = Readings.of([[10] * 5])
        return open_pipeline(past.rig).evaluate(
            Readings(**vars(plain) | {"time": np.array(times), "dated": dated})
        )

    assert replayed().value[0].tolist() == pytest.approx([10, 8, 5, 8, 10])
    assert (replayed().u[0] > 4).tolist() == [True, False, False, False, True]
    assert replayed(dated=False).value[0].tolist() == [10] * 5
    with pytest.raises(InputError, match="no zero to undo"):
        zero.undo(past.rig, ["p"])


def test_a_mistake_can_be_undone_from_its_start(tmp_path, monkeypatch):
    past = Past(tmp_path)
    zeroed(past, monkeypatch, np.full(30, 2.0))
    past.time += 10**6
    monkeypatch.undo()
    zero.undo(past.rig, ["p"], retroactive=True)
    assert reads(past, 10)[0] == 10


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (np.linspace(0, 10, 60), "not steady: it drifts"),
        (np.r_[np.zeros(30), np.full(30, 8)], "not steady: it steps"),
        (np.r_[np.zeros(59), np.nan], "not good all the time: invalid"),
        (np.full(60, 300), "too far from 0"),
        (np.zeros(5), "fewer than 8"),
    ],
)
def test_what_is_no_zero_is_refused(tmp_path, monkeypatch, readings, message):
    past = Past(tmp_path)
    with pytest.raises(InputError, match=message):
        zeroed(past, monkeypatch, readings + past.noisy(0, len(readings)))
    assert not zero.standing(past.rig)


def test_a_zero_lapses_with_the_scaling_that_it_corrected(tmp_path, monkeypatch, caplog):
    past = Past(tmp_path)
    zeroed(past, monkeypatch, np.full(30, 2.0))
    past.edit('unit = "kPa"', 'unit = "kPa"\noffset = -2')
    value, u = reads(past, 10)
    assert value == 8 and u > 4 and "the channel's offset has changed" in caplog.text


def test_a_new_calibration_ends_a_zero(tmp_path, monkeypatch):
    bench = Bench(tmp_path, CHANNEL)
    past = Past(tmp_path, bench.rig.text, head="")
    zeroed(past, monkeypatch, np.full(30, 0.2), "t", force=True)
    assert reads(past, 20.2)[0] == pytest.approx(20)
    bench.record()
    monkeypatch.undo()
    assert [why for _, why in zero.standing(past.rig)] == ["its calibration has changed"]


def test_values_are_uncertain_while_the_logbook_cannot_say_what_is_zeroed(tmp_path):
    past = Past(tmp_path)
    past.scans([1])
    (past.rig.state_dir / FILE_NAME).write_bytes(b"not a database" * 100)
    past.scans([1])
    assert past.results.flags_at(0) == {0: ["logbook_unreadable"]}


async def test_a_running_daemon_takes_it_up_exactly_as_a_replay_does(tmp_path):
    device = f'[devices.d]\ndriver = "modbus"\nurl = "tcp://127.0.0.1:{free_port()}"'
    head = f'[rig]\nname = "test"\nperiod = "50 ms"\n{device}\ntimeout = "5 s"\nmax_age = "9 s"'
    past = Past(tmp_path, P + 'device = "d"\naddress = 0\ntype = "float32"', head=head)
    rig = past.rig
    assert "not scanning" in rigfuse("zero", past.path, "p").err
    async with serve(rig, Fixed(p=3)), running(rig) as hub:
        await scan_where(hub, lambda values: values["p"]["value"] == 3)
        (entry,) = await asyncio.to_thread(zero.zero, rig, Order(["p"], 1.0))
        assert (await scan_where(hub)).values["p"]["value"] == pytest.approx(0)
    pipeline = open_pipeline(rig)
    for scan in JournalReader(rig.state_dir).between(entry["from"]):
        assert pipeline.evaluate(scan.readings).value[0, 0] == scan.values["p"]["value"]
    explained = json.loads(rigfuse("explain", past.path, "p", "--seq", "latest", "--json").out)
    assert {row["source"] for row in explained["budget"] if row["contribution"] > 1e-9} == {
        "p.noise",
        f"p.zero#{entry.id}",
    }
    assert explained["chain"][0]["zero"] == {"id": entry.id, "shift": -3}
    assert "p zeroed: it read 3.0" in rigfuse("zero", past.path).out


def test_a_point_keeps_its_zero_when_the_state_folder_has_moved(tmp_path, monkeypatch):
    past = Past(tmp_path)
    zeroed(past, monkeypatch, np.full(30, 3.0))
    points.add(past.rig, past.scans(np.full(30, 103.0)))
    past.rig.state_dir.rename(tmp_path / "moved")
    past.edit("[rig]\n", '[rig]\nstate_dir = "moved"\n')
    table = points.table(past.rig, points.Choice())
    assert table.values(table.points[0])["p"]["value"] == pytest.approx(100)


async def test_probe_gives_the_zeroed_value(tmp_path, monkeypatch):
    device = f'[devices.d]\ndriver = "modbus"\nurl = "tcp://127.0.0.1:{free_port()}"\ntimeout = "5 s"\n'
    past = Past(tmp_path, device + P + 'device = "d"\naddress = 0\ntype = "float32"')
    zeroed(past, monkeypatch, np.full(30, 3.0))
    async with serve(past.rig, Fixed(p=103)):
        (found,) = await asyncio.to_thread(probe, past.rig)
    assert (found.channels[0].value, found.channels[0].quality) == (pytest.approx(100), "good")
