"""`rigfuse noise`, against the noise that the simulator was told to make."""

import json
import math
import time
import tomllib
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from rigfuse.config import InputError, Readings, load_rig, parse_rig
from rigfuse.fusion.series.survey import allan_deviation, survey
from rigfuse.simulators import Simulation
from rigfuse.workflows.noise import noise
from support.processes import rigfuse
from support.recorded import opened, plain_rig

HEAD = '[rig]\nname = "r"\nperiod = "500 ms"\n[channels.x]\nunit = "kPa"\nscale = 0.1\nrange = [0, 1000]\n'
SOURCES = """uncertainty = [
  { name = "sheet", half_width = "0.1% of span" },
  { name = "old", u = 2, effect = "random" },
]"""


def simulated(*faults, count=4000, process=None, seed=0):
    times = np.arange(count) / 2
    return times, Simulation(parse_rig(HEAD + SOURCES), seed, faults=faults, process=process).raw(times)[0]


def surveyed(*faults, **options):
    times, raw = simulated(*faults, **options)
    return survey(times, raw / 10)


@pytest.mark.parametrize(("tau", "count"), [(0, 2000), (1, 4000), (5, 8000), (60, 100_000)])
def test_the_size_and_the_correlation_time_are_found(tau, count):
    found = [surveyed(*[f"coloured:time={tau}s"] * (tau > 0), count=count, seed=seed) for seed in range(5)]
    assert np.median([each.noise for each in found]) == pytest.approx(2, rel=0.07)
    assert np.median([each.correlation_time for each in found]) == pytest.approx(tau, rel=0.25)
    assert sum(each.wanders_from > 0 for each in found) == 0


def test_the_allan_deviation_of_white_noise_and_of_a_ramp():
    white = np.random.default_rng(0).normal(1e6, 3, 50_000)
    assert [allan_deviation(white, n) for n in (1, 25)] == pytest.approx([3, 0.6], rel=0.05)
    assert allan_deviation(0.5 * np.arange(100.0), 8) == pytest.approx(0.5 * 8 / math.sqrt(2))


def test_movement_is_not_taken_for_noise():
    ramps = surveyed(process=lambda t: {"x": 1e3 * (300 + abs(t % 400 - 200) + 80 * (t > 900))})
    assert ramps.noise == pytest.approx(2, rel=0.07) and ramps.wanders_from < 20
    waves = surveyed(process=lambda t: {"x": 1e3 * (500 + 300 * np.sin(t / 6))})
    assert math.isnan(waves.noise) and waves.least_noise == pytest.approx(2, rel=0.1)


def test_held_and_coarse_readings_are_told_apart():
    held, coarse = surveyed("held:time=4s"), surveyed("quantised:step=40")
    assert (held.renewed_every, held.noise) == pytest.approx((4, 2), rel=0.1) and math.isnan(held.resolution)
    assert held.correlation_time == pytest.approx(2, rel=0.3)
    assert coarse.resolution == pytest.approx(4) and math.isnan(coarse.renewed_every)


def test_clipping_is_named_and_coarse_steps_get_a_source(tmp_path):
    assert surveyed("clipped:low=4970").clipped_at == 497 and math.isnan(surveyed().clipped_at)
    (tmp_path / "rig.toml").write_text(HEAD)
    flicker = 10 * np.random.default_rng(0).normal(500.3, 0.2, 600).round()
    (tmp_path / "in.csv").write_text("x\n" + "".join(f"{x}\n" for x in flicker))
    done = rigfuse("noise", tmp_path / "rig.toml", tmp_path / "in.csv", "--time-format", "none")
    assert "in steps of 1" in done.out and '{ name = "resolution", half_width = 0.5 }' in done.out


