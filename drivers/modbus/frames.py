"""Modbus frames. No I/O.

A reply counts only if its unit, function and length are those of the request, and on TCP its
transaction too. pymodbus's client checks less than that, so it is not used.
"""

import re
import struct
from collections.abc import Container
from typing import NamedTuple

from ...config import Fault
from ..base import DeviceError, NoAnswerError
from ..crc import crc16

MAX_FRAME = 264
_MIN_TCP = 8  # the header and a function
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, ACKNOWLEDGE, BUSY = 1, 2, 3, 4, 5, 6

_HEADER = struct.Struct(">HHHB")
_FUNCTION = re.compile(rb"[\x01-\x04\x81-\x84]")
_NOISE = 16  # bytes that may come before or after a damaged reply
_GATEWAY = {10: "the gateway has no path to the unit", 11: "the unit did not answer the gateway"}
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal data address",
    ILLEGAL_VALUE: "illegal data value",
    DEVICE_FAILURE: "device failure",
    ACKNOWLEDGE: "acknowledge",
    BUSY: "device busy",
}


class ExceptionReplyError(DeviceError):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'unknown')})", Fault.REFUSED)
        self.code = code


def unfulfilled(patience: float) -> NoAnswerError:
    return NoAnswerError(f"exception 5 (acknowledge), and no data within {patience:g} s", Fault.REFUSED)


class Frame(NamedTuple):
    unit: int
    pdu: bytes
    transaction: int = 0

    @property
    def promises_more(self) -> bool:
        """Exception 5 says that the request was taken, and some units send its data afterwards."""
        return bool(self.pdu[0] & 0x80) and self.pdu[1:] == bytes([ACKNOWLEDGE])


def tcp_frame(pdu: bytes, unit: int, transaction: int) -> bytes:
    return _HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


def rtu_frame(pdu: bytes, unit: int) -> bytes:
    frame = bytes([unit]) + pdu
    return frame + crc16(frame).to_bytes(2, "little")


def exception(function: int, code: int) -> bytes:
    """The PDU with which a server refuses a request."""
    return bytes([function | 0x80, code])


def take_tcp(buffer: bytearray) -> Frame | None:
    """Remove the first frame from `buffer`, if all of it is there."""
    if len(buffer) < _MIN_TCP:
        return None
    transaction, protocol, length, unit = _HEADER.unpack_from(buffer)
    length += 6
    if protocol or not _MIN_TCP <= length <= MAX_FRAME:
        raise DeviceError("the other end sent something that is not Modbus TCP", Fault.BAD_REPLY)
    if len(buffer) < length:
        return None
    pdu = bytes(buffer[_HEADER.size : length])
    del buffer[:length]
    return Frame(unit, pdu, transaction)


def crc_matches(frame: bytes | bytearray) -> bool:
    return crc16(frame[:-2]).to_bytes(2, "little") == frame[-2:]


def take_rtu_reply(buffer: bytearray, units: Container[int]) -> Frame | None:
    """Remove the first sound reply to a read from `buffer`, with any noise before it."""
    starts = [found.start() - 1 for found in _FUNCTION.finditer(bytes(buffer), 1, max(len(buffer) - 3, 0))]
    for start in starts:
        end = start + (5 if buffer[start + 1] & 0x80 else 5 + buffer[start + 2])
        if buffer[start] in units and end <= len(buffer) and crc_matches(buffer[start:end]):
            frame = Frame(buffer[start], bytes(buffer[start + 1 : end - 2]))
            del buffer[:end]
            return frame
    del buffer[:-MAX_FRAME]
    return None


def damaged_reply(data: bytearray, unit: int, function: int, size: int | None, whole: bool = False) -> str:
    """Whose reply these bytes with no sound frame seem to be: "own", "anyone's", or "" for mere noise.

    With `whole`, one that is cut short does not count.
    """
    if not whole and data == bytes([unit, function]):
        return "own"
    for start in range(min(len(data) - 2, _NOISE)):
        length = 5 + (data[start + 2] if size is None else size)
        agree = data[start] == unit, data[start + 1] == function, data[start + 2] == size
        extra = len(data) - start - length
        if (0 <= extra <= _NOISE and sum(agree) >= 2) or (extra < 0 and all(agree) and not whole):
            return "own" if agree[0] else "anyone's"
    return ""


def read_data(frame: Frame, unit: int, function: int, size: int | None) -> bytes:
    """The data of a reply to a read. `size` is the number of bytes asked for, if that is known."""
    pdu = frame.pdu
    if frame.unit != unit or pdu[0] & 0x7F != function or len(pdu) < 2:
        raise DeviceError(f"the reply is from unit {frame.unit}, to function {pdu[0]}", Fault.BAD_REPLY)
    if pdu[0] & 0x80 and pdu[1] in _GATEWAY:
        raise NoAnswerError(f"exception {pdu[1]} ({_GATEWAY[pdu[1]]})")
    if pdu[0] & 0x80:
        raise ExceptionReplyError(pdu[1])
    if pdu[1] != len(pdu) - 2 or size not in (None, pdu[1]):
        expected = pdu[1] if size in (None, len(pdu) - 2) else size
        raise DeviceError(f"the reply has {len(pdu) - 2} bytes of data, not {expected}", Fault.BAD_REPLY)
    return pdu[2:]
