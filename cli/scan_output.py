"""What the commands on scans share: options for a range and for the file written, and a progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

import typer

from .common import progress_bar
from .table_options import parse_moment

if TYPE_CHECKING:
    from ..config import Rig

OutputFile = Annotated[Path | None, typer.Option("--output", "-o", help="Instead of standard output.")]
OutputSeparator = Annotated[
    Literal["comma", "semicolon", "tab"] | None,
    typer.Option(help="Of the CSV written. By default comma, or semicolon with a decimal comma."),
]
OutputDecimal = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="Of the CSV written. By default point.")
]
From = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-03-31 or 2026-03-31T14:00.")
]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Up to, and without, this.")]
RangeZone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="Of --from and --to, if they name none. By default the rig's, or UTC."),
]
Values = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this value. May be repeated.")]
OutputFormat = Annotated[
    Literal["csv", "jsonl", "parquet", "xlsx"] | None,
    typer.Option(help="By default the output's ending, or else csv."),
]
OldScaling = Annotated[
    Literal["corrected", "recorded"] | None,
    typer.Option(help="Which scale and offset old readings take, if a channel's have changed."),
]


def time_range(
    rig: Rig, start: str | None, end: str | None, time_zone: str | None
) -> tuple[int | None, int | None, tzinfo | None]:
    from ..records.tables import TableOptions

    zone = TableOptions(time_zone=time_zone).for_rig(rig).zone()
    return parse_moment("from", start, zone), parse_moment("to", end, zone), zone


@contextmanager
def progress(stream: BinaryIO | None) -> Iterator[Callable[[float, int], None]]:
    """Gives a function that takes the share done and the rows. It draws only on a terminal."""
    with progress_bar("", hidden=bool(stream and stream.isatty())) as show:
        yield lambda done, rows: show(done, 1, f"{rows:,} rows")
