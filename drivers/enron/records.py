"""Archive records: their bytes, and the order of a ring of them. No I/O."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...config.devices.enron import Archive
from ..modbus.values import decode, encode

FIRST_YEAR = 1970  # of the century that two digits stand for


@dataclass(frozen=True)
class Record:
    index: int
    stamp: tuple[float, float]  # the date and the time, as they were sent
    time: datetime | None  # by the computer's own clock; None if the stamp is impossible
    values: tuple[float, ...]


def request(register: int, index: int) -> bytes:
    """A read of holding registers, with the record's index in place of the quantity."""
    return struct.pack(">BHH", 3, register, index)


def decode_record(index: int, data: bytes, archive: Archive, order: str = "ABCD") -> Record | None:
    """None for a slot that was never written. Raises ValueError if the data is no record."""
    if not data.strip(b"\x00") or not data.strip(b"\xff"):
        return None
    if len(data) % 4 or len(data) < 8:
        raise ValueError(f"record {index} has {len(data)} bytes, which are not a date, a time and floats")
    date, time, *values = (decode(data[i : i + 4], "float32", order) for i in range(0, len(data), 4))
    return Record(index, (date, time), _moment(date, time, archive), tuple(values))


def encode_record(time: datetime, values: Sequence[float], archive: Archive, order: str = "ABCD") -> bytes:
    date_pattern = archive.date_format.replace("MM", "%m").replace("DD", "%d").replace("YY", "%y")
    stamp = time.strftime(date_pattern), time.strftime("%H%M%S")[: len(archive.time_format)]
    return b"".join(encode(number, "float32", order) for number in (*map(float, stamp), *values))


def _moment(date: float, time: float, archive: Archive) -> datetime | None:
    width = len(archive.time_format)
    if not (date.is_integer() and time.is_integer() and 0 <= date < 1e6 and 0 <= time < 10**width):
        return None
    digits, clock = f"{date:z06.0f}", f"{time:z0{width}.0f}".ljust(6, "0")
    year, month, day = (int(digits[archive.date_format.index(part) :][:2]) for part in ("YY", "MM", "DD"))
    try:
        midnight = datetime(FIRST_YEAR + (year - FIRST_YEAR) % 100, month, day)
        if clock == "240000":  # the end of the day
            return midnight + timedelta(days=1)
        return midnight.replace(hour=int(clock[:2]), minute=int(clock[2:4]), second=int(clock[4:]))
    except ValueError:
        return None


def oldest_first(records: Sequence[Record]) -> list[Record]:
    """A ring's records, given by index, in the order in which they were written.

    It is turned and not sorted, so that a record with no date keeps its place, and so do those
    written after the clock was put back.
    """
    dated = [(place, record.time) for place, record in enumerate(records) if record.time]
    if not dated:
        return list(records)
    # A record with a wild date has a step into it and a step out of it, which undo each other.
    trusted = [
        (place, time)
        for i, (place, time) in enumerate(dated)
        if len(dated) < 5 or not _is_wild(dated[i - 1][1], time, dated[(i + 1) % len(dated)][1])
    ] or dated
    seam = min(range(len(trusted)), key=lambda i: trusted[i][1] - trusted[i - 1][1])
    start = trusted[seam][0] if seam else 0
    return [*records[start:], *records[:start]]


def _is_wild(before: datetime, time: datetime, after: datetime) -> bool:
    return before <= after and not before <= time <= after
