"""The soak of benchmarks/, in short."""

import subprocess
import sys

from support import ROOT
from support.servers import program


def test_kills_and_outages_lose_no_scan_and_give_no_wrong_number():
    program("mosquitto"), program("influxd", "influxdb")
    done = subprocess.run(
        [sys.executable, ROOT / "benchmarks/soak.py", "--kills", "3"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    counts = {line[:46].strip(): int(line[46:]) for line in done.stdout.splitlines()}
    for name in ("stops of Mosquitto", "stops of InfluxDB", "good readings checked", "bad readings"):
        assert counts[name] > 0, done.stdout
