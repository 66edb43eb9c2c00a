"""What a historian's column of qualities says of each reading."""

import re
from collections.abc import Callable, Collection, Sequence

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
_FORCED = re.compile("overrid|substitut|manual")
_OPC_OVERRIDE, _OPC_LOW_OR_HIGH = 216, (1, 2)
_KINDS = "|".join((*NAMES, QUESTIONABLE))
_AFTER, _BEFORE = re.compile(f"(?P<of>.*?)(?P<kind>{_KINDS})"), re.compile(f"(?P<kind>{_KINDS})(?P<of>.+)")


class Qualities:
    """One column of them, a block at a time."""

    def __init__(self, grid: Grid, index: int, options: TableOptions, kind: str = "") -> None:
        """`kind` is one of NAMES, where the column's own name has more than that."""
        self._source, self._index, self._name = grid.source, index, grid.columns[index].text
        self._kind = kind or self._name
        self._good = {fold(word) for word in (options.good_quality or "").split(",")} - {""}
        self._faults: dict[str, int] = {}

    def added_to(self, faults: Array, block: Block) -> Array:
        """The block's faults, of one channel or by channel, with those that this column states."""
        cells = block.texts(self._index)
        opc = _OPC_GOOD.intersection(map(str.strip, {*cells, *self._faults}))
        for cell in sorted(set(cells) - self._faults.keys()):
            try:
                self._faults[cell] = _fault_of("opcquality" if opc else self._kind, cell, self._good)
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


def qualities_beside(
    grid: Grid, options: TableOptions, read: Collection[int], remark: Callable[[str, None], None]
) -> dict[int, tuple[Qualities, Sequence[int]]]:
    """A file's columns of qualities, each with those that it speaks for. None is among the `read` ones."""
    names = ["".join(words_of(column.name)) for column in grid.columns]
    named = {i: m for i, name in enumerate(names) if (m := _AFTER.fullmatch(name) or _BEFORE.fullmatch(name))}
    places: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        places.setdefault(name, []).append(i)
    found, first = {}, None
    for i, parts in named.items():
        of, kind = parts["of"], parts["kind"]
        if of:
            own = [index for end in ("", "value", "valor") for index in places.get(of + end, ())]
            # Channels "t" and "T" each have their own.
            own = [n for n in own if grid.columns[i].name == f"{grid.columns[n].name}.quality"] or own
        elif len(alike := places[kind]) == 1:
            own = range(len(names))
        else:
            own = range(max((other for other in alike if other < i), default=0), i)
        if i in read or not own:
            continue
        text = grid.columns[i].text
        first = first or grid.first_block(fewest_rows=1)
        stated = options.good_quality or text.lower().endswith(".quality")
        if stated or (first and _are_qualities(kind, first.texts(i))):
            found[i] = Qualities(grid, i, options, kind), own
        elif kind != "status":
            remark(f'"{text}" may hold qualities, and was not used. --good-quality names the good ones', None)
    return found


def _are_qualities(kind: str, cells: Collection[str]) -> bool:
    """The name is not enough: a quality may be steam's, and a status a pump's."""
    words = {fold(cell) for cell in cells} - {""}
    if kind == QUESTIONABLE or any(word.startswith(("good", "bad", "ruim", *_UNCERTAIN)) for word in words):
        return True
    if "valid" in kind or "good" in kind:
        return words <= {"0", "1", "false", "falso"} or bool(words & _GOOD)
    return kind in ("opcquality", "statuscode") or (kind != "status" and bool(words & (_GOOD | _OPC_GOOD)))


def _fault_of(column: str, cell: str, good: Collection[str]) -> Fault:
    """Raises ValueError for a code that is good in one system and bad in another."""
    word, column = fold(cell), fold(column)
    if column == QUESTIONABLE:
        return Fault.NONE if word in ("", "0", "false", "falso", "no", "nao") else Fault.INSTRUMENT_WARNING
    if good:
        return Fault.NONE if word in good else Fault.INSTRUMENT_FAULT
    # Whole words, or "Bomba parada" and "Validation failed" would be good. OPC has many that begin "Good".
    if not word or word.startswith("good") or _GOOD.intersection(words_of(cell)[:1]):
        return Fault.INSTRUMENT_WARNING if _FORCED.search(word) else Fault.NONE
    if word.startswith(_UNCERTAIN):
        return Fault.INSTRUMENT_WARNING
    try:
        code = int(word, 16) if word.startswith("0x") else int(word)
    except ValueError:
        return Fault.INSTRUMENT_FAULT
    if "valid" in column or "good" in column:
        return Fault.NONE if code == 1 else Fault.INSTRUMENT_FAULT
    if code & ~3 == _OPC_OVERRIDE:
        return Fault.INSTRUMENT_WARNING
    # OPC UA has 0 for good, and OPC DA 192.
    if 192 <= code < 256 or (code == 0 and column == "statuscode"):
        return Fault.SATURATED if code & 3 in _OPC_LOW_OR_HIGH else Fault.NONE
    if code >> 30 == 1 or (64 <= code < 128 and code != 100):
        return Fault.INSTRUMENT_WARNING
    if code >> 31 or column in ("opcquality", "statuscode"):
        return Fault.INSTRUMENT_FAULT
    raise ValueError
