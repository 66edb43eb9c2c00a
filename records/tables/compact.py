"""Times that are written as digits alone, such as 0930 and 20260314093000, or in a column for each part."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .columns import Column, fold
from .grid import Block, Grid, Rearranged

_STAMP = re.compile(
    r"(?:19[7-9]\d|20\d\d)(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d(?:[0-5]\d(?:[.,]\d+)?)?)?"
)
DAYS_AND_TIME = re.compile(r"(\d{1,3}) days?,? (\d\d?)(:\d\d:\d\d.*)")  # pandas's elapsed time
_PARTS = (
    ("year", "ano", "yyyy"),
    ("month", "mes"),
    ("day", "dia"),
    ("hour", "hora", "hh", "hr"),
    ("minute", "minuto", "min"),
    ("second", "segundo", "sec", "seg", "ss"),
)


def are_stamps(cells: Sequence[str]) -> bool:
    return all(_STAMP.fullmatch(cell.strip()) for cell in cells[:100])


def stamp_text(cell: str) -> str:
    cell = cell.strip()
    return f"{cell[:8]}T{cell[8:] or '0000'}" if _STAMP.fullmatch(cell) else cell


def hours_text(cell: str) -> str:
    found = DAYS_AND_TIME.fullmatch(cell.strip())
    return f"{24 * int(found[1]) + int(found[2])}{found[3]}" if found else cell


def clock_text(cell: str, width: int) -> str:
    """`width` is 2 for hours alone, 4 with minutes and 6 with seconds. Spreadsheets drop a leading zero."""
    cell = cell.strip()
    if not cell.isdecimal() or len(cell) > width or int(cell.zfill(width)[:2]) > 24:
        return cell
    return ":".join(re.findall("..", cell.zfill(width).ljust(4, "0")))


def joined(grid: Grid) -> Grid:
    """With one column of times in place of those for the year, the month and so on, if it has them."""
    names = [fold(column.name) for column in grid.columns]
    parts: list[int] = []
    for part in _PARTS:
        if (name := next((name for name in part if name in names), None)) is None:
            break
        parts.append(names.index(name))
    return _Joined(grid, parts) if len(parts) >= 4 and not {"time", "timestamp"} & set(names) else grid


class _Joined(Rearranged):
    def __init__(self, inner: Grid, parts: list[int]) -> None:
        super().__init__(inner)
        self._parts = parts
        self.columns = (*inner.columns, Column.of("time"))
        self.spent = parts

    def blocks(self, rows: int) -> Iterator[Block]:
        for block in self.inner.blocks(rows):
            times = list(map(_moment, *(block.columns[i] for i in self._parts)))
            yield replace(block, columns=[*block.columns, times])


def _moment(*cells: object) -> str:
    year, month, day, hour, *rest = (str(cell).strip().removesuffix(".0") for cell in cells)
    if len(year) == 2:  # written first, it would be read as the day
        year = ("19" if year >= "70" else "20") + year
    if rest:
        hour = ":".join(re.sub(r"^\d\b", r"0\g<0>", part) for part in (hour, *rest))
    elif hour.isdecimal():
        hour = clock_text(hour, 2 if len(hour) <= 2 else 4)
    return f"{year}-{month}-{day} {hour}"
