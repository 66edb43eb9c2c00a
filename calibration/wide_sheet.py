"""A sheet with a row for each level, and its repeated readings side by side."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ..records.tables import SmallTable, known_unit
from ..records.tables.columns import Column, fold
from .sheet_words import spellings

# What a header may have beside its word: a count, a direction and a stage.
_WORDS = ("reference", "indication", "instrument", "standard", "reading", "up", "down", "as found", "as left")


@dataclass(frozen=True)
class Side:
    """A column of references or of indications."""

    index: int
    unit: str | None
    direction: Literal["up", "down"] | None


def _words(column: Column) -> tuple[set[str], str | None]:
    """Those that make up its header, if nothing else does, and its unit. That may follow a dash."""
    name, unit = column.name, column.unit
    if (found := re.fullmatch(r"(.*\S)\s+[-–]\s+(\S+)", name)) and known_unit(found[2]):
        name, unit = found[1], unit or found[2]
    rest, words = re.sub(r"\d+(?:[ao]\b)?|[-–#°ºª()]", "", re.sub(r"(?<=\d)[ªº]", "", name)), set()
    rest = fold(rest)
    for spelling, word in sorted(
        ((fold(s), w) for w in _WORDS for s in spellings(w)), key=lambda x: -len(x[0])
    ):
        if spelling in rest:
            rest = rest.replace(spelling, "")
            words.add(word)
    return set() if rest else words, unit


def filled_as_left(table: SmallTable) -> list[Column]:
    """The columns of readings after an adjustment that have any."""
    return [
        each for i, each in enumerate(table.columns) if "as left" in _words(each)[0] and any(table.texts(i))
    ]


def pairs(table: SmallTable, left: bool) -> Sequence[tuple[Side, Side]]:
    """The columns of each reference and its indication. A lone column of references serves them all."""
    references, indications = [], []
    for index, column in enumerate(table.columns):
        words, unit = _words(column)
        side = Side(index, unit, "up" if "up" in words else "down" if "down" in words else None)
        if ("as left" in words) == left:
            if words & {"reference", "standard"}:
                references.append(side)
            elif words - {"as found", "as left"}:
                indications.append(side)
    if len(references) == 1:
        references *= len(indications)
    if len(indications) > 1 and len(references) != len(indications):
        counts = f"{len(references)} columns of references and {len(indications)} of indications"
        raise table.error(f"has {counts}, which do not make pairs", table.header_line)
    return list(zip(references, indications, strict=False))
