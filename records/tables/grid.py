"""What every kind of file is read as: named columns, and their cells a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...config import Array, InputError
from ...config.errors import quoted, suggestion
from .columns import Column, matching
from .source import InputFile

Cells = Sequence[str]


class Exact(str):
    """A number that the file stored as a number, so that its point is beyond doubt."""

    @classmethod
    def of(cls, number: float) -> "Exact":
        return cls(repr(number).removesuffix(".0"))


class Doubtful(str):
    """What stands for a cell that may be cut short or out of place. It reads as no number and no time."""

    @classmethod
    def of(cls, cell: str) -> "Doubtful":
        return cls(cell.strip().removesuffix("…") + "…")


@dataclass(frozen=True)
class Note:
    """A line above the header, such as `tag,PT-101`, `diameter [mm]: 100` or `# range = 0 to 10`."""

    line: int
    key: Column
    values: tuple[str, ...]  # the cells after the key

    @property
    def value(self) -> str:
        return " ".join(self.values)


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]  # each row's line in the file
    columns: Sequence[Cells | Array]  # arrays where the file is binary
    done: float  # the share of the file that has been read
    remarks: Sequence[tuple[str, int | None]] = ()  # what was passed over or doubted, and on which line
    times: Array | None = None  # int64 microseconds, where the format itself says when each row was
    # By column and row, in a file with a row for each tag: each reading's quality, and how long it is held.
    faults: Array | None = None
    ages: Array | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, column: int | None) -> Cells:
        """Also of an array. With no column, they are empty."""
        if column is None:
            return [""] * len(self)
        if isinstance(cells := self.columns[column], np.ndarray):
            return ["" if np.isnan(cell) else Exact.of(cell) for cell in cells.astype(float).tolist()]
        return cells

    def __getitem__(self, rows: slice) -> "Block":
        arrays = (None if each is None else each[..., rows] for each in (self.times, self.faults, self.ages))
        return Block(self.lines[rows], [cells[rows] for cells in self.columns], self.done, (), *arrays)


@dataclass
class Grid(ABC):
    source: InputFile
    columns: tuple[Column, ...] = ()
    header_line: int | None = None  # 0 where the columns go by number, and None in a file without lines
    notes: tuple[Note, ...] = ()
    usual_decimal: str | None = None  # the mark to take where no number shows it
    clock: str | None = None  # what Block.times are: "utc", "local" or "elapsed"
    typed: bool = False  # whether cells may be Exact
    rearranged: bool = False  # whether it is made from another grid
    spent: Collection[int] = ()  # the columns that its times were made from

    @abstractmethod
    def blocks(self, rows: int) -> Iterator[Block]:
        """A new pass from the first row, in blocks of about this many."""

    def first_block(self, cells: int = 20_000, fewest_rows: int = 4) -> Block | None:
        """About so many cells, to judge the file by. None if it has no rows."""
        return next(filter(len, self.blocks(max(fewest_rows, cells // len(self.columns)))), None)

    def select(self, columns: Collection[int]) -> None:
        """Only these columns will be used. It matters where each has times of its own."""
        return None

    def apart(self, columns: Collection[int]) -> tuple[int, int] | None:
        """Two of these columns that were not sampled together, if there are any."""
        return None

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that any has, whatever its case, spacing and unit."""
        for name in names:
            found = matching(self.columns, name)
            if len(found) > 1:
                numbers = " and ".join(str(i + 1) for i in found[:5])
                raise self.source.error(
                    f'has more than one column "{name}": numbers {numbers}', self.header_line
                )
            if found:
                return found[0]
        return None

    def find_or_count(self, name: str) -> int | None:
        """As `find`, or else by number, from 1."""
        found = self.find(name)
        if found is None and name.isdecimal() and len(name) < 9 and 0 < int(name) <= len(self.columns):
            return int(name) - 1
        return found

    def named(self, name: str, purpose: str) -> int:
        """The column that an option names."""
        if (found := self.find_or_count(name)) is None:
            raise self.lacks(name, f" for {purpose}")
        return found

    def lacks(self, name: str, purpose: str = "") -> InputError:
        """The error for a column that is not there."""
        if self.header_line == 0:
            return self.source.error(
                f'has no header, so no column "{name}"{purpose}. Its columns go by number, 1 to '
                f"{len(self.columns)}. If it has a header, name the line with --header-line"
            )
        texts = [column.text[:60] for column in self.columns if column.text]
        hint = suggestion(name, texts) or f" It has {quoted(texts[:12])}{', …' * (len(texts) > 12)}."
        if not name.isascii():
            hint += " If the file's letters come out wrong, name its code page with --encoding."
        return self.source.error(f'has no column "{name}"{purpose}.{hint}', self.header_line)


class Rearranged(Grid):
    """Another grid's cells, laid out anew."""

    def __init__(self, inner: Grid) -> None:
        super().__init__(**{each.name: getattr(inner, each.name) for each in fields(Grid)})
        self.inner, self.rearranged = inner, True
