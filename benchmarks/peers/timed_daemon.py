"""`rigfuse run`, which on SIGTERM prints its processor time by stage, from its first scan on, as JSON."""

import json
import sys
import time
from collections import Counter

from rigfuse.cli.main import main
from rigfuse.daemon.outputs.mqtt_link import Client
from rigfuse.daemon.polling import Acquisition, Poller
from rigfuse.drivers.link import _Connection
from rigfuse.fusion import Pipeline
from rigfuse.records.journal.writer import Journal
from rigfuse.records.scan import Scan

STAGES = {
    "sending the requests": [(Poller, "ask")],
    "taking the replies": [(_Connection, "data_received"), (Acquisition, "_gather")],
    "calibration and uncertainty": [(Pipeline, "evaluate")],
    "the journal, with its syncs": [(Journal, "extend"), (Journal, "maintain")],
    "JSON": [(Scan.json, "func"), (Scan, "stamped")],
    "the MQTT client": [(Client, "deliver"), (Client, "buffer_updated")],
}
spent, marks = Counter(), []


def timed(stage, function):
    def call(*args, **options):
        began = time.thread_time()
        try:
            return function(*args, **options)
        finally:
            spent[stage] += time.thread_time() - began
            if function.__name__ == "evaluate":
                if not marks:
                    spent.clear()
                marks[1:] = [time.process_time()]

    return call


for stage, places in STAGES.items():
    for owner, name in places:
        setattr(owner, name, timed(stage, getattr(owner, name)))
sys.argv.insert(1, "run")
try:
    main()
finally:
    total = marks[1] - marks[0]
    parts = {stage: spent[stage] for stage in STAGES} | {"the event loop and the rest": total - spent.total()}
    print(json.dumps({stage: seconds / total for stage, seconds in parts.items()}))
