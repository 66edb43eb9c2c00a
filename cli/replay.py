"""`rigfuse replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..reports.language import speaking
from .common import Language, RigFile, output_file, positive
from .scan_output import OutputDecimal, OutputFile, OutputFormat, OutputSeparator, progress
from .table_options import recording_options

if TYPE_CHECKING:
    from ..records.tables import TableOptions


@recording_options
def command(
    rig_file: RigFile,
    file: Annotated[Path, typer.Argument(help="The recording: text, .xlsx, .lvm, .tdms or an export.")],
    format: OutputFormat = None,
    output: OutputFile = None,
    output_separator: OutputSeparator = None,
    output_decimal: OutputDecimal = None,
    scaling: Annotated[
        Literal["recorded", "corrected"],
        typer.Option(help="Across a change of scale in an export: each row's own, or the rig file's."),
    ] = "recorded",
    publish: Annotated[
        bool, typer.Option("--publish", help="Also send the scans to the rig's outputs.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(parser=positive, metavar="N", help="Pace it: recorded seconds in a second."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw values with their bands: .png, .svg or .pdf.")
    ] = None,
    plot_value: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A value to draw. May be repeated.")
    ] = None,
    language: Language = None,
    *,
    table: "TableOptions",
) -> None:
    """Put a recording through the same pipeline as live scans."""
    from ..config import InputError, load_rig
    from ..daemon.publish import UndeliveredError
    from ..workflows.replay import replay
    from ..workflows.scan_output import FileStyle, format_of
    from .replay_summary import summary

    rig, trends = load_rig(rig_file), None
    if plot:
        from ..reports.plots.trends import Trends

        trends = Trends(rig, plot, plot_value or [])
    elif plot_value:
        raise InputError("--plot-value needs --plot, with the file to draw in")
    style = FileStyle(format_of(format, output), output_separator, output_decimal)

    with output_file(output, file, rig_file) as stream, progress(stream) as show:
        try:
            done = replay(
                rig,
                file,
                stream,
                table=table,
                style=style,
                scaling=scaling,
                speed=speed,
                publish=publish,
                watch=trends.add if trends else None,
                progress=show,
            )
        except UndeliveredError as error:
            print(f"{file}: not all of it was published: {error}", file=sys.stderr)
            raise typer.Exit(1) from None
    print(summary(file, done), file=sys.stderr)
    if trends:
        with speaking(language or rig.language):
            trends.draw(file.name)
