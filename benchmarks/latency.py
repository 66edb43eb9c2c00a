"""Latency on the holdup rig, from the last instrument's reply to an MQTT subscriber, against a bare relay."""

import time

import numpy as np
from harness import QUICK, peer, report, scratch, started

from rigfuse.config import load_rig
from support.processes import RIGFUSE
from support.rigs import example
from support.servers import Mosquitto
from support.subscriber import Subscriber
from support.waiting import wait_for

PERIOD = 0.02
SCANS, WARM_UP, ROUNDS = (300, 50, 1) if QUICK else (700, 50, 3)


class Timer(Subscriber):
    def _receive(self, client, userdata, message):
        self.messages.append(time.monotonic())


def arrivals(command, broker, log):
    with Timer(broker.port, "rigfuse/holdup/scan") as timer, started(command, log):
        wait_for(lambda: len(timer.messages) >= WARM_UP, "the first scans")
        time.sleep(SCANS * PERIOD)
        return timer.messages[WARM_UP:]


def main():
    with scratch() as folder, Mosquitto(folder / "broker") as broker:
        rig = example("holdup", folder, f'[mqtt]\nurl = "{broker.url}"')
        rig.write_text(rig.read_text().replace('"100 ms"', f'"{PERIOD} s"'))
        # The relay does not listen for a second master either.
        sole = folder / "sole.toml"
        sole.write_text(rig.read_text().replace("[devices.pt2]", "[devices.pt2]\nsole_master = true"))
        port = load_rig(rig).devices["pt1"].table.url.endpoint.port
        ours, theirs = [], []
        with started(peer("timed_simulator", rig), folder / "simulator.log"):
            wait_for((folder / "ports/level").exists)
            for _ in range(ROUNDS):
                theirs += arrivals(
                    peer("relay", PERIOD, port, folder / "ports", broker.port), broker, folder / "log"
                )
                ours += arrivals([*RIGFUSE, "run", sole], broker, folder / "log")
            listening = arrivals([*RIGFUSE, "run", rig], broker, folder / "log")
        replies = np.array((folder / "simulator.log").read_text().partition("replies ")[2].split(), float)

    def percentiles(arrived):
        return np.percentile(arrived - replies[np.searchsorted(replies, arrived) - 1], [50, 99]) * 1000

    ours, theirs = percentiles(ours), percentiles(theirs)
    report("bare relay: median and 99th percentile, ms", f"{theirs[0]:.2f}, {theirs[1]:.2f}")
    report("rigfuse: the same", f"{ours[0]:.2f}, {ours[1]:.2f}")
    report(
        "99th percentile, times the relay's", f"{ours[1] / theirs[1]:.1f}", "≤ 5", ours[1] <= 5 * theirs[1]
    )
    median, worst = percentiles(listening)
    report("without sole_master: median and 99th percentile, ms", f"{median:.2f}, {worst:.2f}")
    report("  99th percentile, times the relay's", f"{worst / theirs[1]:.1f}")


if __name__ == "__main__":
    main()
