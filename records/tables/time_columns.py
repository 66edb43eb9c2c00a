"""Which of a recording's columns hold its times, and what their headers say of them."""

import re
from collections.abc import Collection
from datetime import tzinfo

import numpy as np

from ...config.times import parse_zone
from ...fusion.units import TIME
from .columns import Column, fold, known_unit, words_of
from .compact import DAYS_AND_TIME
from .dates import MOMENT
from .grid import Block, Grid
from .heading import filled
from .options import TableOptions

_NAMES = (
    *("time", "timestamp", "datetime", "date/time", "date-time", "elapsed", "elapsed time", "relative time"),
    *("tempo", "hora", "horario", "data hora", "data/hora", "data e hora", "X_Value"),
)
_TIME_WORDS = {
    *("t", "ts", "time", "timestamp", "stamp", "elapsed", "uptime", "unix", "epoch", "tempo", "decorrido"),
}
_LIKE_TIME = re.compile(
    r"time|tempo|epoch|unix|elapsed|hor(a|ario)|hour|instante|clock|relogio|hhmm"
    r"|^(t|ts|secs?|seconds|segundos|minut[eo]s?|dat[ae])$"
)
# A spreadsheet's cells without their formats, and dates such as 20260314.
_NUMBERS = {
    "day number": r"[345]\d{4}([.,]0+)?|(19|20)\d{6}",
    "fraction": r"0([.,]\d+)?",
    "unix": r"1\d{9}(\d{3}){0,3}([.,]\d+)?",
}
_ZONE = re.compile(r"(?<![a-z])(?:UTC|GMT)(?: ?([-+−]) ?(\d\d?(?::?\d\d)?))?(?![a-z])", re.I)


def time_columns(
    grid: Grid, first: Block, options: TableOptions, taken: Collection[int]
) -> tuple[int | None, int | None]:
    """The time column and the date column, if there are any. `taken` are those that channels read."""
    if options.time_format == "none" or (grid.clock and (grid.rearranged or not options.time_column)):
        return None, None
    kinds = [_kind(first, i) for i in range(len(grid.columns))]
    time = grid.named(options.time_column, "the time") if options.time_column else None
    date = grid.named(options.date_column, "the date") if options.date_column else None
    if time is None:
        time = _by_name(grid, kinds, () if options.time_format else taken)
    if time is None:
        time = next((_only(grid, kinds, kind) for kind in ("moment", "time", "date") if kind in kinds), None)
    if time is None:
        time = _by_pattern(grid, first, kinds, taken)
    if time is None:
        _refuse_a_likely_column(grid, first, options, [*taken, *([] if date is None else [date])])
        return date, None
    if date is None and kinds[time] == "date":
        date, time = time, _only(grid, kinds, "time")
        if time is None and not options.time_column:
            time = _time_of_day(grid, first, options, [*taken, date])
    elif date is None and (
        kinds[time] == "time" or may_be_clock(grid.columns[time], first.columns[time], options)
    ):
        date = _only(grid, kinds, "date", "--date-column")
    if date is None and time is not None and kinds[time] in ("time", "fraction"):
        named = (i for i, column in enumerate(grid.columns) if fold(column.name) in ("date", "data"))
        date = next((i for i in named if kinds[i] == "day number" and i not in taken), None)
    return (date, None) if time is None or time == date else (time, date)


def seconds_in(column: Column) -> float | None:
    """How long the column's unit is, if its header names one of time: "t [ms]", "time_ms" or "Minutes"."""
    if column.unit:
        unit = known_unit(column.unit) or known_unit(
            words_of(column.unit)[-1] if words_of(column.unit) else "?"
        )
        return unit.factor if unit and unit.dimension == TIME else None
    words = words_of(column.name)
    # "Hora" names a part of the clock and not a count of hours, and a lone "h" may be a height.
    named = [
        w for w in words if w not in ("hora", "hour", "dia", "day", "year", "ano") and len(column.name) > 1
    ]
    return next((u.factor for u in map(known_unit, reversed(named)) if u and u.dimension == TIME), None)


def zone_in(column: Column) -> tzinfo | None:
    """As in "Date Time, GMT-03:00" or "Hora UTC"."""
    if found := _ZONE.search(re.sub(r"\bBRT\b", "UTC-3", column.label)):
        try:
            return parse_zone(f"{found[1].replace('−', '-')}{found[2]}" if found[1] else "UTC")
        except ValueError:
            return None
    return None


def may_be_clock(column: Column, cells: object, options: TableOptions) -> bool:
    """Whether its cells are all like 0930 or 093015, or like 930 under a name such as "Hora"."""
    if options.time_format or options.time_unit or isinstance(cells, np.ndarray) or seconds_in(column):
        return options.time_format == "clock"
    texts = filled(cells)  # pyright: ignore[reportArgumentType]
    if not texts or not all(text.isdecimal() for text in texts):
        return False
    widths = set(map(len, texts))
    if not (widths in ({4}, {6}) or (says_clock(column) and max(widths) <= 6)):
        return False
    pattern = r"([01]\d|2[0-4])([0-5]\d){1,2}"
    return all(re.fullmatch(pattern, text.zfill(4 if max(widths) <= 4 else 6)) for text in texts)


