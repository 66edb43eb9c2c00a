"""Modbus frames, on pymodbus's framers. No I/O.

A reply counts only if its unit, function and length are those of the request, and on TCP its
transaction too. pymodbus's client checks less than that, so only its framers are used.
"""

from dataclasses import dataclass

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from ...config import Fault
from ..base import DeviceError

TCP = FramerSocket(DecodePDU(is_server=False))
RTU = FramerRTU(DecodePDU(is_server=False))

MAX_FRAME = 264
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4

_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal data address",
    ILLEGAL_VALUE: "illegal data value",
    DEVICE_FAILURE: "device failure",
    5: "acknowledge",
    6: "device busy",
    10: "the gateway has no path to the unit",
    11: "the unit did not answer the gateway",
}


class ExceptionReplyError(DeviceError):
    """The device, or its gateway, answered with an exception."""

    def __init__(self, code: int) -> None:
        fault = Fault.NO_REPLY if code in (10, 11) else Fault.REFUSED
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'unknown')})", fault)
        self.code = code


@dataclass(frozen=True)
class Frame:
    unit: int
    pdu: bytes
    transaction: int = 0


def take_tcp(buffer: bytearray) -> Frame | None:
    """Remove the first frame from `buffer`, if all of it is there."""
    if len(buffer) < TCP.MIN_SIZE:
        return None
    length = int.from_bytes(buffer[4:6]) + 6
    if buffer[2:4] != b"\0\0" or not TCP.MIN_SIZE <= length <= MAX_FRAME:
        raise DeviceError("the other end sent something that is not Modbus TCP", Fault.BAD_REPLY)
    if len(buffer) < length:
        return None
    _, unit, transaction, pdu = TCP.decode(bytes(buffer[:length]))
    del buffer[:length]
    return Frame(unit, pdu, transaction)


def crc_matches(frame: bytes | bytearray) -> bool:
    return RTU.check_CRC(bytes(frame[:-2]), int.from_bytes(frame[-2:]))


def take_rtu_reply(buffer: bytearray, unit: int, function: int) -> Frame | None:
    """Remove this unit's first sound reply to a read from `buffer`, with any noise before it."""
    start = -1
    while 0 <= (start := buffer.find(unit, start + 1)) <= len(buffer) - 5:
        if buffer[start + 1] & 0x7F != function:
            continue
        end = start + (5 if buffer[start + 1] & 0x80 else 5 + buffer[start + 2])
        if end <= len(buffer) and crc_matches(buffer[start:end]):
            frame = Frame(unit, bytes(buffer[start + 1 : end - 2]))
            del buffer[:end]
            return frame
    del buffer[:-MAX_FRAME]
    return None


def read_data(frame: Frame, unit: int, function: int, size: int | None) -> bytes:
    """The data of a reply to a read. `size` is the number of bytes asked for, if that is known."""
    pdu = frame.pdu
    if frame.unit != unit or pdu[0] & 0x7F != function or len(pdu) < 2:
        raise DeviceError(f"the reply is from unit {frame.unit}, to function {pdu[0]}", Fault.BAD_REPLY)
    if pdu[0] & 0x80:
        raise ExceptionReplyError(pdu[1])
    if pdu[1] != len(pdu) - 2 or size not in (None, pdu[1]):
        expected = pdu[1] if size in (None, len(pdu) - 2) else size
        raise DeviceError(f"the reply has {len(pdu) - 2} bytes of data, not {expected}", Fault.BAD_REPLY)
    return pdu[2:]
