"""Lines of text from an ASCII instrument. No I/O."""

import math
import re

_ANY_ENDING = re.compile(rb"[\r\n]")
_NUMBER = re.compile(r"[-+]? *(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


class LineSplitter:
    """Invariant: a line comes out only if both of its ends were seen, and it fits the limit.

    The tail of a line could match a pattern and read as a smaller number, so it is never passed on.
    """

    def __init__(self, terminator: bytes | None, limit: int, mid_line: bool = False) -> None:
        self._ending = re.compile(re.escape(terminator)) if terminator else _ANY_ENDING
        self._overlap = len(terminator) - 1 if terminator else 0
        self._limit = limit
        self._pending = b""
        self._skipping = mid_line
        self.after_cr = False  # the last byte was a CR

    @property
    def in_line(self) -> bool:
        """Whether a line has begun and not ended."""
        return self._skipping or bool(self._pending.strip(b"\r\n"))

    def feed(self, data: bytes) -> list[str]:
        self.after_cr = data.endswith(b"\r") if data else self.after_cr
        *lines, self._pending = self._ending.split(self._pending + data)
        if lines and self._skipping:
            del lines[0]
            self._skipping = False
        if len(self._pending) > self._limit + self._overlap:
            self._pending = self._pending[len(self._pending) - self._overlap :]
            self._skipping = True
        texts = (line.decode("latin-1").strip("\r\n") for line in lines if len(line) <= self._limit)
        return [text for text in texts if text]


def parse_number(text: str | None, decimal: str = ".") -> float:
    """NaN unless `text` is a plain number: float() alone would also take 1_000 and infinity."""
    if text is None or (decimal != "." and "." in text):
        return math.nan
    text = text.strip().replace(decimal, ".")
    return float(text.replace(" ", "")) if _NUMBER.fullmatch(text) else math.nan
