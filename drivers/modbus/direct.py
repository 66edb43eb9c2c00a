"""The poll of a healthy Modbus TCP device, made in the link's callback: no task, lock, future or timer.

Invariants:
- It takes only a reply that is in time and exactly as expected, with nothing before or after it.
- On anything else it ends, and leaves the bytes in the link's buffer. The driver's `read` then goes on from
  the request that is out, without sending it again. So every fault is judged in one place.
- The device is alone on its link, so nobody can want the link meanwhile.
"""

import math
import struct
import time
from collections.abc import Callable, Sequence

from ..base import Sample
from .client import ModbusClient
from .reads import Read

_HEAD = struct.Struct(">HHHBBB")


class DirectPoll:
    def __init__(
        self, client: ModbusClient, reads: Sequence[Read], count: int, ended: Callable[[Sample | None], None]
    ) -> None:
        self.values = [math.nan] * count
        self.answered = 0  # of `reads`
        self.arrived = 0.0  # the first reply
        self._client, self._reads, self._ended = client, reads, ended
        client.link.listener = self._heard
        client.send_ahead(reads[0].pdu)

    def _heard(self) -> None:
        client, read = self._client, self._reads[self.answered]
        link, size = client.link, read.size
        head = _HEAD.pack(client.transaction, 0, size + 3, client.table.unit_id, read.pdu[0], size)
        buffer = link.buffer
        if not (len(buffer) == _HEAD.size + size and buffer.startswith(head) and client.replied_in_time()):
            link.listener = None
            self._ended(None)
            return
        read.unpack_into(self.values, bytes(buffer[_HEAD.size :]))
        buffer.clear()
        self.answered += 1
        self.arrived = self.arrived or time.monotonic()
        if self.answered < len(self._reads):
            client.send_ahead(self._reads[self.answered].pdu)
        else:
            link.listener = None
            self._ended(Sample(self.values, bytes(len(self.values)), "", self.arrived))
