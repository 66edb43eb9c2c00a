"""`rigfuse archive`."""

from __future__ import annotations

import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from .common import RigFile, output_file, progress_bar


def _on_its_clock(text: str) -> datetime:
    from ..config.times import parse_time

    try:
        when = parse_time(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if when.tzinfo:
        raise typer.BadParameter("is a time on the flow computer's clock, so it takes no zone")
    return when


def command(
    rig_file: RigFile,
    archive: Annotated[Literal["hourly", "daily"], typer.Argument(help="Which archive.", show_default=False)],
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The flow computer, if the rig has several.")
    ] = None,
    start: Annotated[
        datetime | None,
        typer.Option(
            "--from", metavar="T", parser=_on_its_clock, help="From this time on the computer's clock."
        ),
    ] = None,
    end: Annotated[
        datetime | None,
        typer.Option("--to", metavar="T", parser=_on_its_clock, help="Up to, but not at, this time."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Instead of standard output.")] = None,
    output_decimal: Annotated[
        Literal["point", "comma"],
        typer.Option(help="With comma, semicolons part the cells, as Excel in Brazil expects."),
    ] = "point",
) -> None:
    """Download a flow computer's hourly or daily archive as CSV, oldest record first."""

    from ..config import load_rig
    from ..drivers import DeviceError
    from ..records.enron_sheet import as_csv
    from ..workflows.archive import download_archive

    rig = load_rig(rig_file)
    with output_file(output, rig_file) as file:
        try:
            with progress_bar(archive) as show:
                found = download_archive(rig, archive, device=device, from_=start, to=end, progress=show)
        except DeviceError as error:
            print(f"{error}. Nothing was written", file=sys.stderr)
            raise typer.Exit(1) from None
        for index in found.overlooked:
            print(
                f"Warning: {found.place}: the computer also has a record {index}, which was not written. "
                "Check records and first_index",
                file=sys.stderr,
            )
        file.write(as_csv(found.records, found.columns, output_decimal == "comma"))
    print(
        f"{len(found.records)} of {found.held} records written. Empty slots: {found.empty}. "
        f"Records with an impossible date: {found.undated}.",
        file=sys.stderr,
    )