def milliseconds_column(grid: Grid, first: Block, time: int, taken: Collection[int]) -> int | None:
    """Some loggers write whole seconds, and their thousandths in a column apart."""
    if re.search(r":\d\d[.,]", str(first.columns[time][0])):
        return None
    for i, column in enumerate(grid.columns):
        if i not in taken and fold(column.text) in ("ms", "msec", "millitm", "milliseconds", "milissegundos"):
            return i if all(re.fullmatch(r" *\d{1,3}", str(cell)) for cell in first.columns[i]) else None
    return None


def says_clock(column: Column) -> bool:
    return bool(re.search(r"hor(a|ario)|hour|hhmm|hrmin|utc|gmt", fold(column.label)))


def looks_like_time(grid: Grid, first: Block, index: int) -> bool:
    column, cells = grid.columns[index], first.columns[index]
    if seconds_in(column) and (column.unit or len(words_of(column.name)) == 1):
        return True
    if _LIKE_TIME.search(fold(column.name)) and not (column.unit and known_unit(column.unit)):
        return True
    texts = list(map(str, cells[:20])) if isinstance(cells, np.ndarray) else filled(cells[:20])
    try:
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return all(re.search(r"\d[:h]\d\d|\d[-/]\d\d?[-/]\d", text) for text in texts)
    steps = np.diff(numbers)
    if not steps.any() or not (steps >= 0).all():
        return False
    unix = any(1e9 <= numbers[0] / 1000**power < 2e9 for power in range(4))
    # A first column with no name is pandas's index, which is a time unless it counts the rows.
    return unix or bool(seconds_in(column)) or (not column.text and not index and bool((steps != 1).any()))


def _kind(first: Block, index: int) -> str:
    """What a column starts with: a "moment", "date" or "time", one of _NUMBERS, "empty" or "other"."""
    cells = first.columns[index]
    if isinstance(cells, np.ndarray):
        return "other"
    cell = next(iter(filled(cells[:100])), None)
    found = MOMENT.fullmatch(cell) if cell else None
    if not cell:
        return "empty"
    if not found:
        return next((kind for kind, pattern in _NUMBERS.items() if re.fullmatch(pattern, cell)), "other")
    # A workbook has no dates, only midnights.
    midnights = all(text.endswith("T00:00:00") for text in filled(cells[:100]))
    return "time" if not found["date"] else "moment" if found["hour"] and not midnights else "date"


def _by_name(grid: Grid, kinds: list[str], taken: Collection[int]) -> int | None:
    # LabVIEW's first column is its X, with or without a header, and is empty if it was not asked for.
    names = [fold(column.name) for column in grid.columns]
    if names[0] == "xvalue" or (grid.header_line == 0 and grid.source.path.suffix.lower() == ".lvm"):
        return None if kinds[0] == "empty" or 0 in taken else 0
    if (found := grid.find(_NAMES[0])) is not None:
        return found
    for name in map(fold, _NAMES):
        if name in names and names.index(name) not in taken:
            return grid.find(name)
    in_seconds = (i for i, column in enumerate(grid.columns) if names[i] == "t" and seconds_in(column))
    return next(in_seconds, None)


def _by_pattern(grid: Grid, first: Block, kinds: list[str], taken: Collection[int]) -> int | None:
    """A name of nothing but time and its unit, or Unix times in a first column with no name of its own."""
    for i, column in enumerate(grid.columns):
        words = set(words_of(column.name))
        others = words - _TIME_WORDS - {"in", "em", "utc"}
        timed = bool(words & _TIME_WORDS) and len(others) <= (not column.unit)
        # T_min is as likely a lowest temperature.
        if i in taken or (words == {"t", "min"} and not column.unit):
            continue
        if not isinstance(cells := first.columns[i], np.ndarray) and DAYS_AND_TIME.fullmatch(cells[0]):
            return i
        if seconds_in(column) and (timed or (not column.unit and len(words) == 1 and i == 0)):
            return i
        if kinds[i] == "unix" and ((timed and not others) or (i == 0 and not column.text)):
            return i
    return None


def _time_of_day(grid: Grid, first: Block, options: TableOptions, taken: Collection[int]) -> int | None:
    """The column that goes with one of dates, where none has plain times of day."""
    for i, column in enumerate(grid.columns):
        if i not in taken and looks_like_time(grid, first, i):
            if may_be_clock(column, first.columns[i], options):
                return i
            if len(set(first.columns[[*taken][-1]])) < len(first):
                raise _likely(grid, column, "has dates with no time of day")
    return None


def _only(grid: Grid, kinds: list[str], kind: str, option: str = "--time-column") -> int | None:
    found = [i for i, own in enumerate(kinds) if own == kind]
    if len(found) > 1:
        a, b = (grid.columns[i].text for i in found[:2])
        raise grid.source.error(f'both "{a}" and "{b}" hold times. Name one with {option}', grid.header_line)
    return found[0] if found else None


def _refuse_a_likely_column(grid: Grid, first: Block, options: TableOptions, taken: Collection[int]) -> None:
    """Taking the rig's period for a file that has times of its own would spoil every total."""
    if options.date_column:
        return
    for i, column in enumerate(grid.columns):
        if i not in taken and looks_like_time(grid, first, i):
            raise _likely(grid, column if column.text else Column.of(str(i + 1)), 'has no column "time"')
    if options.time_format or options.time_unit:
        option = "--time-format" if options.time_format else "--time-unit"
        raise grid.lacks("time", f" for {option}; name its column with --time-column")


def _likely(grid: Grid, column: Column, lack: str) -> Exception:
    return grid.source.error(
        f'{lack}. If "{column.text}" is the time, name it with --time-column. '
        "If there is none, give --time-format none",
        grid.header_line,
    )
