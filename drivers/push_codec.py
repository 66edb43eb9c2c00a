"""What is pushed, as a line or as JSON. No I/O.

A line is `NAME=VALUE` pairs and perhaps `@TIME`, or a JSON object. Either becomes entries by channel:
a value, or an object with `value` and any of `time`, `quality` and `unit`.
"""

import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from ..config.channels import ChannelTable
from ..config.files import decoded
from .payloads import QUALITIES, Reading, converted, number_of, parse_json, shown, time_of

FIELDS = ("value", "time", "quality", "unit")

_ENDING = re.compile(rb"[\r\n]")
_FIRST_NAME = re.compile(r'[\s{"]*([\w-]*)')
# The start of a request, with which a page of any site could have a browser send lines here.
_HTTP = re.compile(rb"[A-Z]{3,10} [/*]")


class Lines:
    """Invariant: it holds at most `limit` bytes between calls."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.pending = b""
        self._skipping = False

    def feed(self, data: bytes) -> Iterator[bytes]:
        """A line that is too long comes out once, as soon as it is longer than the limit."""
        *ends, rest = _ENDING.split(data)
        for end in ends:
            line, skipped = self.pending + end, self._skipping
            self.pending, self._skipping = b"", False
            if line.strip() and not skipped:
                yield line
        if not self._skipping:
            self.pending += rest
            if len(line := self.pending) > self._limit:
                self.pending, self._skipping = b"", True
                yield line


def is_http(line: bytes) -> bool:
    return bool(_HTTP.match(line))


def first_name(line: bytes) -> str:
    """The channel that a line was most likely meant for, though it cannot be read."""
    found = _FIRST_NAME.match(decoded(line[:200]))
    return found[1] if found else ""


def entries_of(line: bytes) -> dict[str, Any]:
    """Raises ValueError."""
    text = decoded(line).strip()  # LabVIEW on Windows writes its system's code page
    if text.startswith("{"):
        return parse_json(text.encode())
    pairs, at, when = text.partition("@")
    # What stands between one name and the next is all the first one's, so that "p=1 250" is not read as 1.
    before, *parts = re.split(r"(?:^|[ ;])([\w-]++) ?=", " ".join(pairs.split()))
    if before or not parts:
        raise ValueError(f"{shown(text)} is not like NAME=VALUE")
    values = {name: value.strip(" ;") for name, value in zip(parts[::2], parts[1::2], strict=True)}
    if 2 * len(values) < len(parts):
        raise ValueError("a name is given twice")
    return {name: {"value": value, "time": when.strip()} for name, value in values.items()} if at else values


def reading_of(entry: Any, channel: ChannelTable, decimal: str | None, zone: tzinfo | None) -> Reading:
    """Raises ValueError."""
    if not isinstance(entry, dict):
        return Reading(number_of(entry, decimal))
    if "value" not in entry or entry.keys() - FIELDS:
        raise ValueError("its object must have value, and may have time, quality and unit")
    quality, when = entry.get("quality", "good"), entry.get("time")
    if quality not in tuple(QUALITIES):
        raise ValueError("its quality must be good, uncertain or bad")
    value = number_of(entry["value"], decimal)
    reading = Reading(value, QUALITIES[quality], None if when is None else time_of(when, zone))
    return converted(reading, entry.get("unit"), channel)
