"""`rigfuse points`."""

import sys
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer
from typer.core import TyperCommand

from .common import Language, output_file, show
from .common import table as grid
from .logbook_text import seconds, typed_time
from .scan_output import OldScaling, OutputDecimal, OutputFile, OutputSeparator
from .table_options import recording_options

if TYPE_CHECKING:
    from ..records.points import PointTable
    from ..records.tables import TableOptions


class Command(TyperCommand):
    """typer has no way to declare an option that takes two words and may be repeated."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words, joined = iter(args), []
        for word in words:
            joined += [word, "\0".join(islice(words, 2))] if word == "--window" else [word]
        return super().parse_args(ctx, joined)


def _names(help: str) -> Any:
    return typer.Option(metavar="NAME", help=help)


@recording_options
def command(
    rig_file: Annotated[
        Path, typer.Argument(metavar="RIG", help="The rig file, or a pack.", show_default=False)
    ],
    file: Annotated[
        Path | None, typer.Argument(help="A recording, in place of the rig's own record.")
    ] = None,
    window: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM TO", help="A point: times, or elapsed seconds. May be repeated."),
    ] = None,
    find: Annotated[bool, typer.Option("--find", help="Find the steady windows.")] = False,
    duration: Annotated[
        float | None, typer.Option(parser=seconds, metavar="D", help="The shortest window to find.")
    ] = None,
    experiment: Annotated[str | None, _names("By default the newest.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="In place of an experiment.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Up to, and without, this.")] = None,
    value: Annotated[list[str] | None, _names("A column. May be repeated. By default all.")] = None,
    minus: Annotated[str | None, _names("Give the other points less this one.")] = None,
    reprocess: Annotated[
        bool, typer.Option("--reprocess", help="Use today's rig file, and not that of each point's time.")
    ] = False,
    scaling: OldScaling = None,
    allow_plugins: Annotated[bool, typer.Option("--allow-plugins", help="Run a pack's plug-ins.")] = False,
    format: Annotated[
        Literal["csv", "json", "xlsx", "latex"] | None, typer.Option(help="By default the output's ending.")
    ] = None,
    output: OutputFile = None,
    output_separator: OutputSeparator = None,
    output_decimal: OutputDecimal = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .svg or .pdf.")] = None,
    x: Annotated[
        str | None, _names("The plot's value or label across. By default the points' order.")
    ] = None,
    y: Annotated[list[str] | None, _names("A value to plot. May be repeated.")] = None,
    language: Language = None,
    *,
    table: "TableOptions",
) -> None:
    """Give the table of test points."""
    from ..config import load_rig
    from ..config.errors import FieldError
    from ..workflows import pack, points
    from ..workflows.point_files import format_of, plot_points, table_bytes
    from ..workflows.point_table import differences

    form = format_of(format, output, output_separator, output_decimal)
    if form == "xlsx" and not output and sys.stdout.isatty():
        raise FieldError("output", "must name a file, because a workbook is not text")
    if (x or y) and not plot:
        raise FieldError("x" if x else "y", "needs {plot}, with the file to draw in", "plot")
    windows = [(first, last) for first, _, last in (each.partition("\0") for each in window or ())]
    if not all(last and not last.startswith("--") for _, last in windows):
        raise FieldError("window", "takes two words, as in --window 60 120")
    if pack.is_pack(rig_file):
        if file or window or find or experiment or start or end or reprocess or scaling:
            raise FieldError(
                "", "a pack gives its own points. For others, unzip it and use a raw file as a recording"
            )
        made = pack.packed_table(rig_file, value or (), allow_plugins)
    else:
        rig = load_rig(rig_file)
        zone = table.for_rig(rig).zone()
        span = typed_time(rig, "from", start, zone), typed_time(rig, "to", end, zone)
        choice = points.Choice(windows, find, duration, experiment, *span, value or (), reprocess, scaling)
        made, language = points.table(rig, choice, file, table), language or cast(Any, rig.language)
    if minus is not None:
        made = differences(made, minus)
    if plot:
        plot_points(made, plot, x, y or (), language)
    if form:
        with output_file(output, rig_file, *filter(None, [file])) as stream:
            stream.write(table_bytes(made, form, output_separator, output_decimal, language))
    elif made.points:
        _show(made, bool(value))
    for remark in [*made.remarks, *["there are no points"] * (not made.points)]:
        print(f"note: {remark}", file=sys.stderr)


def _show(made: "PointTable", chosen: bool) -> None:
    from ..reports.points import caption, result, time_text, verdict

    names = list(made.units if chosen else made.headline)
    rows = [
        [
            point.window.name,
            str(point.window.id or ""),
            time_text(made, point.window.start)[:19].replace("T", " "),
            f"{(point.window.end - point.window.start) / 1e6:.4g}",
            *(point.window.labels.get(key, "") for key in made.labels),
            *(result(point.means[name].json(made.coverage)) for name in names),
            verdict(point),
        ]
        for point in made.points
    ]
    heads = [f"{name}\n{'' if (unit := made.units[name].text) == '1' else unit}>" for name in names]
    notes = [caption(made)] + ["? marks one that is uncertain."] * any(
        " ?" in cell for row in rows for cell in row
    )
    if more := len(made.units) - len(names):
        notes.append(f"--value or --format gives {more} more values.")
    show(grid("point", "id>", "from", "s>", *made.labels, *heads, "verdict", rows=rows), " ".join(notes))
