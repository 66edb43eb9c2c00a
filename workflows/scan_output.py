"""The file of scans that a replay or an export writes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import BinaryIO, Literal

from ..config.errors import FieldError
from ..records.scan import Layout
from ..records.scan_files import CsvWriter, JsonLinesWriter, ParquetWriter, WorkbookWriter, Writer
from ..records.tables.options import DECIMALS, SEPARATORS

Format = Literal["csv", "jsonl", "parquet", "xlsx"]
RowProgress = Callable[[float, int], None]  # takes the share that is done, and the rows so far

_ENDINGS: dict[str, Format] = {".jsonl": "jsonl", ".ndjson": "jsonl", ".parquet": "parquet", ".xlsx": "xlsx"}


def format_of(stated: Format | None, output: Path | None) -> Format:
    if not stated and output and output.suffix.lower() in (".xls", ".ods"):
        raise FieldError("output", f"cannot be {output.suffix}. End it in .xlsx for a workbook")
    return stated or _ENDINGS.get(output.suffix.lower() if output else "", "csv")


@dataclass(frozen=True)
class FileStyle:
    format: Format = "csv"
    output_separator: Literal["comma", "semicolon", "tab"] | None = None
    output_decimal: Literal["point", "comma"] | None = None

    def __post_init__(self) -> None:
        if self.output_separator == self.output_decimal == "comma":
            raise FieldError(
                "output_decimal", "comma needs another {output_separator} than comma", "output_separator"
            )
        if self.format != "csv" and (self.output_separator or self.output_decimal):
            raise FieldError(
                "output_separator" if self.output_separator else "output_decimal", "is for CSV only"
            )

    @property
    def marks(self) -> tuple[str, str]:
        """CSV's separator and decimal mark."""
        decimal = self.output_decimal or "point"
        separator = self.output_separator or ("semicolon" if decimal == "comma" else "comma")
        return SEPARATORS[separator], DECIMALS[decimal]


PLAIN_CSV = FileStyle()


@contextmanager
def open_writer(
    stream: BinaryIO, style: FileStyle, layout: Layout, extra: Sequence[str] = (), zone: tzinfo | None = None
) -> Iterator[Writer]:
    """The file is finished if the context ends without an error."""
    if style.format in ("parquet", "xlsx") and stream.isatty():
        raise FieldError("output", f"must name a file, because {style.format.title()} is not text")
    with ExitStack() as stack:
        if style.format == "parquet":
            writer = stack.enter_context(closing(ParquetWriter(stream, layout, extra)))
        elif style.format == "xlsx":
            writer = stack.enter_context(closing(WorkbookWriter(stream, layout, extra, zone)))
        elif style.format == "jsonl":
            writer = JsonLinesWriter(stream)
        else:
            writer = CsvWriter(stream, layout, *style.marks, extra)
        yield writer
        writer.finish()
