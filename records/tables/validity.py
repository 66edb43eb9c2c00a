"""What a historian's column of qualities says of each reading."""

from collections.abc import Collection

import numpy as np

from ...config import Array, Fault
from ...config.errors import quoted
from ...fusion.readings import spoilt
from .columns import fold, words_of
from .grid import Block, Grid
from .last_line import CUT_SHORT
from .options import TableOptions

NAMES = (
    "opcquality",
    "validity",
    "valid",
    "isgood",
    "good",
    "quality",
    "qualidade",
    "validade",
    "statuscode",
    "dataintegrity",
    "status",
)
QUESTIONABLE = "questionable"  # a column that may stand beside one of those
_OPC_GOOD = {"192", "216"}  # OPC DA's, beside which a low code is a bad one
_GOOD = {"ok", "okay", "boa", "bom", "valid", "valido", "valida", "normal", "true", "verdadeiro"}
_UNCERTAIN = ("uncertain", "questionable", "doubtful", "incert", "duvidos", "substituted")


class Qualities:
    """One column of them, a block at a time."""

    def __init__(self, grid: Grid, index: int, options: TableOptions) -> None:
        self._source, self._index, self._name = grid.source, index, grid.columns[index].text
        self._good = {fold(word) for word in (options.good_quality or "").split(",")} - {""}
        self._faults: dict[str, int] = {}

    def added_to(self, faults: Array, block: Block) -> Array:
        """The block's faults, with those that this column states."""
        cells = block.texts(self._index)
        opc = _OPC_GOOD.intersection(map(str.strip, {*cells, *self._faults}))
        for cell in sorted(set(cells) - self._faults.keys()):
            try:
                self._faults[cell] = _fault_of("opcquality" if opc else self._name, cell, self._good)
            except ValueError:
                raise self._source.error(
                    f'"{self._name}" has {quoted(sorted(set(cells))[:8])}, and which of these is good '
                    "differs between systems. Name it with --good-quality",
                    block.lines[cells.index(cell)],
                ) from None
        stated = np.array([self._faults[cell] for cell in cells], np.uint8)
        for row in (0, -1):  # a file's last line is first if it is read from its end
            if not cells[row].strip() and (CUT_SHORT, block.lines[row]) in block.remarks:
                stated[row] = Fault.UNREADABLE
        return np.where(spoilt(faults) | (stated == 0), faults, stated)


def _fault_of(column: str, cell: str, good: Collection[str]) -> Fault:
    """Raises ValueError for a code that is good in one system and bad in another."""
    word, column = fold(cell), fold(column)
    if column == QUESTIONABLE:
        return Fault.NONE if word in ("", "0", "false", "falso", "no", "nao") else Fault.INSTRUMENT_WARNING
    if good:
        return Fault.NONE if word in good else Fault.INSTRUMENT_FAULT
    # Whole words, or "Bomba parada" and "Validation failed" would be good. OPC has many that begin "Good".
    if not word or word.startswith("good") or _GOOD.intersection(words_of(cell)[:1]):
        return Fault.NONE
    if word.startswith(_UNCERTAIN):
        return Fault.INSTRUMENT_WARNING
    try:
        code = int(word, 16) if word.startswith("0x") else int(word)
    except ValueError:
        return Fault.INSTRUMENT_FAULT
    if "valid" in column or "good" in column:
        return Fault.NONE if code == 1 else Fault.INSTRUMENT_FAULT
    # OPC UA has 0 for good, and OPC DA 192.
    if 192 <= code < 256 or (code == 0 and column == "statuscode"):
        return Fault.NONE
    if code >> 30 == 1 or (64 <= code < 128 and code != 100):
        return Fault.INSTRUMENT_WARNING
    if code >> 31 or column in ("opcquality", "statuscode"):
        return Fault.INSTRUMENT_FAULT
    raise ValueError
