"""One look for every plot, in a file or inside a page."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from ..config import InputError
from .language import current, decimal

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#1f6fb2", "#d9822b", "#2e8b6b", "#c23b3b", "#7a5fb0", "#6b7480"
FORMATS = (".png", ".svg", ".pdf")

_STYLE: Any = {
    "axes.prop_cycle": cycler("color", [BLUE, ORANGE, GREEN, PURPLE, RED, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    "grid.color": "#e3e6ea",
    "legend.frameon": False,
    "savefig.dpi": 130,
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
}


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches. Draw it and save it inside the context."""
    with matplotlib.rc_context(_STYLE):
        yield Figure((width, height), layout="constrained")


class _Ticks(ScalarFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return decimal(super().__call__(x, pos))


def plain_numbers() -> FuncFormatter:
    """For a logarithmic axis: 0.01, and not a power of ten."""
    return FuncFormatter(lambda value, _: decimal(f"{value:g}"))


def _localise_ticks(drawn: Figure) -> None:
    for axes in drawn.axes if current() != "en" else ():
        for axis in (axes.xaxis, axes.yaxis):
            if type(formatter := axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_Ticks())
            elif isinstance(formatter, ConciseDateFormatter):  # its months are in English
                formatter.formats[1:3] = "%m/%Y", "%d/%m"
                formatter.zero_formats[2:4] = "%d/%m", "%d/%m"
                formatter.offset_formats[2:] = "%m/%Y", "%d/%m/%Y", "%d/%m/%Y", "%d/%m/%Y %H:%M"


def check_ending(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(FORMATS)}")


def save(drawn: Figure, path: Path) -> None:
    check_ending(path)
    _localise_ticks(drawn)
    try:
        drawn.savefig(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def inline_svg(drawn: Figure) -> Markup:
    """The figure as an element of an HTML page. matplotlib escapes the text in it."""
    _localise_ticks(drawn)
    text = io.StringIO()
    drawn.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])
