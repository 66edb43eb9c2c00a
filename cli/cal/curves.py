"""`rigfuse cal import`, `approve` and `withdraw`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common import RigFile
from ..table_options import table_options
from . import options
from .options import (
    CoverageFactor,
    Dof,
    DryRun,
    Reason,
    Since,
    Supersedes,
    Tag,
    range_option,
    text_option,
)

if TYPE_CHECKING:
    from ...records.tables import TableOptions


Number = Annotated[int, typer.Argument(metavar="N", help="The calibration's number.", show_default=False)]


@table_options
def import_curve(
    rig_file: RigFile,
    tag: Tag,
    laboratory: Annotated[str, text_option("Who issued the certificate.")],
    certificate: Annotated[str, text_option("Its number.")],
    date: Annotated[str, typer.Option("--date", metavar="DATE", help="Of the calibration.")],
    coefficients: Annotated[
        str | None,
        typer.Option(metavar="NUMBERS", help='The curve, such as "0.21 0.9983" in ascending powers.'),
    ] = None,
    covariance: Annotated[
        str | None, typer.Option(metavar="NUMBERS", help="Of the coefficients, row after row.")
    ] = None,
    range: Annotated[
        tuple[float, float] | None, range_option("The indications that the coefficients cover.")
    ] = None,
    points: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Instead, the certificate's table: indication and reference."),
    ] = None,
    degree: Annotated[int | None, typer.Option(metavar="N", min=1, max=3, help="To fit to --points.")] = None,
    expanded: Annotated[list[str] | None, options.Expanded] = None,
    k: CoverageFactor = 2.0,
    dof: Dof = None,
    due: Annotated[
        str | None, typer.Option(metavar="DATE", help="By default, after the instrument's interval.")
    ] = None,
    notes: Annotated[str, text_option("For the certificate.")] = "",
    since: Since = None,
    supersedes: Supersedes = None,
    reason: Reason = None,
    dry_run: DryRun = False,
    *,
    table: "TableOptions",
) -> None:
    """Store the curve on an outside laboratory's certificate, and put it in force."""
    from ...calibration.records import Conditions
    from ...config import load_rig
    from ...workflows.calibration import curves
    from .results import record_and_show

    rig = load_rig(rig_file)
    entry = curves.evaluate_certificate(
        rig,
        tag,
        Conditions(laboratory=laboratory, certificate=certificate, notes=notes),
        options.day("--date", date),
        due=options.day("--due", due) if due else None,
        coefficients=None if coefficients is None else options.numbers("--coefficients", coefficients),
        covariance=options.numbers("--covariance", covariance) if covariance else None,
        range=range,
        points=points,
        table=table,
        degree=degree,
        expanded=expanded or (),
        k=k,
        dof=dof,
    )
    record_and_show(rig, [entry], since, supersedes, reason, dry_run)


def approve(
    rig_file: RigFile,
    number: Number,
    by: Annotated[str, text_option("An authoriser in the register.", metavar="NAME")],
    since: Since = None,
) -> None:
    """Approve a calibration, which issues its certificate and puts its curve in force."""
    from ...calibration.times import shown
    from ...config import load_rig
    from ...workflows.calibration import curves

    rig = load_rig(rig_file)
    effect = curves.approve(rig, number, by, options.since(since, rig))
    print(f"Approved calibration {number}, with effect from {shown(effect.moment, rig.time_zone)}.")
    print(*effect.consequences, sep="\n")
    effect.wait()


def withdraw(
    rig_file: RigFile,
    number: Number,
    reason: Annotated[str, text_option("What was wrong with it.")],
    since: Since = None,
) -> None:
    """Take a mistaken calibration out of force, with none in its place. It stays in the register."""
    from ...calibration.times import shown
    from ...config import load_rig
    from ...workflows.calibration import curves

    rig = load_rig(rig_file)
    effect = curves.withdraw(rig, number, reason, options.since(since, rig))
    print(f"Withdrew calibration {number}, with effect from {shown(effect.moment, rig.time_zone)}.")
    print(*effect.consequences, sep="\n")
    effect.wait()
