"""`rigfuse simulate`, which on SIGTERM prints the monotonic time at which it sent each reply."""

import sys
import time

from rigfuse.cli.main import main
from rigfuse.simulators.wire import Wire

sent, usual = [], Wire.send


async def send(*args, **options):
    sent.append(time.monotonic())
    await usual(*args, **options)


Wire.send = send
sys.argv.insert(1, "simulate")
try:
    main()
finally:
    print("replies", *sent)
