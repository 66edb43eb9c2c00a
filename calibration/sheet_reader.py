"""From a completed sheet to a calibration."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from ..config import Array, Unit
from ..config.errors import InputError, quoted
from ..config.units import parse_unit
from ..records.tables import Note, SmallTable, TableOptions, known_unit, read_table
from ..records.tables.columns import conversion, convert, fold
from . import fixed_points, wide_sheet
from .database import RegisterError
from .records import Conditions, Instrument, Reading, Report
from .register import Installed, Register
from .sheet_files import decimal_mark, is_workbook
from .sheet_words import english, spellings
from .sheets import DETAILS, SERIAL_PREFIX, TEXTS, keys_of
from .standards import BATH, METERS, REFERENCES
from .worksheet import AMBIENT, MAX_ROWS, MAX_TEXT, SheetError, Worksheet, evaluate


@dataclass(frozen=True)
class Sheet:
    """A table, with the ways to read what a calibration sheet has."""

    table: SmallTable
    options: TableOptions

    @classmethod
    def open(cls, path: Path, options: TableOptions) -> "Sheet":
        table = read_table(path, options)
        if len(table.rows) > MAX_ROWS:
            raise table.error(f"has more than the limit of {MAX_ROWS} readings")
        return cls(table, options)

    @contextmanager
    def at(self, line: int | None) -> Iterator[None]:
        """Give the errors of a block their place."""
        try:
            yield
        except RegisterError:
            raise
        except (InputError, ValueError) as error:
            raise self.table.error(str(error), line) from None

    def note(self, key: str) -> Note | None:
        return self.table.note(*spellings(key))

    def find(self, name: str) -> int | None:
        return self.table.find(*spellings(name))

    def require(self, name: str) -> int:
        return self.table.require(*spellings(name))

    @property
    def language(self) -> str:
        return "pt-BR" if self.note("serial number") and not self.table.note("serial number") else "en"

    def required(self, key: str) -> Note:
        if note := self.note(key):
            return note
        raise self.table.error(f'"{key}" is empty or missing in the lines above the readings')

    def text(self, key: str) -> str:
        note = self.note(key)
        if note and len(note.value) > MAX_TEXT:
            raise self.table.error(f'"{key}" has more than the limit of {MAX_TEXT} characters', note.line)
        return re.sub(r"^'(?=[-=+@])", "", ", ".join(note.values)) if note else ""

    def names(self, key: str) -> list[str]:
        return re.findall(r"[^\s,;+]+", self.text(key))

    def day(self, note: Note) -> date:
        try:
            day = self.table.date(note.value, note.line)
        except InputError:
            # Excel writes a CSV's dates in the manner of its country, which the numbers give away:
            # with a decimal comma the day comes first, and only the American form drops leading zeros.
            mark = (
                None if self.options.date_order or is_workbook(self.table.path) else decimal_mark(self.table)
            )
            if self.language != "en" and not self.options.date_order:
                mark = ","
            if mark != "," and not (mark and re.fullmatch(r"([1-9]/\d\d?|\d\d/[1-9])/\d{4}", note.value)):
                raise
            options = replace(self.options, date_order="day-first" if mark == "," else "month-first")
            day = read_table(self.table.path, options).date(note.value, note.line)
        if not 1971 <= day.year <= 2200:
            raise self.table.error(f"{day} is not between 1971 and 2200", note.line)
        return day

    def installed(self, register: Register) -> Installed:
        tag, serial = self.required("tag"), self.required("serial number")
        with self.at(tag.line):
            register.instrument(tag.value)
        with self.at(serial.line):
            return register.instrument(tag.value, serial.value.removeprefix(SERIAL_PREFIX))

    def unit(self, column: int, own: Unit) -> Unit:
        """The unit in a column's header, or else `own`."""
        written = self.table.columns[column].unit
        if not (unit := own if written in (None, own.text) else known_unit(written)):
            raise self.table.error(f'"{written}" is not a known unit', self.table.header_line)
        return unit

    def columns(self, left: bool) -> tuple[int, int]:
        """Those of the reference and the indication."""
        reference, indication = (
            self.table.require(*_headers(name, left)) for name in ("reference", "indication")
        )
        return reference, indication


