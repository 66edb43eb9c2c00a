"""`rigfuse pitot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .cal import options
from .common import Language, RigFile, number, output_file, show, table
from .table_options import table_options

if TYPE_CHECKING:
    from ..records.tables import TableOptions
    from ..reports.traverse import Summary

group = typer.Typer(help="Plan and evaluate a Pitot traverse.", no_args_is_help=True, rich_markup_mode=None)

Diameter = Annotated[str, typer.Option(metavar="LENGTH", help="The pipe's bore, such as 492mm.")]
Rule = Annotated[Literal["log-linear", "log-tchebycheff"], typer.Option(help="Where the points lie.")]
Points = Annotated[int, typer.Option(metavar="N", help="Points on a radius: 3, 4 or 5.")]
Offset = Annotated[
    str, typer.Option(metavar="LENGTH", help="From the depth scale's zero to the pipe's inner wall.")
]


@group.command()
def positions(
    diameter: Diameter, rule: Rule = "log-linear", points: Points = 5, offset: Offset = "0mm"
) -> None:
    """Give the insertion depth of each point."""
    from ..fusion.pitot.traverse import CENTRE
    from .pitot_inputs import read_plan

    plan = read_plan(diameter, offset, rule, points)
    rows = [
        ("centre" if point == CENTRE else str(point), f"{y:.3f}", f"{1000 * plan.depth(point):.1f}")
        for point, y in plan.positions.items()
    ]
    show(table("point>", "y/D>", "depth [mm]>", rows=rows))


@group.command()
@table_options
def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The sheet of readings: CSV or .xlsx.")],
    diameter: Diameter,
    density: Annotated[str, typer.Option(metavar="AMOUNT", help="The fluid's, such as 998kg/m3.")],
    coefficient: Annotated[
        list[str],
        typer.Option(
            metavar="CD", help="The probe's coefficient; or RE=CD, once for each point of its curve."
        ),
    ],
    u: Annotated[
        list[str] | None,
        typer.Option(
            "--u",
            metavar="NAME=SIZE",
            help="A standard uncertainty, such as coefficient=0.76% (required) or tape=1mm. Repeat it.",
        ),
    ] = None,
    rule: Rule = "log-linear",
    points: Points = 5,
    offset: Offset = "0mm",
    viscosity: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="For a coefficient's curve, such as 1cP.")
    ] = None,
    probe_diameter: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="The length in the curve's Re, if not the pipe's bore."),
    ] = None,
    meter: Annotated[
        list[str] | None,
        typer.Option(metavar="FLOW", help="A reading of the meter under test, such as 1770m3/h. Repeat it."),
    ] = None,
    coverage: Annotated[
        float | None,
        typer.Option(parser=number, metavar="P", help="Of the expanded uncertainty. By default 0.9545."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the profile: .png, .svg or .pdf.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a printable HTML report.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in SI units.")] = False,
    language: Language = None,
    *,
    table: "TableOptions",
) -> None:
    """Give the velocity, the flow and their budget from one or two traverses."""
    import json

    from ..fusion import DEFAULT_COVERAGE
    from ..fusion.units import DENSITY, LENGTH, VISCOSITY, VOLUME_FLOW
    from ..reports.language import speaking
    from ..reports.traverse import Summary
    from ..workflows.pitot import evaluate_traverse
    from .pitot_inputs import amount, read_coefficient, read_plan, read_sizes

    done = evaluate_traverse(
        file,
        read_plan(diameter, offset, rule, points),
        density=amount("density", density, DENSITY),
        coefficient=read_coefficient(coefficient),
        u=read_sizes(u or []),
        viscosity=amount("viscosity", viscosity, VISCOSITY) if viscosity else None,
        probe_diameter=amount("probe_diameter", probe_diameter, LENGTH) if probe_diameter else None,
        meter=[amount("meter", text, VOLUME_FLOW) for text in meter or []],
        coverage=DEFAULT_COVERAGE if coverage is None else coverage,
        table=table,
    )
    summary = Summary(done.result, done.setup, f"{rule}, {points} points a radius", done.coverage)
    if plot or report:
        from ..reports import figures, pages
        from ..reports.plots.traverse import profile

        with speaking(language), profile(done.result, done.coverage) as drawn:
            if plot:
                figures.save(drawn, plot)
            if report:
                page = pages.render(
                    "traverse.html", summary=summary, sheet=done.sheet, plot=figures.inline_svg(drawn)
                )
                with output_file(report, file) as written:
                    written.write(page.encode())
    if as_json:
        print(json.dumps(summary.data(), indent=2))
    else:
        _show_summary(summary)


@group.command()
def curve(
    rig_file: RigFile,
    tag: options.Tag,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Each traverse, as `evaluate --json` gave it.")
    ],
    date: Annotated[str, typer.Option("--date", metavar="DATE", help="Of the last traverse.")],
    degree: Annotated[int, typer.Option(metavar="N", min=1, max=3, help="Of the curve.")] = 1,
    due: Annotated[
        str | None, typer.Option(metavar="DATE", help="By default, after the instrument's interval.")
    ] = None,
    operators: Annotated[str, options.text_option("Who took the traverses.")] = "",
    since: options.Since = None,
    supersedes: options.Supersedes = None,
    reason: options.Reason = None,
    dry_run: options.DryRun = False,
) -> None:
    """Fit a meter's curve to traverses at several flows, and put it in force in the register."""
    from ..config import load_rig
    from ..workflows.pitot_curve import evaluate_traverses
    from .cal.results import record_and_show

    rig, day, until = (
        load_rig(rig_file),
        options.day("--date", date),
        options.day("--due", due) if due else None,
    )
    entry = evaluate_traverses(rig, tag, files, day, degree=degree, due=until, operators=operators)
    record_and_show(rig, [entry], since, supersedes, reason, dry_run)


def _show_summary(summary: "Summary") -> None:
    show(
        *(f"{name + ':':16}{value}" for name, value in summary.results),
        summary.basis,
        *(f"Warning: {warning}" for warning in summary.result.warnings),
        *("", table(*summary.point_headers, rows=summary.points)),
        *("", table(*summary.BUDGET_HEADERS, rows=summary.budget)),
        *("", table(*summary.SHORTCUT_HEADERS, rows=summary.shortcuts)),
    )
