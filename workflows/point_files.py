"""A table of points as a file or a plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..config.errors import FieldError
from ..records.points import PointTable
from ..reports.language import speaking
from ..reports.points import ENDINGS, WRITERS, Format, as_csv
from .scan_output import FileStyle


def format_of(stated: Format | None, output: Path | None, separator: Any, decimal: Any) -> Format | None:
    """None where nothing asks for a file."""
    FileStyle("csv", separator, decimal)
    if not stated and output and output.suffix.lower() in (".xls", ".ods", ".parquet", ".pdf", ".html"):
        raise FieldError("output", f"cannot be {output.suffix}. End it in one of {', '.join(ENDINGS)}")
    found = stated or (ENDINGS.get(output.suffix.lower(), "csv") if output else None)
    if (separator or decimal) and found not in (None, "csv"):
        raise FieldError("output_separator" if separator else "output_decimal", "is for CSV only")
    return "csv" if separator or decimal else found


def table_bytes(
    table: PointTable,
    format: str,
    separator: Any = None,
    decimal: Any = None,
    language: str | None = None,
) -> bytes:
    if format == "csv":
        return as_csv(table, *FileStyle("csv", separator, decimal).marks)
    with speaking(language):
        return WRITERS[format](table)


def plot_points(
    table: PointTable, path: Path, x: str | None, ys: Sequence[str], language: str | None
) -> None:
    from ..reports.figures import check_ending, save
    from ..reports.plots.points import points_figure

    check_ending(path)
    if not table.points:
        raise FieldError("plot", "there are no points to draw")
    with speaking(language), points_figure(table, x, ys or [n for n in table.headline if n != x]) as drawn:
        save(drawn, path)
