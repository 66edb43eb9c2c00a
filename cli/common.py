"""What several commands share."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

import typer

if TYPE_CHECKING:
    import asyncio

    from rich.console import RenderableType
    from rich.table import Table

RigFile = Annotated[Path, typer.Argument(metavar="RIG", help="The rig file.", show_default=False)]
Language = Annotated[
    Literal["en", "pt-BR"] | None,
    typer.Option(
        help="Of the files written. By default the rig's.", case_sensitive=False, show_default=False
    ),
]


def number(text: str | float) -> float:
    """An option's parser, for every number that need not be whole. It is also given the option's default."""
    from ..config.numbers import parse_number

    try:
        return parse_number(text) if isinstance(text, str) else text
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def positive(text: str | float) -> float:
    """An option's parser."""
    if (value := number(text)) <= 0:
        raise typer.BadParameter("must be greater than zero")
    return value


def stop_on_signals() -> asyncio.Event:
    """An event that SIGTERM or Ctrl+C sets."""
    import asyncio

    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(number, stop.set)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


def table(*headers: str, rows: Iterable[Iterable[RenderableType]] = (), title: str | None = None) -> Table:
    """A plain table whose cells are text, never markup. A header ending in ">" aligns its column right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    made = Table(box=box.SIMPLE_HEAD, show_edge=False, title=title and Text(title), title_justify="left")
    for header in headers:
        made.add_column(
            Text(header.rstrip(">")), justify="right" if header.endswith(">") else "left", overflow="fold"
        )
    for row in rows:
        made.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return made


def show(*things: RenderableType) -> None:
    """Print to standard output. Into a pipe or a file, lines are not wrapped."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 240)
    for thing in things:
        console.print(thing)


@contextmanager
def progress_bar(what: str, counted: bool = False, hidden: bool = False) -> Iterator[Callable[..., None]]:
    """Gives a function of how much is done, of how much, and any new words. It draws only on a terminal."""
    if hidden or not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), *[MofNCompleteColumn()] * counted
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, visible=False)
        yield lambda done, of, words=what: bar.update(
            task, completed=done, total=of, description=words, visible=True
        )


@contextmanager
def output_file(path: Path | None, *inputs: Path) -> Iterator[BinaryIO]:
    """Standard output, or a file that takes the place of `path` only once it is complete."""
    from ..config import InputError
    from ..config.files import replacing

    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten")
    if path.exists() and ".sqlite" in path.resolve().name:
        raise InputError(f"{path}: is a rig's stored data, and would be overwritten")
    with ExitStack() as stack:
        try:
            # A device or a pipe cannot be replaced, only written to.
            file = stack.enter_context(
                path.open("wb") if path.exists() and not path.is_file() else replacing(path)
            )
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        yield file
