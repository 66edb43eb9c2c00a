"""What an instrument says about its own reading: overload codes, status words, and a loop's signal levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Mask, some

# NAMUR NE 43, in mA. A transmitter stops at 3.8 and 20.5, and signals a failure at or beyond 3.6 and 21.
# The input that measures the current is never exact, so each level is met a little early.
_MARGIN = 0.01 - 1e-9
_MEASURING = (3.8 + _MARGIN, 20.5 - _MARGIN)
_ALIVE = (3.6 + _MARGIN, 21.0 - _MARGIN)

Finding = tuple[str, bool, Mask]  # a flag, whether it makes the value bad, and the scans that have it


def overloaded(raw: Array) -> Mask:
    """SCPI sends ±9.9E37 for an overload and 9.91E37 for no value. Others send their type's largest float."""
    size = np.abs(raw)
    huge = size >= 9.89e37
    return huge & ((size <= 3.41e38) | (size >= 1.79e308)) if some(huge) else huge


def codes_of(invalid: Sequence[float]) -> list[float]:
    """A code such as 999.9 arrives from a 32-bit register as the nearest float32."""
    with np.errstate(over="ignore"):
        return [*invalid, *(float(np.float32(code)) for code in invalid if code % 1 or abs(code) > 2.0**64)]


def is_code(raw: Array, invalid: Sequence[float]) -> Mask:
    """Where readings say "no value". Converted to another unit, those would pass for values."""
    return overloaded(raw) | _among(raw, codes_of(invalid))


@dataclass(frozen=True)
class Status:
    """How another channel's raw reading, a whole number, vouches for this one."""

    channel: str
    bad_bits: int = 0  # masks
    uncertain_bits: int = 0
    good_bits: int = 0  # that must all be set
    good_values: tuple[int, ...] = ()  # if there are any, a value in neither list is bad
    uncertain_values: tuple[int, ...] = ()
    bad_values: tuple[int, ...] = ()

    def findings(self, word: Array) -> Iterator[Finding]:
        """`word` is NaN where the status is itself bad."""
        # Beyond 2**53 a float has lost its low bits.
        known = (word == np.floor(word)) & (np.abs(word) <= 2.0**53)
        code = np.where(known, word, 0).astype(np.int64)
        bad = (code & self.bad_bits != 0) | (~code & self.good_bits != 0) | _among(code, self.bad_values)
        if self.good_values:
            bad |= ~_among(code, self.good_values + self.uncertain_values)
        doubtful = (code & self.uncertain_bits != 0) | _among(code, self.uncertain_values)
        yield "no_status", True, ~known
        yield "instrument_fault", True, known & bad
        yield "instrument_warning", False, known & doubtful & ~bad


@dataclass(frozen=True)
class Loop:
    """A 4–20 mA loop, by the channel's indications at those two currents."""

    at_4: float
    at_20: float

    def findings(self, indication: Array) -> Iterator[Finding]:
        current = 4 + 16 * (indication - self.at_4) / (self.at_20 - self.at_4)
        failed = (current <= _ALIVE[0]) | (current >= _ALIVE[1])
        yield "loop_fault", True, failed
        yield "saturated", False, ((current <= _MEASURING[0]) | (current >= _MEASURING[1])) & ~failed


def _among(code: Array, values: Sequence[float]) -> Mask:
    found = np.zeros(code.shape, bool)
    for value in values:
        found |= code == value
    return found
