"""Columns: their names and units as headers write them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from ...config import Array, Unit
from ...config.conditions import Base, base_ratio
from ...config.units import parse_unit, sure_unit
from ...config.vocabulary import AMBIGUOUS
from .options import MAX_COLUMNS

_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))", re.S)
_LIKE_A_UNIT = re.compile(r"[^\W\d]\w{0,7}(?:/[^\W\d]\w{0,7})+|[°º%]\S{1,8}")
_UNIT_AFTER = (
    re.compile(r"(.*?\S), ?([^,()]{1,20}?)(?: \(.*\))?"),
    re.compile(r"(.*?\S) / (.{1,20})"),
    re.compile(r"(.*?\w)(?: -| in| em)?[ _]([°º%]\S*|[^\s_/]+/\S+)"),
)
_SUFFIX = re.compile(r".*\w(?:[ _.-]([^\W\d_][^\W_]+)| ?\(([^\W\d_][^()]{0,11})\))")
_NO_UNIT = {"", "-", "--", "–", "—"}
# Headers are typed in capitals.
_SPELLINGS = {"MM": "mm", "M": "m", "S": "s", "H": "h", "MIN": "min"}


@dataclass(frozen=True)
class Column:
    text: str  # the header's cell, or the column's number if there is no header
    name: str  # without the unit
    unit: str | None = None  # as written, in the header or in a row of units

    @classmethod
    def of(cls, text: str, unit: str = "") -> "Column":
        """From "P1 [mm]", "P1 (mm)" or "Temp, °F". Round brackets that hold a remark are part of the name."""
        name = text = " ".join(text.split())
        unit = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", unit.strip()).strip()
        if len(text) < 300 and (found := _WITH_UNIT.fullmatch(text)):
            inner = (found[2] or found[3] or "").strip()
            if (
                found[2] is not None
                or inner in _NO_UNIT
                or known_unit(inner)
                or _LIKE_A_UNIT.fullmatch(inner)
                or inner in AMBIGUOUS
            ):
                name, unit = found[1], inner if unit in _NO_UNIT else unit
        if len(text) < 300 and name == text and unit in _NO_UNIT:
            for found in filter(None, (pattern.fullmatch(text) for pattern in _UNIT_AFTER)):
                if known_unit(found[2]):
                    return cls(text, found[1], found[2])
        return cls(text, name, None if unit in _NO_UNIT else unit)

    @property
    def suffix(self) -> str | None:
        """What may be a unit or may not: the end of "p_kPa", or an unknown word in round brackets."""
        found = None if self.unit else _SUFFIX.fullmatch(self.text)
        word = found and (found[1] or found[2])
        return word if word and word.lower() not in ("in", "min", "at", "ft", "pt", "lt") else None

    @property
    def label(self) -> str:
        """The name with its unit, wherever the file has that."""
        return self.text if not self.unit or self.unit in self.text[len(self.name) :] else self.bracketed

    @property
    def bracketed(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@lru_cache(maxsize=4 * MAX_COLUMNS)
def fold(name: str) -> str:
    """What is left of a name without its case, spacing, underscores and accents."""
    return re.sub(r"[\s_\u0300-\u036f\ufeff\u200b]", "", unicodedata.normalize("NFKD", name).casefold())


def words_of(name: str) -> list[str]:
    """In lower case and without accents: "TempoDecorrido_ms" has three."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    return [fold(word) for word in re.findall(r"[^\W_]+", spaced)]


def matching(columns: Sequence[Column], name: str) -> list[int]:
    """The columns with this name, by the strictest comparison that finds any: "t" need not be "T"."""
    folded = fold(name)
    tests = (
        lambda column: name == column.text == column.label,
        lambda column: name in (column.text, column.label, column.name),
        lambda column: folded in (fold(column.text), fold(column.bracketed), fold(column.name)),
    )
    return next(filter(None, ([i for i, c in enumerate(columns) if test(c)] for test in tests)), [])


@lru_cache(maxsize=1024)
def known_unit(text: str) -> Unit | None:
    """Also a header's "CM". None for "ML" or "MA", which may be milli or mega, and for any other in doubt."""
    if re.match(r"M(?:m|[lLsgVA]|bar)\b", text):
        return None
    spellings = [_SPELLINGS.get(text, text)]
    if text.isupper() and len(text) > 1:
        spellings.append(text.lower())
    for spelling in spellings:
        with suppress(ValueError):
            return sure_unit(spelling)
    return None


def why_unknown(text: str) -> str:
    """The end of a sentence about a header's unit that is not `known_unit`."""
    try:
        sure_unit(text)
    except ValueError as error:
        if "ambiguous" in str(error):
            return f'is in "{text}", which is ambiguous{str(error).partition("ambiguous")[2]}'
    return f'is in "{text}", which is not a known unit'


def conversion(
    written: str, wanted: Unit, difference: bool = False, bases: Mapping[str, Base] | None = None
) -> tuple[float, float]:
    """The factor and the offset from a header's unit. Raises ValueError, with the end of a sentence."""
    if written == wanted.text:
        return 1.0, 0.0
    if written == "g" and wanted.dimension == parse_unit("g0").dimension:
        written = "g0"  # an accelerometer's
    given = known_unit(written)
    if written.casefold() == wanted.text.casefold():
        if not given or given.dimension != wanted.dimension:
            return 1.0, 0.0
        if given.factor != wanted.factor:
            raise ValueError(f"is in {written}, which differs from {wanted.text} only by case")
    if not given:
        raise ValueError(why_unknown(written))
    if wanted.doubt:
        raise ValueError(f"is in {written}, and {wanted.doubt}")
    if given.dimension != wanted.dimension and given.dimension.actual == wanted.dimension.actual:
        try:
            return given.factor / wanted.factor * base_ratio(given, wanted, bases or {}), 0.0
        except ValueError as error:
            raise ValueError(f"is in {written}, which {error}") from None
    if (given.gauge and wanted.absolute) or (wanted.gauge and given.absolute):
        raise ValueError(f"is in {written}, and the atmosphere's pressure lies between it and {wanted.text}")
    return replace(given, text=written, difference=difference or given.difference).conversion(wanted)


def convert(values: Array, factor: float, offset: float) -> Array:
    return values if (factor, offset) == (1, 0) else values * factor + offset
