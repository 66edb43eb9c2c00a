"""What SCADA and LabVIEW see of a running daemon."""

import json
import math
import re
import socket
import struct
import subprocess
from contextlib import ExitStack

import pytest

from support.ports import free_port, listening
from support.rigs import example
from support.servers import program
from support.subscriber import Subscriber
from support.waiting import wait_for


def mbpoll(port, *args):
    command = [program("mbpoll"), "-m", "tcp", "-p", str(port), "-a", "33", "-0", "-1", "-o", "10", *args]
    return subprocess.run(command, capture_output=True, text=True)


def test_mbpoll_and_a_json_client_read_what_mqtt_carries(tmp_path, processes, mosquitto):
    modbus, lines = free_port(), free_port()
    outputs = f"""
        [mqtt]
        url = "{mosquitto.url}"
        [modbus_server]
        listen = "127.0.0.1:{modbus}"
        values = {{ column.water_holdup = 2, p1 = 8 }}
        [json_server]
        listen = "127.0.0.1:{lines}"
    """
    rig = example("holdup", tmp_path, outputs)

    def registers():
        shown = mbpoll(modbus, "-r", "0", "-c", "14", "-t", "4:hex", "127.0.0.1").stdout
        return struct.unpack(">I" + "ffHH" * 2, bytes.fromhex("".join(re.findall(r"\]:\s+0x(\w{4})", shown))))

    def when(quality):
        return wait_for(lambda: (read := registers())[0] and read[3] == read[7] == quality and read)

    simulator = processes.start("simulate", rig).says("serving level")
    with Subscriber(mosquitto.port) as subscriber:
        processes.start("run", rig)
        wait_for(lambda: listening(modbus) and listening(lines))
        seq, *fields = when(0)
        with socket.create_connection(("127.0.0.1", lines)) as client, client.makefile("rb") as stream:
            line = json.loads(stream.readline())
        wait_for(lambda: len(subscriber.scans) >= max(seq, line["seq"]))
        assert line == subscriber.scans[line["seq"] - 1]
        for name, (value, expanded) in (("column.water_holdup", fields[:2]), ("p1", fields[4:6])):
            carried = subscriber.scans[seq - 1]["values"][name]
            assert (value, expanded) == pytest.approx((carried["value"], carried["expanded"]), rel=1e-7)

    assert "Illegal function" in mbpoll(modbus, "-r", "2", "127.0.0.1", "5").stderr
    simulator.kill()
    later, *fields = when(2)
    assert later > seq and all(map(math.isnan, fields[:2] + fields[4:6]))
    assert re.search(r"\[8\]:\s+nan", mbpoll(modbus, "-r", "8", "-t", "4:float", "-B", "127.0.0.1").stdout)
    wait_for(lambda: registers()[0] > later, "the heartbeat")


def test_fifty_clients_with_one_never_reading_cost_no_scan(tmp_path, processes):
    port = free_port()
    rig = tmp_path / "rig.toml"
    # Long lines fill the silent client's buffers at once, and the period leaves room for a busy machine.
    channels = "".join(f'c{i} = {{ unit = "mm" }}\n' for i in range(200))
    rig.write_text(
        f'[rig]\nname = "r"\nperiod = "400 ms"\n'
        f'[json_server]\nlisten = "127.0.0.1:{port}"\n[channels]\n{channels}'
    )
    daemon = processes.start("run", rig).says("scanning")
    with ExitStack() as stack:
        silent = stack.enter_context(socket.socket())
        silent.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        silent.connect(("127.0.0.1", port))
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(49)]
        streams = [stack.enter_context(client.makefile("rb")) for client in clients]
        rounds = [[json.loads(stream.readline())["seq"] for stream in streams] for _ in range(12)]
        assert daemon.stop() == 0
    assert all(seqs == tuple(range(seqs[0], seqs[0] + 12)) for seqs in zip(*rounds, strict=True))
    assert "with 0 missed" in daemon.log
