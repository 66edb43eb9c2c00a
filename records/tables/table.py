"""A small table, read whole: a calibration sheet or a traverse."""

import datetime
import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...config import Array, Fault, InputError, Unit
from .columns import conversion, convert, matching
from .dates import MOMENT, OrderUnknownError, parse_date, shown_order
from .delimited import Delimited
from .formats import open_grid
from .grid import Doubtful, Exact, Grid, Note
from .numerals import Numerals
from .options import MAX_SHEET_CELLS, NO_OPTIONS, TableOptions

log = logging.getLogger("rigfuse")

_AMOUNT = re.compile(r"([-+−]?[\d.,](?:[\d.,]|\s(?=\d{3}))*(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*|1/.*)?", re.S)


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]  # as text, one for each column


def read_table(path: Path, options: TableOptions = NO_OPTIONS) -> "SmallTable":
    """Text in any dialect, or a workbook. Raises InputError, as the table's methods do, with the place."""
    return SmallTable(open_grid(path, options), options)


class SmallTable:
    """Columns are found by name and then used by index. Empty rows, comments and totals are left out."""

    def __init__(self, grid: Grid, options: TableOptions) -> None:
        self.path = grid.source.path
        self.columns = grid.columns
        self.header_line = grid.header_line
        self.notes = grid.notes
        self.separator = grid.separator if isinstance(grid, Delimited) else None
        self.rows: list[Row] = []
        self._grid = grid
        for block in grid.blocks(max(1, 50_000 // max(1, len(grid.columns)))):
            for line, *cells in zip(block.lines, *block.columns, strict=True):
                self.rows.append(Row(line, tuple(map(_trimmed, cells))))
            for text, line in block.remarks:
                if text.startswith(("a row of totals", "a line of text")):
                    log.warning("%s: line %d: %s", self.path, line, text)
            if len(self.rows) * len(self.columns) > MAX_SHEET_CELLS:
                raise self.error(f"has more than the limit of {MAX_SHEET_CELLS:,} cells for a sheet")
        self.lines = [row.line for row in self.rows]
        self._numerals = Numerals(grid, options)
        self._numerals.learn(map(self.texts, range(len(self.columns))))
        cells = [cell for row in self.rows[:1000] for cell in row.cells] + [note.value for note in self.notes]
        orders = set(map(shown_order, cells)) - {None}
        self._order = options.date_order or (orders.pop() if len(orders) == 1 else None)

    def error(self, message: str, line: int | None = None) -> InputError:
        return self._grid.source.error(message, line)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that any has, whatever its case, spacing and unit."""
        return self._grid.find(*names)

    def require(self, *names: str) -> int:
        """As `find`, but the column must be there. A number, from 1, also names a column."""
        for name in names:
            if (found := self._grid.find_or_count(name)) is not None:
                return found
        raise self._grid.lacks(names[0])

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def numbers(
        self, column: int, unit: Unit | None = None, *, optional: bool = False, difference: bool = False
    ) -> Array:
        """A column's numbers, converted to `unit` if that is given and the header has one.

        A cell that is no number is an error. So is an empty one, unless `optional` makes it NaN.
        `difference` is for uncertainties and errors, which the offset of °C must not touch.
        """
        own, cells = self.columns[column], self.texts(column)
        if not cells:
            return np.empty(0)
        units = [own.unit or (unit and unit.text)]
        values, faults = self._numerals.read(column, cells, self.lines, units)
        for row in np.flatnonzero(faults == Fault.UNREADABLE if optional else faults).tolist():
            cause = f'has "{cells[row][:40]}", which is not a number' if cells[row] else "is empty"
            if isinstance(cells[row], Doubtful):
                cause = "may be cut short or out of place. If the line is whole, end it with a line end"
            raise self.error(f'column "{own.text}" {cause}', self.lines[row])
        return self._converted(values, own.text, own.unit, unit, difference, self.header_line)

    def note(self, *keys: str) -> Note | None:
        """The line above the header with the first of these keys that any has."""
        for key in keys:
            found = [self.notes[i] for i in matching([note.key for note in self.notes], key)]
            if len({(note.key.unit, note.values) for note in found}) > 1:
                raise self.error(f'"{key}" is given again, after line {found[0].line}', found[1].line)
            if found:
                return found[0]
        return None

    def amount(self, note: Note) -> tuple[float, str | None]:
        """A note's number, and the unit that is written after it or after its key."""
        found = _AMOUNT.fullmatch(note.value)
        if not found:
            raise self.error(f'"{note.key.text}" is "{note.value[:40]}", which is not a number', note.line)
        first = note.values[0]
        return self.number(first if type(first) is Exact else found[1], note.line), found[2] or note.key.unit

    def quantity(self, note: Note, unit: Unit, *, difference: bool = False) -> float:
        """A note's number, converted to `unit` if it has a unit of its own."""
        value, written = self.amount(note)
        return float(self._converted(np.array(value), note.key.name, written, unit, difference, note.line))

    def number(self, text: str, line: int) -> float:
        """One cell or part of a note, with the file's decimal mark."""
        values, faults = self._numerals.read_alone(text, line)
        if faults[0]:
            raise self.error(f'"{text[:40]}" is not a number', line)
        return float(values[0])

    def date(self, text: str, line: int) -> datetime.date:
        """One cell or note, in the file's order of day and month. A time after the date is ignored."""
        found = MOMENT.fullmatch(text.strip())
        if not found or not found["date"]:
            raise self.error(f'"{text[:40]}" is not a date. Write it like 2026-03-31', line)
        try:
            return parse_date(found["date"], self._order)
        except (ValueError, OrderUnknownError) as error:
            raise self.error(str(error), line) from None

    def _converted(
        self,
        values: Array,
        name: str,
        written: str | None,
        unit: Unit | None,
        difference: bool,
        line: int | None,
    ) -> Array:
        try:
            return convert(values, *conversion(written, unit, difference)) if written and unit else values
        except ValueError as error:
            raise self.error(f'"{name}" {error}', line) from None


def _trimmed(cell: object) -> str:
    if isinstance(cell, Exact | Doubtful):
        return cell
    return Exact.of(float(cell)) if isinstance(cell, np.floating) else str(cell).strip()