def test_the_journal_gives_its_last_hour_and_counts_a_held_reading_once(tmp_path):
    rig, seconds = plain_rig(tmp_path), np.arange(0, 5400, 2)
    raw = np.random.default_rng(0).normal(9, np.where(seconds < 1500, 3, 0.3), (2, len(seconds)))
    raw[1] = raw[1, ::3].repeat(3)
    readings = Readings.of(raw, seconds)
    readings.fresh[1] = seconds % 6 == 0
    start = time.time_ns() // 1000 - 5400 * 10**6
    with opened(rig) as hub:
        hub.process(replace(readings, time=readings.time + start, dated=True))
    fast, slow = (each.found for each in noise(rig).channels)
    assert (fast.interval, fast.noise, fast.correlation_time) == pytest.approx((2, 0.3, 0), rel=0.07)
    assert (slow.interval, slow.noise, slow.correlation_time) == pytest.approx((6, 0.3, 0), rel=0.1)
    early = noise(rig, from_=start, to=start + 1500 * 10**6, channel=["c0"])
    assert early.rows == 750 and early.channels[0].found.noise == pytest.approx(3, rel=0.1)
    with pytest.raises(InputError, match="needs a date and time"):
        noise(rig, to=timedelta(seconds=5))


@pytest.fixture
def files(tmp_path):
    """Noise of 2 kPa correlated over 1 s, which from 1500 s on is ten times as large."""
    times, raw = simulated("coloured:time=1s", "wander:size=200,time=1s,from=1500s")
    (tmp_path / "rig.toml").write_text(HEAD + SOURCES)
    (tmp_path / "in.csv").write_text(
        "time [s],x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, raw, strict=True))
    )
    return tmp_path / "rig.toml", tmp_path / "in.csv"


def test_the_lines_replace_the_random_sources_and_keep_the_rest(files, tmp_path):
    done = rigfuse("noise", *files, "--to", "1500", "--plot", tmp_path / "noise.png")
    assert done.status == 0 and "3,000 rows" in done.err
    lines = done.out[done.out.index("[channels.x]") :]
    assert tomllib.loads(lines)["channels"]["x"]["uncertainty"][1] == {
        "name": "sheet",
        "half_width": "0.1% of span",
    }
    part, _ = parse_rig(HEAD + lines.removeprefix("[channels.x]")).plan.channels[0].components
    assert (part.fixed, part.source.correlation_time) == pytest.approx((2, 1), rel=0.25)
    assert (tmp_path / "noise.png").stat().st_size > 10_000

    late = json.loads(rigfuse("noise", *files, "--from", "1500,0", "--format", "json").out)["x"]
    assert (late["noise"], late["stated"], late["readings"]) == pytest.approx((20, 2, 1000), rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--channel", "y"], '--channel: "y" is not a channel'),
        (["--from", "20", "--to", "10"], "must be earlier than --to"),
        (["--from", "2026-01-01T00:00Z"], "--from: the recording has no dates"),
        (["--to", "5"], "has 10 rows in that time"),
        (["--plot", "x.gif"], "must end in"),
    ],
)
def test_what_cannot_be_done_is_refused(files, options, message):
    done = rigfuse("noise", *files, *options)
    assert done.status == 2 and message in done.err


def test_the_lines_keep_the_sources_that_a_profile_states(files, tmp_path):
    (tmp_path / "own.toml").write_text(
        'format = 1\ndevice = { driver = "modbus" }\n[variables.v]\naddress = 0\ntype = "uint16"\n'
        'unit = "hPa"\nuncertainty = [{ name = "sheet", u = 50 }]\n'
    )
    files[0].write_text(
        '[rig]\nname = "r"\n[devices.d]\nprofile = "own.toml"\nurl = "tcp://127.0.0.1:9"\n'
        '[channels.x]\ndevice = "d"\nvariable = "v"\nunit = "kPa"\n'
    )
    (found,) = noise(load_rig(files[0]), files[1], to=timedelta(seconds=1500)).channels
    _, *kept = tomllib.loads(found.lines)["channels"]["x"]["uncertainty"]
    assert kept == [{"name": "sheet", "u": pytest.approx(5)}]
