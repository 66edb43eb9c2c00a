"""`probe` against `simulate --fault`."""

import os
import re
import select
import termios
import threading
import tty

import pytest

from rigfuse.config import InputError
from rigfuse.drivers.modbus.frames import rtu_frame
from rigfuse.workflows.search import search_bus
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


@pytest.fixture
def bus(tmp_path):
    """A port with an echoing adapter and two units that hear only 4800 baud. Gives what they were sent."""
    near, far = os.openpty()
    tty.setraw(far)
    (tmp_path / "bus").symlink_to(os.ttyname(far))
    heard, stop = [], threading.Event()

    def answer():
        while not stop.is_set():
            if select.select([near], [], [], 0.05)[0]:
                heard.append(request := os.read(near, 8))
                os.write(near, request)
                if termios.tcgetattr(far)[4] == termios.B4800 and request[0] in (3, 5):
                    os.write(near, rtu_frame(b"\x83\x02" if request[0] == 3 else b"\x03\x02\0\0", request[0]))

    thread = threading.Thread(target=answer)
    thread.start()
    yield heard, near
    stop.set()
    thread.join()
    os.close(near), os.close(far)


def test_a_search_finds_the_baud_rate_and_the_units_and_only_reads(tmp_path, bus):
    done = rigfuse(
        "probe", "--search", f"rtu://{tmp_path}/bus?parity=N", "--units", "3-6", "--timeout", "0.15"
    )
    assert done.out == f'url = "rtu://{tmp_path}/bus?baud=4800&parity=N"\n  unit_id = 3\n  unit_id = 5\n'
    assert {request[1] for request in bus[0]} == {3}


def test_a_search_keeps_off_a_bus_that_is_in_use(tmp_path, bus):
    talking = [threading.Timer(delay / 10, os.write, [bus[1], bytes(8)]) for delay in range(1, 15)]
    for timer in talking:
        timer.start()
    with pytest.raises(InputError, match="is in use"):
        search_bus(str(tmp_path / "bus"))
    for timer in talking:
        timer.cancel(), timer.join()
    assert not bus[0]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((), "give either a rig file, or --search"),
        (("--search", "no/such/port"), "--search: cannot open"),
        (("--search", "tcp://127.0.0.1:1"), "--search: must start with rtu://"),
        (("--search", "port", "--units", "9-1"), '--units: "9-1" is not a unit id'),
    ],
)
def test_a_wrong_search_is_named(args, message):
    done = rigfuse("probe", *args)
    assert done.status == 2 and message in done.err
