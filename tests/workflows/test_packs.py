"""A pack gives the same table anywhere, and a stranger's can do no harm."""

import json
import shutil
import zipfile

import numpy as np
import pytest

from rigfuse.workflows import logbook, points, zero
from support import DATA
from support.experiments import HEAD, P, Past
from support.processes import rigfuse

PLUGIN = """
from pathlib import Path
from rigfuse.fusion.models.formula import MODEL
Path({ran!r}).touch()
"""


def packed(folder, monkeypatch, body=P, head=HEAD, *options):
    past = Past(folder, body, head=head)
    span = past.scans(past.noisy(3))
    monkeypatch.setattr(zero, "now", lambda: past.time - zero.NOTICE)
    zero.zero_over(past.rig, zero.Order(["p"]), span)
    logbook.start(past.rig, "Ensaio 1/2", at=past.time)
    points.add(past.rig, past.scans(past.noisy(103)), labels={"válvula": "10"})
    past.scans(np.r_[past.noisy(103, 1500), np.nan])
    past.edit('"noise", u = 1,', '"noise", u = 1.1,')
    points.add(past.rig, past.scans(past.noisy(153)))
    logbook.stop(past.rig, past.time)
    done = rigfuse("experiment", "pack", past.path, "-o", path := folder / "run.zip", *options)
    assert done.status == 0, done.err
    return past, path


def changed(path, **members):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(other := path.with_name("other.zip"), "w") as new:
        for name, data in ({name: old.read(name) for name in old.namelist()} | members).items():
            new.writestr(name, data(old.read(name)) if callable(data) else data)
    return other


@pytest.mark.parametrize("options", [[], ["--points-only"]])
def test_it_gives_the_same_table_with_the_rig_gone(tmp_path, monkeypatch, options):
    past, path = packed(tmp_path, monkeypatch, P, HEAD, *options)
    here = rigfuse("points", past.path, "--format", "csv").out
    shutil.rmtree(past.rig.state_dir)
    past.path.unlink()
    there = rigfuse("points", path, "--format", "csv")
    assert there.out == here and "the same as the table that was packed" in there.err
    assert not (tmp_path / "state").exists()


def test_readings_that_were_altered_show(tmp_path, monkeypatch):
    _, path = packed(tmp_path, monkeypatch)
    other = changed(path, **{"raw/1.csv": lambda data: data.replace(b",103.", b",104.")})
    assert "DIFFER" in rigfuse("points", other).err


def test_a_plug_in_runs_only_when_it_is_allowed(tmp_path, monkeypatch):
    ran = tmp_path / "ran"
    (tmp_path / "own.py").write_text(PLUGIN.format(ran=str(ran)))
    body = P + '[models.twice]\nkind = "own"\nexpression = "2 * p"\nunit = "kPa"'
    _, path = packed(tmp_path, monkeypatch, body, HEAD + 'plugins = ["own.py"]\n')
    ran.unlink()
    refused = rigfuse("points", path)
    assert refused.status == 2 and "--allow-plugins" in refused.err and not ran.exists()
    assert "the same as" in rigfuse("points", path, "--allow-plugins").err and ran.exists()


def test_no_name_in_a_pack_becomes_a_path(tmp_path, monkeypatch):
    _, path = packed(tmp_path, monkeypatch)
    outside = tmp_path / "outside"
    aimed = f'[rig]\nstate_dir = "{outside}"'.encode()
    rig_files = {f"rigs/{n}.toml": lambda data: data.replace(b"[rig]", aimed) for n in (0, 1)}
    other = changed(path, **{f"../..{outside}": b"x", str(outside): b"x"}, **rig_files)
    assert rigfuse("points", other).status == 0 and not outside.exists()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"pack.json": b'{"format": 2}'}, "Upgrade rigfuse"),
        ({"pack.json": b"[]"}, "is not a pack"),
        ({"curves/0.json": b'{"/zeros": 1}'}, "is not a pack"),
        ({"rigs/0.toml": b"\xff"}, "is not a pack"),
        ({"pack.json": lambda data: data.replace(b'"P1"', rb'"\u001b[2J"')}, "cannot be printed"),
    ],
)
def test_a_wrong_pack_is_refused_in_words(tmp_path, members, message):
    path = shutil.copy(DATA / "pack-format-1.zip", tmp_path / "run.zip")
    refused = rigfuse("points", changed(path, **members))
    assert refused.status == 2 and message in refused.err


def test_format_1_opens():
    done = rigfuse("points", DATA / "pack-format-1.zip", "--format", "json")
    first, second = json.loads(done.out)
    assert "the same as" in done.err and first["labels"] == {"válvula": "10"}
    # The transmitter read 3 kPa high, and was zeroed.
    assert [each["values"]["p"]["value"] for each in (first, second)] == pytest.approx([100, 150], abs=0.5)


def test_a_rig_whose_profile_names_the_driver_can_be_packed(tmp_path, monkeypatch):
    device = '[devices.d]\nprofile = "digirail-2a"\nurl = "tcp://127.0.0.1:9"\n'
    _, path = packed(tmp_path, monkeypatch, device + P)
    assert "the same as" in rigfuse("points", path).err
    (own := tmp_path / "own.toml").write_text("format = 1")
    named = {"rigs/0.toml": lambda data: data.replace(b'"digirail-2a"', json.dumps(str(own)).encode(), 1)}
    assert "names a profile that it does not hold" in rigfuse("points", changed(path, **named)).err
