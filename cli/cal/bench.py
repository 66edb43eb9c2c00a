"""`rigfuse cal sheet` and `rigfuse cal record`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..common import Language, RigFile, output_file
from ..table_options import table_options
from . import options
from .options import DryRun, Reason, Since, Supersedes, text_option

if TYPE_CHECKING:
    from ...records.tables import TableOptions

Degree = Annotated[int | None, typer.Option(metavar="N", min=1, max=3, help="Of the polynomial.")]


def sheet(
    rig_file: RigFile,
    tags: Annotated[list[str] | None, typer.Argument(metavar="[TAG]...", show_default=False)] = None,
    station: Annotated[str | None, text_option("Every instrument of this station.", metavar="NAME")] = None,
    due: Annotated[bool, typer.Option("--due", help="Every instrument that `cal due` lists.")] = False,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A folder, or one sheet's name ending in .xlsx or .csv.")
    ] = Path(),
    format: Annotated[Literal["xlsx", "csv"], typer.Option(help="Of the sheets in a folder.")] = "xlsx",
    decimal: Annotated[
        Literal["point", "comma"] | None,
        typer.Option(
            help="A CSV's decimal mark, by default the language's. With comma, semicolons part the cells."
        ),
    ] = None,
    levels: Annotated[str, typer.Option(metavar="PERCENTS", help="Of the span.")] = "0 25 50 75 100",
    cycles: Annotated[int, typer.Option(metavar="N", min=1, max=10, help="Each goes up, then down.")] = 2,
    degree: Degree = None,
    standard: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Fill in a standard, a meter or a bath. Repeat for more."),
    ] = None,
    operators: Annotated[str | None, text_option("Fill in the operators.")] = None,
    language: Language = None,
) -> None:
    """Write a sheet for each chosen instrument, to complete in a spreadsheet."""
    from ...calibration.sheet_files import as_csv, as_workbook
    from ...config import InputError, load_rig
    from ...workflows.calibration.sheets import blank_sheets

    blanks = blank_sheets(
        load_rig(rig_file),
        tags or (),
        station=station,
        due=due,
        levels=options.numbers("--levels", levels),
        cycles=cycles,
        degree=degree,
        standard=[options.name("--standard", name) for name in standard or ()],
        operators=operators,
        language=language,
    )
    for warning in blanks.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if not (chosen := blanks.sheets):
        print("No instrument needs a sheet.")
        return

    single = output.suffix.lower() in (".xlsx", ".csv")
    if single and len(chosen) > 1:
        raise InputError(f"{output}: is one file, and there are {len(chosen)} sheets. Name a folder")
    paths = {tag: output if single else output / f"{tag}.{format}" for tag in chosen}
    if taken := [path for path in paths.values() if path.exists()]:
        raise InputError(
            f"{taken[0]}: already exists, and may hold readings. Move it, or choose another --output"
        )
    for tag, path in paths.items():
        blank = chosen[tag]
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path.parent}: cannot be made a folder: {error.strerror}") from None
        with output_file(path) as file:
            mark = "," if decimal == "comma" or (not decimal and blanks.language != "en") else "."
            file.write(as_csv(blank, mark) if path.suffix.lower() == ".csv" else as_workbook(blank))
        print(path)


@table_options
def record(
    rig_file: RigFile,
    sheets: Annotated[
        list[Path], typer.Argument(metavar="SHEET...", help="Completed sheets.", show_default=False)
    ],
    degree: Degree = None,
    since: Since = None,
    supersedes: Supersedes = None,
    reason: Reason = None,
    dry_run: DryRun = False,
    *,
    table: "TableOptions",
) -> None:
    """Evaluate completed sheets, store the results, and put the curves in force."""
    from ...config import load_rig
    from ...workflows.calibration import curves
    from .results import record_and_show

    rig = load_rig(rig_file)
    record_and_show(
        rig, curves.evaluate_sheets(rig, sheets, table, degree), since, supersedes, reason, dry_run
    )
