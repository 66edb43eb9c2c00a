import pytest

from support.processes import rigfuse
from support.rigs import example


def test_init_then_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert rigfuse("init", "holdup").status == 0
    checked = rigfuse("check", "rig.toml")
    assert checked.status == 0 and "column.mixed.oil_holdup" in checked.out and "is valid" in checked.out
    assert [path.name for path in tmp_path.iterdir()] == ["rig.toml"]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    done = rigfuse("init", "holdup", "--output", tmp_path / "rig.toml")
    assert (done.status, (tmp_path / "rig.toml").read_text()) == (2, "mine")


@pytest.mark.parametrize("command", ["init", "demo"])
def test_an_unknown_example(command):
    done = rigfuse(command, "holdap")
    assert done.status == 2 and 'Did you mean "holdup"?' in done.err


@pytest.mark.parametrize("command", ["check", "run", "simulate", "probe"])
def test_a_wrong_or_absent_rig_file_is_status_2_with_one_line(tmp_path, command):
    rig = tmp_path / "rig.toml"
    done = rigfuse(command, rig)
    assert (done.status, done.err) == (2, f"{rig}: cannot be read: No such file or directory\n")
    rig.write_text('[rig]\nname = "r"\n[channels.x]\nunit = 5')
    done = rigfuse(command, rig)
    assert (done.status, done.out, done.err) == (2, "", f"{rig}: channels.x.unit: must be text, in quotes\n")


def test_probe_reports_devices_that_are_not_there(tmp_path):
    done = rigfuse("probe", example("holdup", tmp_path))
    assert done.status == 1 and "connection refused" in done.out and "no such file" in done.out


def test_an_unset_token_stops_the_daemon_at_start(tmp_path):
    outputs = '[influxdb]\nurl = "http://127.0.0.1:9"\nbucket = "b"\ntoken_env = "RIGFUSE_NO_SUCH_TOKEN"'
    done = rigfuse("run", example("holdup", tmp_path, outputs))
    assert done.status == 2 and "influxdb.token_env: the environment variable" in done.err
