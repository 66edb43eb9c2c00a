"""Sheets as files: writing a new one, and filling cells of one that exists."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..records.tables import SmallTable, TableOptions
from ..records.tables.columns import fold
from ..records.tables.source import InputFile, Lines
from .sheet_words import spellings

Cell = str | float | None


@dataclass(frozen=True)
class Entry:
    """How a workbook shows and checks what the technician may change."""

    format: str
    choices: tuple[str, ...] = ()
    lines: int = 1
    limits: tuple[float, float] | None = None
    date: bool = False
    hint: str = ""  # for an entry that is refused


@dataclass(frozen=True)
class Blank:
    """A sheet to fill in. None is a cell for the technician."""

    title: str
    notes: Mapping[str, Cell]
    header: list[str]
    rows: list[list[Cell]]
    guide: list[str]
    entries: Mapping[str, Entry]
    columns: Sequence[Entry | None]
    tab: str


def _csv_text(cell: Cell, mark: str) -> str:
    if cell is None or isinstance(cell, str):
        # A spreadsheet would run these as formulas.
        return f"'{cell}" if cell and cell.lstrip().startswith(("=", "+", "-", "@")) else cell or ""
    # 1.234 and 1,234 can be taken for thousands; 1.2340 cannot.
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{cell:z.10g}").replace(".", mark)


def _csv_bytes(rows: list[list[str]], separator: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel takes it for Windows-1252


def as_csv(blank: Blank, mark: str = ".") -> bytes:
    rows = [*([f"# {line}"] for line in (blank.title, *blank.guide)), *blank.notes.items(), [], blank.header]
    return _csv_bytes(
        [[_csv_text(cell, mark) for cell in row] for row in rows + blank.rows], ";" if mark == "," else ","
    )


def _put(cell: Any, value: Cell) -> None:
    cell.value = value
    if isinstance(value, str):
        cell.data_type, cell.quotePrefix = "s", value.startswith(("=", "+", "-", "@"))


def _open_up(sheet: Any, cells: str, entry: Entry) -> None:
    """Unlock cells, and have the spreadsheet check what is typed in them."""
    from openpyxl.styles import Border, PatternFill, Protection, Side
    from openpyxl.worksheet.datavalidation import DataValidation

    edge = Side("thin", color="C8CDD3")
    for (cell,) in sheet[cells]:
        cell.fill, cell.border = PatternFill("solid", fgColor="FFF9E0"), Border(edge, edge, edge, edge)
        cell.protection, cell.number_format = Protection(locked=False), entry.format
    if entry.choices:
        check = DataValidation("list", f'"{",".join(entry.choices)}"')
    elif entry.date or entry.limits:
        low, high = entry.limits or (25934, 109939)  # 1971 to 2200, as a spreadsheet counts days
        check = DataValidation("date" if entry.date else "decimal", repr(low), repr(high), error=entry.hint)
    else:
        return
    check.showErrorMessage = check.allow_blank = True
    check.add(cells)
    sheet.add_data_validation(check)


def as_workbook(blank: Blank) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title = blank.tab
    heading = [[f"# {line}"] for line in (blank.title, *blank.guide)]
    rows = [*heading, *blank.notes.items(), [], blank.header, *blank.rows]
    header = len(rows) - len(blank.rows)
    for line, row in enumerate(rows, 1):
        entry = blank.entries.get(str(row[0])) if len(heading) < line < header - 1 else None
        for column, value in enumerate(row, 1):
            _put(cell := sheet.cell(line, column), value)
            if line > len(heading):
                cell.font = Font("Calibri", 11, bold=line == header or (line < header and column == 1))
                cell.alignment = Alignment(
                    "left" if line < header else "center", "center", wrap_text=line <= header
                )
        if entry:
            _open_up(sheet, f"B{line}:B{line}", entry)
            sheet.row_dimensions[line].height = 16 * entry.lines
        if len(heading) < line < header - 1:
            sheet.merge_cells(start_row=line, end_row=line, start_column=2, end_column=len(blank.header))
    for letter, entry in zip("ABCDEFG", blank.columns, strict=False):
        if entry:
            _open_up(sheet, f"{letter}{header + 1}:{letter}{len(rows)}", entry)
    # With no password: the lock is against slips, and the technician may lift it to add rows.
    sheet.protection.sheet, sheet.protection.formatColumns, sheet.protection.formatRows = True, False, False
    sheet["A1"].font = Font("Calibri", 14, bold=True)
    for letter in "ABCDEFG":
        sheet.column_dimensions[letter].width = 29 if letter == "A" else 14
    sheet.row_dimensions[header].height = 48
    for line in range(header + 1, len(rows) + 1):
        sheet.row_dimensions[line].height = 20  # room to write on a printed sheet
    sheet.page_margins.left = sheet.page_margins.right = 0.5
    sheet.page_setup.paperSize, sheet.sheet_properties.pageSetUpPr.fitToPage = 9, True  # pyright: ignore
    sheet.page_setup.fitToHeight = 0  # as many pages as the rows need
    book.save(file := io.BytesIO())
    return file.getvalue()


def is_workbook(path: Path) -> bool:
    return InputFile(path).start.startswith(b"PK")


def decimal_mark(table: SmallTable) -> str | None:
    """The mark that the cells of a text file show, if they show just one."""
    marks = {
        found[1]
        for row in table.rows
        for cell in row.cells
        if (found := re.fullmatch(r"-?\d*([.,])\d+", cell))
    }
    return marks.pop() if len(marks) == 1 else None


def filled(
    table: SmallTable, options: TableOptions, cells: Mapping[tuple[int, int], float], notes: Mapping[str, str]
) -> bytes:
    """The table's file with these cells, by line and column, and these notes. The rest stays as it is."""
    wanted = {fold(word): value for key, value in notes.items() for word in spellings(key)}
    header = table.header_line or 1
    if is_workbook(table.path):
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(table.path.read_bytes()))
        sheet = next(
            each
            for each in book.worksheets
            if fold(each.title) == fold(options.sheet or each.title)
            and any(
                fold(str(cell.value)).startswith(tuple(map(fold, spellings("indication"))))
                for cell in each[header]
            )
        )
        for (line, column), value in cells.items():
            sheet.cell(line, column + 1, value)
        for line in range(1, header):
            if text := wanted.get(fold(str(sheet.cell(line, 1).value))):
                _put(sheet.cell(line, 2), text)
        book.save(file := io.BytesIO())
        return file.getvalue()

    if (separator := table.separator or " ") == " ":
        raise table.error("cannot be filled in. Save it as CSV or as .xlsx")
    lines = list(Lines(InputFile(table.path), options.encoding))
    mark = (
        {"point": ".", "comma": ","}.get(options.decimal or "")
        or decimal_mark(table)
        or ".,"[separator == ";"]
    )
    reader, rows, line = csv.reader(lines, delimiter=separator), [], 1
    for row in reader:
        changes: dict[int, Cell] = {column: value for (at, column), value in cells.items() if at == line}
        if line < header and row and fold(row[0]) in wanted:
            changes[1] = wanted[fold(row[0])]
        for column, value in changes.items():
            row += [""] * (column + 1 - len(row))
            row[column] = _csv_text(value, mark)
        rows.append(row)
        line = reader.line_num + 1
    return _csv_bytes(rows, separator)
