"""The two ways to put Modbus on a serial line: RTU and ASCII. No I/O."""

import re
from collections.abc import Callable, Container
from dataclasses import dataclass

from .frames import MAX_FRAME, Frame, damaged_reply, rtu_frame, take_rtu_reply

_ASCII = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,256})\r\n")


@dataclass(frozen=True)
class Framing:
    encode: Callable[[bytes, int], bytes]  # a PDU, for a unit
    take: Callable[[bytearray, Container[int]], Frame | None]  # as `take_rtu_reply`
    damaged: Callable[[bytearray, int, int, int | None, bool], str]  # as `damaged_reply`
    width: int  # characters on the wire for each byte

    @property
    def longest(self) -> int:
        return self.width * MAX_FRAME


def ascii_frame(pdu: bytes, unit: int) -> bytes:
    body = bytes([unit]) + pdu
    return b":%b%02X\r\n" % (body.hex().upper().encode(), -sum(body) & 0xFF)


def take_ascii(buffer: bytearray, units: Container[int]) -> Frame | None:
    """Remove the first sound frame from `buffer`, with any noise before it."""
    for found in _ASCII.finditer(bytes(buffer)):
        body = bytes.fromhex(found[1].decode())
        if not sum(body) & 0xFF and body[0] in units:
            del buffer[: found.end()]
            return Frame(body[0], body[1:-1])
    del buffer[: -2 * MAX_FRAME]
    return None


def _take_ascii_reply(buffer: bytearray, units: Container[int]) -> Frame | None:
    """A request, which is an echo or another master's, is passed over."""
    while frame := take_ascii(buffer, units):
        if len(frame.pdu) == (2 if frame.pdu[0] & 0x80 else 2 + sum(frame.pdu[1:2])):
            break
    return frame


def _damaged_ascii(data: bytearray, unit: int, function: int, size: int | None, whole: bool) -> str:
    head = b":%02X%02X" % (unit, function)
    if head in data.upper() and (not whole or data.endswith(b"\r\n")):
        return "own"
    return "anyone's" if size is not None and 0 <= len(data) - (2 * size + 11) <= 16 else ""


_RTU = Framing(rtu_frame, take_rtu_reply, damaged_reply, 1)
_TEXT = Framing(ascii_frame, _take_ascii_reply, _damaged_ascii, 2)


def framing_of(scheme: str) -> Framing:
    return _TEXT if scheme.startswith("ascii") else _RTU
