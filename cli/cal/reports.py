"""`rigfuse cal certificate`, `history`, `list` and `due`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..common import Language, RigFile, output_file, show, table
from .options import Json, Tag


def certificate(
    rig_file: RigFile,
    which: Annotated[
        str,
        typer.Argument(
            metavar="TAG|N", help="A tag, for the calibration in force, or a calibration's number."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Ends in .html or .pdf. By default TAG-N.html.")
    ] = None,
    language: Language = None,
    due_date: Annotated[
        bool | None, typer.Option(help="State it or not. By default as the laboratory does.")
    ] = None,
) -> None:
    """Write a calibration's certificate, as a PDF or as one printable HTML file."""
    from ...config import InputError, load_rig
    from ...workflows.calibration import certificates

    ending = output.suffix.lower() if output and not output.is_char_device() else ".html"
    if ending not in (".html", ".htm", ".pdf"):
        raise InputError(f"{output}: a certificate's name must end in .html or .pdf")
    made = certificates.certificate(
        load_rig(rig_file), which, pdf=ending == ".pdf", language=language, due_date=due_date
    )
    with output_file(path := output or Path(f"{made.name}.html"), rig_file) as file:
        file.write(made.content)
    print(path)
    if made.lacks:
        print(f"For ISO/IEC 17025 it lacks {', '.join(made.lacks)}.", file=sys.stderr)


def history(
    rig_file: RigFile,
    tag: Tag,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw its curves and its drift, as .png, .svg or .pdf."),
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The instrument to draw, if not the present one.")
    ] = None,
    json: Json = False,
    language: Language = None,
) -> None:
    """List every calibration made under a tag."""
    from ...calibration.drift import outlook
    from ...config import InputError, load_rig
    from ...reports.language import speaking
    from ...reports.presentation import outlook_text
    from ...workflows.calibration import overview

    past = overview.history(rig := load_rig(rig_file), tag, serial)
    rows, own = past.rows, past.own
    if plot:
        from ...reports.plots.calibration import plot_history

        if not own:
            raise InputError(f"{tag}, {past.instrument.description}, has no calibration to draw")
        with speaking(language or rig.language):
            plot_history(own, plot)
    headers = {
        "id": "no.>",
        "serial": "serial",
        "date": "date",
        "due": "due",
        "found": "as found",
        "left": "as left",
    }
    headers |= {"drift": "drift a year>", "from": "effect from", "state": "state"}
    if json:
        _print_json(rows)
    else:
        _print(headers, rows, f"{past.instrument.tag} has no calibrations.")
        if own and (text := outlook_text(outlook([each.report for each in own]))):
            print(text)


_TAGS = {
    key: key for key in ("tag", "instrument", "station", "channels", "id", "date", "due", "verdict", "status")
}
_TAGS["id"] = "no.>"
_STANDARDS = {
    key: key for key in ("standard", "description", "certificate", "uncertainty", "expires", "status")
}


def list_all(rig_file: RigFile, json: Json = False) -> None:
    """List the register's instruments and standards, and where each stands."""
    _list(rig_file, 30, json, everything=True)


def due(
    rig_file: RigFile,
    days: Annotated[int, typer.Option(metavar="N", min=0, help="How far to look ahead.")] = 30,
    json: Json = False,
) -> None:
    """List the instruments and standards that have expired, or soon will."""
    _list(rig_file, days, json, everything=False)


def _list(rig_file: Path, days: int, json: bool, everything: bool) -> None:
    from ...config import load_rig
    from ...workflows.calibration.overview import standing

    found = standing(load_rig(rig_file), days, only_due=not everything)
    if json:
        _print_json({"instruments": found.instruments, "standards": found.standards})
        return
    ending = "is in the register." if everything else f"is due within {days} days."
    _print(_TAGS, found.instruments, f"No instrument {ending}")
    print()
    _print(_STANDARDS, found.standards, f"No standard {ending}")
    if awaiting := [f"{id} of {tag}" for id, tag in found.awaiting]:
        print(f"\nAwaiting approval: calibration {', '.join(awaiting)}.")


def _print_json(data: object) -> None:
    import orjson

    print(orjson.dumps(data).decode())


def _print(headers: dict[str, str], rows: list[dict[str, Any]], otherwise: str) -> None:
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.2g}"
        return ", ".join(value) if isinstance(value, list) else "" if value is None else str(value)

    keys = [key for key in headers if any(row[key] for row in rows)]
    show(
        table(*map(headers.__getitem__, keys), rows=[[text(row[key]) for key in keys] for row in rows])
        if rows
        else otherwise
    )