def _headers(name: str, left: bool) -> list[str]:
    staged = [
        f"{word} {stage}"
        for word in spellings(name)
        for stage in spellings("as left" if left else "as found")
    ]
    return staged if left else [*spellings(name), *staged]


def read_sheet(
    register: Register, path: Path, options: TableOptions, degree: int | None = None
) -> tuple[Installed, Report]:
    """Evaluate a sheet. Raises InputError, with the line and the cause, unless all of it is in order."""
    sheet = Sheet.open(path, options)
    installed = sheet.installed(register)
    instrument, table = installed.details, sheet.table
    _refuse_misspelt_keys(sheet, instrument)
    day, due = sheet.day(sheet.required("date")), (stated := sheet.note("due")) and sheet.day(stated)
    conditions = _conditions(sheet)
    keys = (METERS,) if instrument.sub_range else (REFERENCES, METERS, BATH)
    names = {key: sheet.names(key) for key in keys}
    if conditions.no_meter:
        names[METERS] = []

    if instrument.sub_range:
        found, left = _long(sheet, instrument, _points(sheet, instrument), False), _Rows([], [])
    else:
        found, left = _by_comparison(sheet, instrument)
        sheet.required(REFERENCES)
    if not left.readings and (unread := wide_sheet.filled_as_left(table)):
        message = f'"{unread[0].text}" needs the columns "reference as left" and "indication as left"'
        raise table.error(message, table.header_line)
    if left.readings and left.unit != found.unit:
        raise table.error("the references as found and as left must be of one quantity", table.header_line)
    as_found = degree or _degree(sheet, "degree") or 1
    degrees = as_found, degree or _degree(sheet, "degree as left") or as_found
    cells = table.texts(sheet.require("standard")) if instrument.sub_range else []
    filled = Worksheet(
        instrument, day, conditions, names, found.readings, left.readings, due, degrees, found.unit, cells
    )
    try:
        return installed, evaluate(register, filled)
    except SheetError as error:
        line = (note := error.key and sheet.note(error.key)) and note.line
        if error.index is not None:
            line = (left if error.left else found).lines[error.index]
        raise table.error(str(error), line or None) from None


def _refuse_misspelt_keys(sheet: Sheet, instrument: Instrument) -> None:
    """A line of the user's own is welcome, but a misspelt "bath" would quietly lose its terms."""
    keys = (*DETAILS, *keys_of(instrument))
    known = [word for key in keys for word in spellings(key)[: 1 if sheet.language == "en" else 2]]
    understood = {fold(word) for key in keys for word in spellings(key)}
    for note in sheet.table.notes:
        close = get_close_matches(note.key.name.lower()[:80], known, 1, 0.75)
        if close and fold(note.key.name) not in understood:
            raise sheet.table.error(f'"{note.key.name}" is not a key. Did you mean "{close[0]}"?', note.line)


def _conditions(sheet: Sheet) -> Conditions:
    sheet.required("operators")
    given: dict[str, Any] = {key: sheet.text(key) for key in TEXTS}
    if scope := sheet.note("scope"):
        given["scope"] = english(scope.value, ("instrument", "loop"))
        if given["scope"] not in ("instrument", "loop"):
            raise sheet.table.error(
                f'the scope is "instrument" or "loop", not "{scope.value[:40]}"', scope.line
            )
    for name, (unit, *_) in AMBIENT.items():
        if note := sheet.note(f"ambient {name}"):
            given[name] = sheet.table.quantity(note, parse_unit(unit))
    return Conditions(**given, no_meter=english(sheet.text(METERS), ["none"]) == "none")


def _degree(sheet: Sheet, key: str) -> int | None:
    note = sheet.note(key)
    if note and note.value not in ("1", "2", "3"):
        raise sheet.table.error(f'the degree is 1, 2 or 3, not "{note.value[:40]}"', note.line)
    return int(note.value) if note else None


