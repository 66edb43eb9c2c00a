"""The options that settle an ambiguous table, for every command that reads one.

    @table_options
    def command(file: Path, *, table: "TableOptions") -> None:
        sheet = read_table(file, table)

The decorator puts the options in the place of the parameter `table`. Import TableOptions only under
TYPE_CHECKING, to keep `--help` quick.
"""

import inspect
import sys
from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import wraps
from typing import Annotated, Any, Literal, get_type_hints

import typer

Command = Callable[..., None]
Separator = Literal["comma", "semicolon", "tab", "bar", "spaces"]
Decimal = Literal["point", "comma"]


def _option(kind: Any, help: str, **settings: Any) -> Any:
    return Annotated[kind | None, typer.Option(help=help, **settings)]


_TABLE = {
    "separator": _option(Separator, "What parts the file's cells, if it is not found."),
    "decimal": _option(Decimal, "The file's decimal mark, if its numbers do not show it."),
    "date_order": _option(Literal["day-first", "month-first"], "For dates such as 03/04/2026."),
    "header_line": _option(int, "The header's line, or 0 for none.", metavar="N", min=0, max=10_000),
    "sheet": _option(str, "The workbook's sheet, or the TDMS file's group.", metavar="NAME"),
    "encoding": _option(str, "If not UTF-8, UTF-16 or Windows-1252.", metavar="NAME"),
}
_TIMES = {
    "time_column": _option(str, "The time column's name or number, if it is not found.", metavar="NAME"),
    "date_column": _option(str, "The date column, where the time column has no date.", metavar="NAME"),
    "time_format": _option(
        Literal["elapsed", "unix", "excel", "labview", "clock", "none"],
        "What a time that is a number counts from; clock is 0930 or 093015. "
        "With none, rows are the rig's period apart.",
    ),
    "time_unit": _option(str, "Of a time that is a number, such as ms or min.", metavar="UNIT"),
    "tag_column": _option(str, "In a file with a row for each tag, their column; or none.", metavar="NAME"),
    "value_column": _option(str, "In such a file, the column of values.", metavar="NAME"),
    "good_quality": _option(str, "The good ones in a column of qualities, such as 0,192.", metavar="LIST"),
    "time_zone": _option(
        str,
        "Of times that name none, such as America/Recife or -03:00. By default the rig's, or UTC.",
        metavar="ZONE",
    ),
    "time_restarts": Annotated[
        bool, typer.Option("--time-restarts", help="Accept times that go back, as when runs were appended.")
    ],
}


def table_options(command: Command) -> Command:
    """For a command that reads a sheet."""
    return _with_options(command, _TABLE)


def recording_options(command: Command) -> Command:
    """For a command that reads a recording: also the options about its times."""
    return _with_options(command, _TIMES | _TABLE)


def parse_moment(field: str, text: str | None, zone: tzinfo | None) -> int | None:
    """An option's time, in microseconds since 1970. `zone` is --time-zone's, or else the rig's."""
    from ..config.errors import naming
    from ..config.times import moment, parse_time

    if text is None:
        return None
    with naming(field):
        when = parse_time(text)
    if not when.tzinfo and not zone:
        # Also where this computer keeps UTC, as servers do: its users don't.
        print(f"--{field} {text.strip()} is taken as UTC. For local time, give --time-zone", file=sys.stderr)
    return moment(when, zone or UTC)


def _with_options(command: Command, options: dict[str, Any]) -> Command:
    hints = get_type_hints(command, localns={"TableOptions": object}, include_extras=True)
    own = inspect.signature(command).parameters
    parameters = [p.replace(annotation=hints[name]) for name, p in own.items() if name != "table"]
    for name, kind in options.items():
        default = False if name == "time_restarts" else None
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        )

    @wraps(command)
    def with_options(*args: Any, **given: Any) -> None:
        from ..records.tables import TableOptions

        table = TableOptions(**{name: given.pop(name) for name in options if name in given})
        command(*args, **given, table=table)

    with_options.__dict__["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options
