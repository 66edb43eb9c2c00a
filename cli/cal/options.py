"""The options that several `cal` commands share, and their reading."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from datetime import date

    from ...calibration.records import Amount

T = TypeVar("T")

MAX_TEXT = 200


def plain(text: str | None) -> str | None:
    if text is not None and (len(text) > MAX_TEXT or not " ".join(text.split()).isprintable()):
        raise typer.BadParameter(f"must be at most {MAX_TEXT} printable characters")
    return text and " ".join(text.split())


def text_option(help: str, *names: str, metavar: str = "TEXT") -> Any:
    return typer.Option(*names, help=help, metavar=metavar, callback=plain, show_default=False)


def _finite(ends: tuple[float, float] | None) -> tuple[float, float] | None:
    if ends and not (max(map(abs, ends)) < 1e30 and math.isfinite(sum(ends)) and ends[0] != ends[1]):
        raise typer.BadParameter("must be two different numbers")
    return ends


def _rising(ends: tuple[float, float] | None) -> tuple[float, float] | None:
    if _finite(ends) and ends and ends[0] > ends[1]:
        raise typer.BadParameter("the lower end must come first")
    return ends


def range_option(help: str, rising: bool = True) -> Any:
    return typer.Option(help=help, metavar="LOW HIGH", callback=_rising if rising else _finite)


def size(value: float | None) -> float | None:
    """An option's callback."""
    if value is not None and not 1e-30 < value < 1e30:
        raise typer.BadParameter("must be greater than zero")
    return value


Tag = Annotated[str, typer.Argument(metavar="TAG", help="Such as PT-101.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Since = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TIME",
        help="Take effect from this earlier time, which changes replays. Local unless it has an offset.",
    ),
]
Supersedes = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="The mistaken calibration that this replaces.")
]
Reason = Annotated[str | None, text_option("What was wrong with it.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the results and store nothing.")]
Expanded = typer.Option(
    metavar="SIZE", help='The expanded uncertainty: a number, or "0.02% of reading". Repeat to add.'
)
CoverageFactor = Annotated[
    float, typer.Option("--k", callback=size, help="The coverage factor of --expanded.")
]
Dof = Annotated[
    float | None, typer.Option(min=1, max=1e9, callback=size, help="The degrees of freedom, if stated.")
]


def parsed(option: str, parse: Callable[[str], T], text: str) -> T:
    """`parse(text)`, with its ValueError as an error in the option."""
    from ...config import InputError

    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def day(option: str, text: str) -> date:
    from ...calibration.times import parse_day

    return parsed(option, parse_day, text)


def unit_text(option: str, text: str) -> str:
    from ...config.units import parse_unit

    return parsed(option, parse_unit, text).text


def name(argument: str, text: str) -> str:
    from ...config.channels import check_tag

    return parsed(argument, check_tag, text)


def _number(text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) or not abs(float(text)) < 1e100:
        hint = ". Write decimals with a point, and a space between numbers" if "," in text else ""
        raise ValueError(f'"{text[:40]}" is not a number{hint}')
    return float(text)


def numbers(option: str, text: str) -> list[float]:
    """Numbers between spaces. A bare comma might be a decimal one, so it parts nothing."""
    return [parsed(option, _number, word) for word in re.findall(r"\S+", re.sub(r"[][;]|,(?=\s)", " ", text))]


def amount(option: str, texts: Sequence[str], span: float | None) -> Amount:
    """The sum of sizes written as in a rig file."""
    from ...calibration.records import Amount
    from ...config import InputError

    fixed = relative = 0.0
    for text in texts:
        found = re.fullmatch(r"\s*([^\s%]+)\s*(?:%\s*of\s+(span|reading)\s*)?", text)
        if not found or not 0 < (value := parsed(option, _number, found[1])) < 1e30:
            raise InputError(
                f'{option}: "{text}" must be a number above zero, "0.5% of span" or "0.5% of reading"'
            )
        if found[2] == "span" and span is None:
            raise InputError(f'{option}: a "% of span" needs --range')
        if found[2] == "reading":
            relative += value / 100
        else:
            fixed += value / 100 * span if found[2] and span else value
    return Amount(fixed=fixed, relative=relative)


def superseding(id: int | None, reason: str | None) -> tuple[int, str] | None:
    from ...config import InputError

    if (id is None) != (not reason):
        raise InputError("--supersedes and --reason go together")
    return (id, reason) if id and reason else None
