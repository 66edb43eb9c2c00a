"""Latency on the holdup rig, from the last instrument's reply to an MQTT subscriber, against a bare relay."""

import time

import numpy as np
from harness import QUICK, peer, report, scratch, started

from rigfuse.config import load_rig
from support import DATA
from support.processes import RIGFUSE
from support.rigs import example_text, on_free_ports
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


def percentiles(broker, folder, rigs):
    """The median and the 99th percentile in ms, for the relay and then for each rig. They share devices."""
    port = load_rig(rigs[0]).devices["pt1"].table.url.endpoint.port
    relay = peer("relay", PERIOD, port, folder / "ports", broker.port)
    commands = [relay, *([*RIGFUSE, "run", rig] for rig in rigs)]
    arrived = [[] for _ in commands]
    with started(peer("timed_simulator", rigs[0]), folder / "simulator.log"):
        wait_for((folder / "ports/level").exists)
        for _ in range(ROUNDS):
            for times, command in zip(arrived, commands, strict=True):
                times += arrivals(command, broker, folder / "log")
    replies = np.array((folder / "simulator.log").read_text().partition("replies ")[2].split(), float)
    return [np.percentile(t - replies[np.searchsorted(replies, t) - 1], [50, 99]) * 1000 for t in arrived]


def measure(title, text):
    with scratch() as folder, Mosquitto(folder / "broker") as broker:
        text = on_free_ports(text.partition("# ---- Outputs")[0]).replace('"100 ms"', f'"{PERIOD} s"')
        text += f'[mqtt]\nurl = "{broker.url}"'
        rigs = folder / "sole.toml", folder / "rig.toml"
        # The relay does not listen for a second master either.
        rigs[0].write_text(text.replace("[devices.pt2]", "[devices.pt2]\nsole_master = true"))
        rigs[1].write_text(text)
        relay, ours, listening = percentiles(broker, folder, rigs)

    print(title)
    report("bare relay: median and 99th percentile, ms", f"{relay[0]:.2f}, {relay[1]:.2f}")
    report("rigfuse: the same", f"{ours[0]:.2f}, {ours[1]:.2f}")
    report("99th percentile, times the relay's", f"{ours[1] / relay[1]:.1f}", "≤ 5", ours[1] <= 5 * relay[1])
    report("without sole_master: median and 99th percentile, ms", f"{listening[0]:.2f}, {listening[1]:.2f}")
    report("  99th percentile, times the relay's", f"{listening[1] / relay[1]:.1f}")


if __name__ == "__main__":
    measure("the holdup example", example_text("holdup"))
    measure("with constant densities", (DATA / "released/0.1.0/holdup.toml").read_text())
