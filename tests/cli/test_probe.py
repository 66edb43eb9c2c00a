"""`probe` against `simulate --fault`."""

import re

from support.field import line, modbus
from support.ports import free_port
from support.processes import rigfuse

HEAD = '[rig]\nname = "r"\n'


def test_probe_makes_wrong_settings_and_faults_plain(tmp_path, processes):
    tcp, lines = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    quick = 'timeout = "1 s"\nmax_delay = "1 s"'
    others = line("off", lines, r"A(?P<x>\d+)", quick) + line("on", lines, r"B(?P<x>\d+)", 'timeout = "30 s"')
    (tmp_path / "real.toml").write_text(HEAD + modbus("d", tcp, p=0) + others)
    faults = "--fault", "stuck:channel=p,value=1234", "--fault", "dead:device=off"
    processes.start("simulate", "real.toml", *faults).says("serving on")
    wrong = modbus("d", tcp, keys='timeout = "30 s"', far=40001, p=0) + 'order = "CDAB"\n'
    (tmp_path / "wrong.toml").write_text(HEAD + wrong + others)

    done = rigfuse("probe", tmp_path / "wrong.toml")
    assert done.status == 1
    assert re.search(r"received +ABCD +CDAB", done.out)
    assert re.search(r"p +holding 0–1 +0000 04D2 +1234 +8.087142e\+07", done.out)
    assert "If the manual says 40001, write register = 40001, not address" in done.out
    assert re.search(r"off +bad: no_reply; no complete line", done.out)
    assert re.search(r"on +x +'1' +1.*good", done.out)


def test_a_wrong_fault_is_status_2(tmp_path):
    (rig := tmp_path / "rig.toml").write_text(HEAD + modbus("d", "tcp://127.0.0.1:9", p=0))
    done = rigfuse("simulate", rig, "--fault", "dead:device=e")
    assert done.status == 2 and done.err.startswith('fault "dead:device=e": "e" is not a device')


def test_a_recording_is_played_with_the_options_of_replay(tmp_path, processes):
    device = modbus("d", f"tcp://127.0.0.1:{free_port()}", keys='timeout = "30 s"', p=0)
    (rig := tmp_path / "rig.toml").write_text(HEAD + device)
    (tmp_path / "run.csv").write_text("data;p\n03/04/2026 10:00:00;1.250\n")
    options = "--decimal", "comma", "--date-order", "day-first"
    assert "need --play" in rigfuse("simulate", rig, *options).err
    processes.start("simulate", rig, "--play", "run.csv", *options).says("serving d")
    assert re.search(r"0000 04E2 +1250 ", rigfuse("probe", rig).out)
