"""The poll of a healthy Modbus TCP device, made in the link's callback: no task, lock, future or timer.

Invariants:
- It takes only a reply that is in time and exactly as expected, with nothing before or after it.
- On anything else it ends, and leaves the bytes in the link's buffer. The driver's `read` then goes on from
  the request that is out, without sending it again. So every fault is judged in one place.
- The device is alone on its link, so nobody can want the link meanwhile.
"""

import math
import struct
from collections.abc import Callable, Sequence

from ..base import Sample
from .client import ModbusClient
from .reads import Read

_HEAD = struct.Struct(">HHBBB")  # after the transaction's number
_DATA = 2 + _HEAD.size


class DirectPolls:
    def __init__(self, client: ModbusClient, reads: Sequence[Read], count: int) -> None:
        self.values = [math.nan] * count
        self.answered = 0  # of `reads`, in a poll that has not ended with a sample
        self.arrived = 0.0  # its first reply
        self._client, self._faults, unit = client, bytes(count), client.table.unit_id
        self._reads = [(r, _HEAD.pack(0, r.size + 3, unit, r.pdu[0], r.size), _DATA + r.size) for r in reads]

    def begin(self, ended: Callable[[Sample | None], None]) -> None:
        self._ended, self.answered, self._client.link.listener = ended, 0, self._heard
        self._client.send_ahead(self._reads[0][0].pdu)

    def _heard(self) -> None:
        client, (read, head, size) = self._client, self._reads[self.answered]
        link, buffer = client.link, client.link.buffer
        expected = len(buffer) == size and buffer[:_DATA] == client.transaction.to_bytes(2) + head
        if not (expected and client.replied_in_time()):
            link.listener = None
            return self._ended(None)
        read.unpack_into(self.values, bytes(buffer[_DATA:]))
        buffer.clear()
        if not self.answered:
            self.arrived = link.last_arrival
        self.answered += 1
        if self.answered < len(self._reads):
            return client.send_ahead(self._reads[self.answered][0].pdu)
        link.listener, self.answered = None, 0
        self._ended(Sample(self.values.copy(), self._faults, "", self.arrived))
