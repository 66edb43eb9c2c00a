"""Numbers, times, qualities and units in messages from other programs. No I/O.

Each function raises ValueError, with words that follow the channel's name, for what it cannot read.
"""

import math
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import orjson

from ..config import Fault, Unit
from ..config.channels import ChannelTable
from ..config.numbers import parse_number
from ..config.times import moment, parse_time
from ..config.units import sure_unit
from ..fusion.diagnostics import is_code

QUALITIES = {"good": Fault.NONE, "uncertain": Fault.INSTRUMENT_WARNING, "bad": Fault.INSTRUMENT_FAULT}
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0} | dict.fromkeys(
    ("null", "nan", "inf", "-inf"), math.nan
)
_MISSING = object()


@dataclass(frozen=True)
class Reading:
    value: float
    fault: Fault = Fault.NONE
    time: float | None = None  # its source's, in seconds since 1970
    age: float = 0.0  # that it already had at that time
    problem: str = ""

    @classmethod
    def failed(cls, fault: Fault, problem: str) -> "Reading":
        return cls(math.nan, fault, problem=problem)


def shown(thing: object) -> str:
    """For a log or a page: short, and on one line."""
    return ascii(thing[:40] if isinstance(thing, str) else thing)[:60]


def number_of(value: object, decimal: str | None = None) -> float:
    """NaN for null. Text may have either decimal mark, unless `decimal` names one."""
    if value is None:
        return math.nan
    if isinstance(value, int | float):
        return float(value)
    if not isinstance(value, str):
        raise ValueError("is a list or an object, not a number")
    if (word := value.strip().lower()) in _WORDS:
        return _WORDS[word]
    if not value.isprintable() and not word.isprintable():
        raise ValueError(f"{shown(value)} is not a number")
    if decimal and {".": ",", ",": "."}[decimal] in value:
        raise ValueError(f'{shown(value)} does not have the decimal mark "{decimal}"')
    return parse_number(value, thousands_possible=not decimal)


def time_of(value: object, zone: tzinfo | None) -> float:
    """From ISO 8601, or from a count since 1970 whose size tells seconds from ms, µs and ns."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            try:
                return moment(parse_time(value), zone) / 1e6
            except (ValueError, OverflowError, OSError):
                pass
    if isinstance(value, int | float):
        for per_second in (1, 1e3, 1e6, 1e9):
            if 1e9 <= value / per_second < 1e10:
                return value / per_second
    raise ValueError(f"{shown(value)} is not a time like 2026-03-31T14:00:00-03:00, or a count since 1970")


def parse_json(payload: bytes) -> Any:
    try:
        return orjson.loads(payload.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError:
        raise ValueError(f"{shown(payload[:40].decode(errors='replace'))} is not JSON") from None


def find(document: Any, path: str) -> tuple[Any, Any]:
    """What is at a path such as "probes.0.t", and what holds it. A key may itself have points in it."""
    holder, found, parts = None, document, path.split(".")
    while parts:
        holder, found, taken = found, _MISSING, 1
        if isinstance(holder, dict):
            taken = next((n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in holder), 0)
            found = holder[".".join(parts[:taken])] if taken else _MISSING
        elif isinstance(holder, list) and parts[0].isdecimal() and int(parts[0]) < len(holder):
            found = holder[int(parts[0])]
        if found is _MISSING:
            raise ValueError(f'its message has no "{path}"')
        parts = parts[taken:]
    return found, holder


def converted(reading: Reading, unit: object, channel: ChannelTable, interval: bool = False) -> Reading:
    """From the unit that the source states to the channel's. An uncertainty is an `interval`.

    A channel's scale and offset say how to convert, so nothing is done before them.
    """
    if unit is None or unit == channel.unit.text or (channel.scale, channel.offset) != (1, 0):
        return reading
    wanted = channel.unit
    try:
        given = sure_unit(str(unit))
    except ValueError:
        given = None
    if not given or given.dimension != wanted.dimension or not (interval or _alike(given, wanted)):
        problem = f"it comes in {shown(unit)}, which cannot be converted to {wanted.text}"
        return replace(reading, value=math.nan, fault=Fault.WRONG_UNIT, problem=problem)
    if is_code(np.array([reading.value]), channel.invalid)[0]:
        return reading
    shift = 0.0 if interval else (given.offset - wanted.offset) / wanted.factor
    return replace(reading, value=reading.value * (given.factor / wanted.factor) + shift)


def _alike(given: Unit, wanted: Unit) -> bool:
    """Whether they count from the same zero. A source that writes plain bar leaves that to the channel."""
    if given.gauge or given.absolute:
        return given.gauge == wanted.gauge and not wanted.difference
    if given.difference:
        return not (wanted.offset or wanted.gauge or wanted.absolute)
    return not (wanted.difference and given.offset)