@dataclass(frozen=True)
class _Rows:
    readings: list[Reading]
    lines: list[int]
    unit: str = ""  # of the references, if they are a standard's own indications


def _reference_unit(written: str | None, instrument: Instrument) -> str:
    given = known_unit(written) if written and written.lower() != instrument.unit.lower() else None
    return given.text if given and given.dimension != parse_unit(instrument.unit).dimension else ""


def _by_comparison(sheet: Sheet, instrument: Instrument) -> tuple[_Rows, _Rows]:
    table = sheet.table
    if len(wide_sheet.pairs(table, left=False)) > 1 and sheet.find("direction") is None:
        return _wide(sheet, instrument, left=False), _wide(sheet, instrument, left=True)
    levels = [f"{level:zg} %" for level in table.numbers(sheet.require("level"))]
    later = (table.find(*_headers(name, left=True)) for name in ("reference", "indication"))
    adjusted = any(column is not None and any(table.texts(column)) for column in later)
    found = _long(sheet, instrument, levels, False)
    return found, _long(sheet, instrument, levels, True) if adjusted else _Rows([], [])


def _long(sheet: Sheet, instrument: Instrument, levels: Sequence[str], left: bool) -> _Rows:
    table = sheet.table
    reference, indication = sheet.columns(left)
    unit = _reference_unit(table.columns[reference].unit, instrument)
    references = table.numbers(reference, parse_unit(unit or instrument.unit))
    indications = table.numbers(indication, parse_unit(instrument.indication_unit))
    column, readings = sheet.find("direction"), []
    for i, row in enumerate(table.rows):
        way: Any = None if column is None else english(row.cells[column], ("up", "down"))
        if way not in (None, "up", "down"):
            raise table.error(f'the direction is "up" or "down", not "{way[:40]}"', row.line)
        readings.append(
            Reading(level=levels[i], direction=way, reference=references[i], indication=indications[i])
        )
    return _Rows(readings, table.lines, unit)


def _wide(sheet: Sheet, instrument: Instrument, left: bool) -> _Rows:
    table, pairs = sheet.table, wide_sheet.pairs(sheet.table, left)
    if not any(any(table.texts(side.index)) for pair in pairs for side in pair):
        return _Rows([], [])
    unit = _reference_unit(pairs[0][0].unit, instrument)

    def numbers(side: wide_sheet.Side, wanted: str) -> Array:
        values = table.numbers(side.index)
        try:
            return convert(values, *conversion(side.unit or wanted, parse_unit(wanted)))
        except ValueError as error:
            raise table.error(f'"{table.columns[side.index].text}" {error}', table.header_line) from None

    columns = [
        (numbers(r, unit or instrument.unit), numbers(i, instrument.indication_unit)) for r, i in pairs
    ]
    ways: list[Any] = [r.direction or i.direction for r, i in pairs]
    if (column := sheet.find("level")) is not None and table.columns[column].unit == "%":
        levels = [f"{level:zg} %" for level in table.numbers(column)]
    else:
        percents = 100 * (np.median([r for r, _ in columns], axis=0) - instrument.range[0]) / instrument.span
        levels = [str(i + 1) if unit else f"{percent:z.0f} %" for i, percent in enumerate(percents)]
    readings = [
        Reading(level=level, direction=way if all(ways) else None, reference=r[row], indication=i[row])
        for row, level in enumerate(levels)
        for way, (r, i) in zip(ways, columns, strict=True)
    ]
    return _Rows(readings, [line for line in table.lines for _ in pairs], unit)


def _points(sheet: Sheet, instrument: Instrument) -> list[str]:
    table, wanted = sheet.table, fixed_points.points_of(instrument.sub_range or "")
    points = [english(text, wanted) for text in table.texts(sheet.require("point"))]
    for line, text in zip(table.lines, points, strict=True):
        if text not in wanted:
            raise table.error(
                f'"{text[:40]}" is not a point of {instrument.sub_range}: {quoted(wanted)}', line
            )
    return points
