import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT
from support.rigs import example
from support.servers import program

UNITS = ROOT / "deploy" / "systemd"


def analyze(*args):
    return subprocess.run(
        [program("systemd-analyze", "systemd"), *map(str, args)], capture_output=True, text=True
    )


@pytest.mark.parametrize(("unit", "instance"), [("rigfuse", "rigfuse"), ("rigfuse@", "rigfuse@riser")])
def test_the_units_verify_and_expose_little(tmp_path, unit, instance):
    # verify insists that the programs exist.
    text = (
        (UNITS / f"{unit}.service").read_text().replace("/opt/rigfuse/bin", str(Path(sys.executable).parent))
    )
    (path := tmp_path / f"{instance}.service").write_text(text.replace("=kill ", "=true "))
    verified = analyze("verify", "--man=no", "--recursive-errors=no", path)
    assert verified.returncode == 0 and instance not in verified.stderr, verified.stderr
    scored = analyze("security", "--offline=true", path)
    exposure = re.search(r"Overall exposure level for \S+ (\d+\.\d)", scored.stdout)
    print(exposure[0])
    assert float(exposure[1]) < 3


def test_the_template_is_the_unit_with_another_name():
    unit, template = (
        re.sub(r"Description=.*", "", (UNITS / name).read_text())
        for name in ("rigfuse.service", "rigfuse@.service")
    )
    assert template.replace("%i", "rig") == unit


@pytest.fixture
def manager():
    """A notify socket, as systemd would hold it, and the environment that names it."""
    name = f"rigfuse-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(f"\0{name}")
        channel.settimeout(60)
        yield channel, os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}


def hear(channel, word):
    while not (message := channel.recv(4096).decode()).startswith(word):
        pass
    return message


def test_readiness_reload_and_stop_are_announced(tmp_path, processes, manager):
    channel, environment = manager
    daemon = processes.start("run", example("holdup", tmp_path), env=environment)
    hear(channel, "READY=1")
    assert (tmp_path / "state" / "journal.sqlite").exists()
    hear(channel, "WATCHDOG=1")
    daemon.send_signal(signal.SIGHUP)
    assert "MONOTONIC_USEC=" in hear(channel, "RELOADING=1")
    hear(channel, "READY=1")
    daemon.terminate()
    hear(channel, "STOPPING=1")
    assert daemon.wait(60) == 0


# The daemon as it is, but for a schedule that never gives another slot once a file appears.
STALLING = """
import asyncio, pathlib
from rigfuse.cli.main import main
from rigfuse.daemon.schedule import Schedule

usual = Schedule.next

async def stalling(self):
    while pathlib.Path("stall").exists():
        await asyncio.sleep(0.05)
    return await usual(self)

Schedule.next = stalling
main()
"""


def test_the_watchdog_starves_while_scanning_stalls_though_the_process_lives(tmp_path, manager):
    channel, environment = manager
    command = [sys.executable, "-c", STALLING, "run", example("holdup", tmp_path)]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as daemon:
        try:
            for _ in range(5):
                hear(channel, "WATCHDOG=1")
            (tmp_path / "stall").touch()
            channel.settimeout(2)
            with pytest.raises(TimeoutError):
                for _ in range(40):
                    hear(channel, "WATCHDOG=1")
            assert daemon.poll() is None
            (tmp_path / "stall").unlink()
            channel.settimeout(60)
            hear(channel, "WATCHDOG=1")
        finally:
            daemon.kill()
