"""The lines that an ORTEC 974-style counter sends. No I/O."""

import re
from dataclasses import dataclass

from ..config import Fault
from .base import DeviceError

_STATUS = re.compile(r"%([0-9]{3})([0-9]{3})([0-9]{3})")
_COUNTS = re.compile(r"(?:[0-9]{8}; ?)+")


@dataclass(frozen=True)
class Status:
    major: int
    minor: int

    def __str__(self) -> str:
        body = f"%{self.major:03}{self.minor:03}"
        return f"{body}{sum(body.encode()) % 256:03}"


SUCCESS, POWER_UP = Status(0, 0), Status(1, 0)

Counts = tuple[int, ...]


def parse_line(line: str) -> Status | Counts:
    """Raises DeviceError for a line that is damaged, or is neither."""
    if found := _STATUS.fullmatch(line):
        status = Status(int(found[1]), int(found[2]))
        if str(status) != line:
            raise DeviceError(f"the reply {line} has a wrong checksum", Fault.BAD_REPLY)
        return status
    if _COUNTS.fullmatch(line):
        return tuple(int(field) for field in line.split(";")[:-1])
    raise DeviceError(f"the line {line[:80]!a} is neither a status nor counts", Fault.BAD_REPLY)
