"""`rigfuse export`."""

import sys
from typing import Annotated

import typer

from .common import RigFile, output_file
from .scan_output import (
    From,
    OutputDecimal,
    OutputFile,
    OutputFormat,
    OutputSeparator,
    RangeZone,
    To,
    Values,
    progress,
    time_range,
)


def command(
    rig_file: RigFile,
    start: From = None,
    end: To = None,
    value: Values = None,
    average: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help='A row of means for each interval, such as "1 min".'),
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Only the raw readings.")] = False,
    format: OutputFormat = None,
    output: OutputFile = None,
    output_separator: OutputSeparator = None,
    output_decimal: OutputDecimal = None,
    time_zone: RangeZone = None,
) -> None:
    """Write recorded scans, or their means, to a file. The daemon may be running."""
    from ..config import load_rig
    from ..config.amounts import parse_duration
    from ..config.errors import naming
    from ..records.scan import iso_time
    from ..workflows.export import export
    from ..workflows.scan_output import FileStyle, format_of

    rig, style = load_rig(rig_file), FileStyle(format_of(format, output), output_separator, output_decimal)
    first, last, zone = time_range(rig, start, end, time_zone)
    with naming("average"):
        seconds = None if average is None else parse_duration(average)
    with output_file(output, rig_file) as stream, progress(stream) as show:
        done = export(
            rig,
            stream,
            from_=first,
            to=last,
            raw=raw,
            values=value or (),
            average=seconds,
            zone=zone,
            style=style,
            progress=show,
        )

    lines = [str(gone) for gone in done.gone]
    if not done.span:
        print("The record has no scans in that time.", *lines, sep="\n  ", file=sys.stderr)
        return
    if time_zone:
        lines.append("--time-zone is for --from and --to only: the file's times are UTC")
    if done.recomputed:
        what = "the means" if seconds else f"the values of {done.recomputed:,} archived scans"
        lines.append(
            f"{what} were computed again from raw readings, with the rig file and curves of the time"
        )
    if done.differing:
        lines.append(f"flagged not_as_published, where they came out otherwise: {', '.join(done.differing)}")
    for moment, changes in done.changes:
        what = "the curves" if changes.startswith("the ") else "the rig file"
        lines.append(f"{what} changed at {iso_time(moment)}: {changes}")
    rows = f"{done.count:,} {'interval' if seconds else 'scan'}{'s' * (done.count != 1)}"
    span = f"from {iso_time(done.span[0])} to {iso_time(done.span[1])}"
    print(f"{rows} exported, {span}", *lines, sep="\n  ", file=sys.stderr)
