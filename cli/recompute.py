"""`rigfuse recompute`."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import RigFile, output_file, show, table
from .scan_output import (
    From,
    OldScaling,
    OutputDecimal,
    OutputSeparator,
    RangeZone,
    To,
    Values,
    progress,
    time_range,
)

if TYPE_CHECKING:
    from ..workflows.recompute import Moved


def command(
    rig_file: RigFile,
    start: From = None,
    end: To = None,
    value: Values = None,
    scaling: OldScaling = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="For the new values: .csv, .xlsx, .parquet or .jsonl."),
    ] = None,
    output_separator: OutputSeparator = None,
    output_decimal: OutputDecimal = None,
    time_zone: RangeZone = None,
) -> None:
    """Compute a past range with today's rig file and calibrations, and show what moves.

    The record keeps what was published.
    """
    from ..config import load_rig
    from ..records.scan import iso_time
    from ..workflows.recompute import recompute
    from ..workflows.scan_output import FileStyle, format_of

    rig, style = load_rig(rig_file), FileStyle(format_of(None, output), output_separator, output_decimal)
    first, last, _ = time_range(rig, start, end, time_zone)
    with ExitStack() as stack:
        stream = output and stack.enter_context(output_file(output, rig_file))
        shown = stack.enter_context(progress(stream))
        done = recompute(
            rig,
            stream,
            from_=first,
            to=last,
            values=value or (),
            scaling=scaling,
            style=style,
            progress=shown,
        )

    print(f"{done.count:,} scans computed again, from {iso_time(done.span[0])} to {iso_time(done.span[1])}\n")
    if moved := [each for each in done.moved if each.largest or each.requalified]:
        headers = "value", "unit", "mean shift>", "largest>", "in U>", "beyond U>", "other quality>"
        show(table(*headers, rows=map(_row, moved)))
        print("\nU is the expanded uncertainty as published. The last two columns are shares of scans.")
    for each in (each for each in moved if each.total and each.last):
        was, now = each.last or (0, 0)
        print(f"At the end, {each.name} is {now:.7g} {each.unit}, and was published as {was:.7g}.")
    for words, names in (
        ("Unmoved", [each.name for each in done.moved if each.compared and each not in moved]),
        (
            "With nothing to compare",
            [each.name for each in done.moved if not each.compared and each not in moved],
        ),
    ):
        if names:
            print(f"{words}: {', '.join(names)}")
    notes = [f"Some {gone}." for gone in done.gone]
    if done.from_archive:
        notes.append(
            f"For {done.from_archive:,} archived scans, what was published was itself computed again."
        )
    if not done.totals_known:
        notes.append("Totals count from zero: the record does not have their state at the start.")
    notes.append(f"The new values are in {output}." if output else "To write the new values, give --output.")
    print(*notes, sep="\n", file=sys.stderr)


def _row(moved: Moved) -> list[str]:
    compared = max(1, moved.compared)
    shares = (f"{min(1, count / compared):.1%}" for count in (moved.beyond, moved.requalified))
    numbers = f"{moved.shifts / compared:+.3g}", f"{moved.largest:+.3g}", f"{moved.ratio:.2f}"
    return [moved.name, moved.unit, *numbers, *shares]
