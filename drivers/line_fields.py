"""What a line that matched its pattern says: its checksum, its numbers and its status words. No I/O."""

import math
import re
from binascii import crc_hqx
from collections.abc import Callable
from functools import reduce
from operator import xor

from ..config import Fault
from ..config.devices.line import LineChannel, LineDevice, StatusWords
from .crc import crc16
from .line_codec import parse_number

CHECKSUMS: dict[str, Callable[[bytes], int]] = {
    "sum8": lambda data: sum(data) & 0xFF,
    "lrc": lambda data: -sum(data) & 0xFF,
    "xor8": lambda data: reduce(xor, data, 0),
    "crc16-modbus": crc16,
    "crc16-arc": lambda data: crc16(data, 0),
    "crc16-xmodem": lambda data: crc_hqx(data, 0),
    "crc16-ccitt": lambda data: crc_hqx(data, 0xFFFF),
}


def checksum_of(match: re.Match[str], kind: str) -> int:
    """Over the group `checked`, or else over all of the line before the group `checksum`."""
    whole = "checked" not in match.re.groupindex
    text = match.string[: match.start("checksum")] if whole else match["checked"] or ""
    return CHECKSUMS[kind](text.encode("latin-1"))


def is_sound(match: re.Match[str], table: LineDevice) -> bool:
    if not table.checksum:
        return True
    try:
        return int(match["checksum"] or "", table.checksum_base) == checksum_of(match, table.checksum)
    except ValueError:
        return False


def reading(match: re.Match[str], channel: LineChannel, decimal: str) -> tuple[float, Fault]:
    value = parse_number(match[channel.field], decimal)
    words = channel.status_words
    fault = _verdict(match[words.field] or "", words) if words else Fault.NONE
    if fault.spoils:
        return math.nan, fault
    return value, Fault.INVALID if math.isnan(value) else fault


def _verdict(text: str, words: StatusWords) -> Fault:
    found = set(text.replace(",", " ").split()) or {""}
    if found & set(words.bad) or (words.good and found - {*words.good, *words.uncertain}):
        return Fault.INSTRUMENT_FAULT
    return Fault.INSTRUMENT_WARNING if found & set(words.uncertain) else Fault.NONE
