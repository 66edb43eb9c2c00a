"""A file with a row for each tag and time, as a table with a column for each tag.

Historians write rows in order of time, and databases a tag at a time, so they are sorted in a temporary
SQLite file. Rows that are closer together than half of the quickest tag's interval make one scan. A tag that
has no row in a scan is held, as a slow device is by the daemon, for up to three of its own intervals.
"""

import re
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np

from ...config import Fault, InputError
from . import validity
from .columns import Column, fold
from .grid import Block, Doubtful, Exact, Grid, Rearranged
from .heading import filled, is_value
from .last_line import CUT_SHORT
from .numerals import Numerals
from .options import MAX_COLUMNS, TableOptions
from .times import Times

_SURE_TAGS = (
    *("field", "varname", "tagname", "tag", "tagid", "series", "metric", "variable", "variavel", "parameter"),
    *("parametro", "pointname", "itemid", "entityid", "nodeid", "sensor", "sensorid", "topic"),
)
# These may as well label the runs of a file that has a row a scan.
_TAGS = (
    *_SURE_TAGS,
    *("signal", "sinal", "point", "ponto", "item", "channel", "canal", "name", "nome", "measurement"),
    *("device", "host"),
)
_VALUES = ("value", "varvalue", "tagvalue", "floatvalue", "val", "valor", "reading", "leitura", "state")
_UNITS = ("unit", "units", "unidade", "uom", "engunits", "eu")
_OF_INFLUXDB = ("", "result", "table", "_start", "_stop", "_time", "_value")
_KINDS = (str, Exact, Doubtful)
_HELD_INTERVALS = 3


@dataclass(frozen=True)
class Layout:
    """What each column of such a file is for."""

    tags: list[int]
    values: list[int]
    qualities: list[int]
    unit: int | None
    has_more: bool  # columns of numbers that may be other readings


def layout_of(grid: Grid, first: Block, options: TableOptions, times: Sequence[int]) -> Layout | None:
    """None for a file with a row a scan. `times` are the columns of its times."""
    if options.tag_column == "none":
        return None
    names = [fold(column.name) for column in grid.columns]

    def named(option: str | None, usual: Sequence[str], purpose: str) -> list[int]:
        if not option:
            return [names.index(name) for name in usual if name in names and names.index(name) not in times]
        return [grid.named(option, purpose)]

    qualities = named(None, validity.NAMES, "")[:1] + named(None, [validity.QUESTIONABLE], "")
    unit = next(iter(named(None, _UNITS, "")), None)
    values, tags = (
        named(options.value_column, _VALUES, "the values")[:1],
        named(options.tag_column, _TAGS, "tags"),
    )
    rest = [i for i in range(len(names)) if i not in (*times, *values, *qualities, unit)]
    if values and grid.columns[values[0]].text == "_value":
        tags = sorted(
            (i for i in rest if grid.columns[i].text not in _OF_INFLUXDB),
            key=lambda i: (names[i] != "field", names[i] != "measurement"),
        )
    numeric = [i for i in rest if i not in tags and _has_numbers(first, i)]
    plain = bool(tags and values) and (
        names[tags[0]] in _SURE_TAGS or (not numeric and len(set(first.texts(tags[0]))) == 1)
    )
    if not options.tag_column and not plain:
        stamps = list(zip(*(first.columns[i] for i in times), strict=True))
        worded = tags or [i for i in rest if i not in numeric]
        tags = [i for i in worded if _tells_apart(stamps, first.texts(i))][: None if tags else 1]
    values = values or numeric
    others = [i for i in numeric if i not in values and not re.search("time|qual|table|id$", names[i])]
    return Layout(tags, values, qualities, unit, bool(others)) if tags and values else None


def _has_numbers(first: Block, index: int) -> bool:
    cells = first.columns[index]
    return isinstance(cells, np.ndarray) or any(map(is_value, filled(cells[:100])))


def _tells_apart(stamps: Sequence[object], cells: Sequence[str]) -> bool:
    """Whether a column's words take turns, or are all that parts the rows of one time."""
    if "" in cells:
        return False
    if 4 * sum(a != b for a, b in pairwise(cells)) >= 3 * len(cells) >= 6 * len(set(cells)):
        return True
    return 4 * len(set(stamps)) <= 3 * len(cells) == 3 * len(set(zip(stamps, cells, strict=True)))


@dataclass
class _Tag:
    number: int
    unit: str = ""
    times: list[int] = field(default_factory=list)  # its first, to tell its interval by

    @property
    def interval(self) -> float:
        steps = [b - a for a, b in pairwise(sorted(set(self.times)))]
        return median(steps) if steps else 0


