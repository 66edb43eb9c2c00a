"""Tells a file's format from its first bytes, whatever its name."""

from pathlib import Path

from .delimited import Delimited
from .grid import Grid
from .options import TableOptions
from .source import Source
from .workbook import Workbook


def open_grid(path: Path, options: TableOptions) -> Grid:
    source = Source(path)
    if source.start.startswith(b"PK\3\4"):
        return Workbook(source, options)
    if source.start.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("is an .xls workbook, or one with a password. Save it as a plain .xlsx or as CSV")
    return Delimited(source, options)
