"""`rigfuse explain`."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from .common import Language, RigFile, progress_bar


def command(
    rig_file: RigFile,
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="Channels, constants or outputs of models.")
    ],
    readings: Annotated[
        list[str] | None, typer.Option("--set", metavar="CHANNEL=RAW", help="A raw reading. Repeat it.")
    ] = None,
    seq: Annotated[
        str | None, typer.Option(metavar="N", help="A scan in the journal: its number, or `latest`.")
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--monte-carlo", help="Also propagate the distributions, and judge first order.")
    ] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the trials. By default 0.")] = None,
    digits: Annotated[
        int | None, typer.Option(metavar="N", help="Digits of u that the trials must settle. By default 2.")
    ] = None,
    max_trials: Annotated[
        int | None, typer.Option(metavar="N", help="Stop at this many trials. By default 10000000.")
    ] = None,
    trials: Annotated[int | None, typer.Option(metavar="N", help="Run exactly this many trials.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    language: Language = None,
) -> None:
    """Show where a value's uncertainty comes from. Several names also give their correlations."""
    import orjson

    from ..config import InputError, load_rig
    from ..fusion.uncertainty.monte_carlo import Settings
    from ..reports.language import speaking
    from ..workflows.explain import explain
    from .explain_text import print_report

    if not simulate and any(option is not None for option in (seed, digits, max_trials, trials)):
        raise InputError("--seed, --digits, --max-trials and --trials go with --monte-carlo")
    settings = Settings(seed or 0, 2 if digits is None else digits, max_trials, trials) if simulate else None
    rig, raw, scan = load_rig(rig_file), _parse_readings(readings or []), _parse_seq(seq)
    with progress_bar("Monte Carlo", counted=True) as progress, speaking(language or rig.language):
        report = explain(rig, names, set_=raw, seq=scan, trials=settings, plot=plot, progress=progress).report
    if as_json:
        shown = report if len(report["names"]) > 1 else report["values"][names[0]]
        sys.stdout.buffer.write(orjson.dumps(shown, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
    else:
        print_report(report)


def _parse_seq(text: str | None) -> int | Literal["latest"] | None:
    from ..config import InputError

    if text is None or text == "latest":
        return text
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise InputError(f'--seq {text}: must be the number of a scan, or "latest"')
    return int(text)


def _parse_readings(pairs: list[str]) -> dict[str, float]:
    from ..config import InputError
    from ..config.numbers import parse_number

    raw: dict[str, float] = {}
    for pair in pairs:
        channel, sign, text = (part.strip() for part in pair.partition("="))
        if not sign:
            raise InputError(f"--set {pair}: must be CHANNEL=RAW, as in p1=1305")
        if channel in raw:
            raise InputError(f'--set {pair}: "{channel}" is set twice')
        try:
            raw[channel] = math.nan if text.lower() in ("", "nan") else parse_number(text)
        except ValueError as error:
            raise InputError(f"--set {pair}: {error}") from None
    return raw