class Tagged(Rearranged):
    def __init__(self, inner: Grid, layout: Layout, first: Block, options: TableOptions) -> None:
        super().__init__(inner)
        self._layout, self._tags = layout, dict[tuple[str, ...], _Tag]()
        self._qualities = [validity.Qualities(inner, i, options) for i in layout.qualities]
        self._remarks: dict[str, int | None] = {}
        self._count = 0
        self._rows = sqlite3.connect("", check_same_thread=False)
        try:
            self._rows.execute("CREATE TABLE r (time, tag, line, cell, kind, fault)")
            self._load(first, options)
            self._rows.execute("CREATE INDEX i ON r (time)")
        except sqlite3.Error as error:
            raise self.source.error(f"cannot be sorted in the temporary folder: {error}") from None
        self.columns = tuple(self._named())
        self._selected: Collection[int] = range(len(self.columns))

    def __del__(self) -> None:
        self._rows.close()

    def _load(self, first: Block, options: TableOptions) -> None:
        inner, layout = self.inner, self._layout
        numerals = Numerals(inner, options)
        numerals.learn(first.columns)
        times = Times(inner, first, options, numerals, layout.values, 1.0, self._remarks.setdefault)  # pyright: ignore[reportArgumentType]
        for block in inner.blocks(max(1, 50_000 // len(inner.columns))):
            for text, line in block.remarks:
                self._remarks.setdefault(text, line)
            if len(block) and (CUT_SHORT, block.lines[-1]) in block.remarks:
                block = block[:-1]
            if len(block):
                self._rows.executemany(
                    "INSERT INTO r VALUES (?,?,?,?,?,?)", self._of(block, times.read(block).tolist())
                )
        times.finish()
        self.clock = "utc" if times.dated else "elapsed"

    def _of(self, block: Block, times: list[int]) -> Iterator[tuple[int, int, int, str, int, int]]:
        layout = self._layout
        keys = zip(*(block.texts(i) for i in layout.tags), strict=True)
        values = zip(*(block.texts(i) for i in layout.values), strict=True)
        units, faults = block.texts(layout.unit), np.zeros(len(block), np.uint8)
        for column in self._qualities:
            faults = column.added_to(faults, block)
        for time, line, key, cells, unit, fault in zip(
            times, block.lines, keys, values, units, faults.tolist(), strict=True
        ):
            # WinCC marks its own starts and stops with rows such as $RT_OFF$.
            if key[0].startswith("$RT_"):
                continue
            if not (tag := self._tags.get(key)):
                tag = self._tags[key] = _Tag(len(self._tags) * len(cells))
                if tag.number >= MAX_COLUMNS:
                    raise self.source.error(f"has more than the limit of {MAX_COLUMNS:,} tags", line)
            if unit and unit != tag.unit:
                if tag.unit:
                    raise self.source.error(
                        f'"{key[0]}" changes from {tag.unit} to {unit}. Split the file', line
                    )
                tag.unit = unit
            if len(tag.times) < 200:
                tag.times.append(time)
            self._count += len(cells)
            for number, cell in enumerate(cells, tag.number):
                yield time, number, int(line), str(cell), _KINDS.index(type(cell)), fault

    def _named(self) -> Iterator[Column]:
        """By the main column of tags, and by those others that it takes to tell them apart."""
        # In InfluxDB, a measurement of one field calls it "value".
        parts = [int(len(self._layout.tags) > 1 and all(key[0] == "value" for key in self._tags))]
        for part in range(1, len(self._layout.tags)):
            if len({tuple(k[i] for i in (*parts, part)) for k in self._tags}) > len(
                {tuple(k[i] for i in parts) for k in self._tags}
            ):
                parts.append(part)
        values = [self.inner.columns[i] for i in self._layout.values]
        for key, tag in self._tags.items():
            name = " ".join(key[i].strip() for i in parts)
            for value in values:
                yield Column.of(
                    f"{name} {value.text}" if len(values) > 1 else name, tag.unit or value.unit or ""
                )

    def lacks(self, name: str, purpose: str = "") -> InputError:
        tags = self.inner.columns[self._layout.tags[0]].text
        return InputError(
            f'{super().lacks(name, purpose)} Each tag in "{tags}" is taken as a column. '
            "If a row is a whole scan, give --tag-column none"
        )

    def select(self, columns: Collection[int]) -> None:
        self._selected = columns

    def blocks(self, rows: int) -> Iterator[Block]:
        width, each = len(self.columns), len(self._layout.values)
        intervals = [tag.interval for tag in self._tags.values() for _ in range(each)]
        close = min(filter(None, (intervals[i] for i in self._selected)), default=0) / 2
        wanted = set(self._selected)
        remarks = list(self._remarks.items())
        latest: dict[int, tuple[int, str, int]] = {}
        scans: list[tuple[int, int, dict[int, tuple[int, str, int]]]] = []
        new: set[int] = set()
        start = first_line = 0

        def block(done: float) -> Block:
            cells = [[""] * len(scans) for _ in range(width)]
            faults, ages = np.zeros((width, len(scans)), np.uint8), np.zeros((width, len(scans)))
            for row, (time, _, held) in enumerate(scans):
                for i, (when, cell, fault) in held.items():
                    age = max(0, time - when)
                    cells[i][row], ages[i, row] = cell, age / 1e6
                    faults[i, row] = Fault.STALE if age > _HELD_INTERVALS * intervals[i] else fault
            times = np.array([scan[0] for scan in scans], np.int64)
            return Block([scan[1] for scan in scans], cells, done, remarks, times, faults, ages)

        ordered = self._rows.execute("SELECT * FROM r ORDER BY time, rowid")
        for count, (time, i, line, cell, kind, fault) in enumerate(ordered):
            if i not in wanted or latest.get(i) == (time, cell, fault):
                continue
            if new and (i in new or time - start > close):
                scans.append((start, first_line, dict(latest)))
                new.clear()
                if len(scans) >= rows:
                    yield block(count / self._count)
                    scans, remarks = [], []
            if not new:
                start, first_line = time, line
            new.add(i)
            latest[i] = time, _KINDS[kind](cell), fault
        if new:
            scans.append((start, first_line, latest))
        yield block(1.0)
