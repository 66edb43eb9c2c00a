"""What the logbook's commands share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from .common import progress_bar

if TYPE_CHECKING:
    from ..config import Rig

At = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="An earlier time, such as 2026-03-31T14:00, or 14:00 for today."),
]


def seconds(text: str | float) -> float:
    """An option's parser."""
    from ..config.amounts import parse_duration

    try:
        return parse_duration(text) if isinstance(text, str) else text
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def typed_time(rig: Rig, field: str, text: str | None, zone: tzinfo | None = None) -> int | None:
    from ..config.errors import naming
    from ..workflows.logbook import parse_moment

    with naming(field):
        return None if text is None else parse_moment(text, zone or rig.time_zone)


@contextmanager
def waiting(what: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the part done. It draws only on a terminal."""
    with progress_bar(what) as show:
        yield lambda done: show(done, 1)
