"""A last line with no line end: an editor's habit, or a logger stopped in the middle of a number."""

import re
from collections.abc import Sequence

from .grid import Doubtful
from .heading import filled, is_value

COMPARED_ROWS = 20

CUT_SHORT = "the last line seems cut short, so its end was not used"
UNFINISHED = "the last line has no line end: if the file was cut off, its last number may be too"


def judge_last_line(row: list[str], before: Sequence[Sequence[str]]) -> tuple[list[str], str | None]:
    """Compares it with the rows above. Gives the row to use, and a remark unless it is surely whole."""
    if isinstance(row[-1], Doubtful):
        return row, CUT_SHORT
    at, cell = len(row) - 1, row[-1].strip().lstrip("+-")
    cut = [*row[:-1], Doubtful.of(row[-1])], CUT_SHORT
    if before and all(filled(other[at + bool(cell) :]) for other in before):
        return cut if cell else (row, CUT_SHORT)
    above = [text.lstrip("+-") for text in filled([other[at] for other in before if len(other) > at])]
    if not cell or not (is_value(cell) or any(map(is_value, above))):
        return row, None
    if len(above) < 2:
        return row, UNFINISHED
    tails = {_tail(text) for text in above}
    if len(tails) == 1 and min(tails):
        return cut if _tail(cell) < min(tails) else (row, None)
    lengths = set(map(len, above))
    # A few rows of unequal length say nothing about the next.
    if len(cell) < min(lengths) and (len(above) >= 10 or len(lengths) == 1) and cell != "0":
        return cut
    return row, UNFINISHED


def _tail(cell: str) -> int:
    """How much follows the whole part of a number."""
    return len(re.sub(r"^\d*", "", cell))
