"""Loopback ports that stay free while a test stops and starts what listens on them."""

import random
import socket
import sys

_claims = []


def free_port():
    # Below the range that the system hands out, and claimed against tests in other processes.
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        try:
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            if sys.platform == "linux":
                _claims.append(socket.socket(socket.AF_UNIX))
                _claims[-1].bind(f"\0rigfuse-test-port-{port}")
        except OSError:
            continue
        for old in _claims[:-200]:
            old.close()
        del _claims[:-200]
        return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
