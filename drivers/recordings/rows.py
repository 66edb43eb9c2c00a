"""The rows below a header: which are data, and whether their cells are where the header says."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Protocol

from .columns import Column, fold
from .grid import Block, Doubtful, Grid
from .heading import Row, filled, find_heading, is_comment, is_value, notes_of
from .options import MAX_COLUMNS, TableOptions
from .source import Source

HEAD_ROWS = 500
HEAD_CELLS = 50_000

CUT_SHORT = "the last line seems cut short, so its last cell was not used"
UNFINISHED = "the last line has no line end: if the file was cut off, its last number may be too"

_DIGITS = frozenset("0123456789")
_TOTAL = re.compile(r"(?:sub|grand)?tota(?:ls?|is)|sum|soma|mean|average|media|min|max|std|stdev|desvio.*")
_REMARK_COLUMN = re.compile(r"note|nota|comment|coment|remark|obs")


class Progress(Protocol):
    done: float
    unfinished: int


class RowGrid(Grid):
    """A file of rows, which may have anything above its header: text, or a workbook's sheet."""

    separator = ""

    @abstractmethod
    def rows(self) -> tuple[Iterator[Row], Progress]:
        """A new pass over every row of the file."""

    def __init__(self, source: Source, options: TableOptions) -> None:
        super().__init__(source)
        self._options = options
        head, cells = [], 0
        for line, row in self.rows()[0]:
            self._check_width(line, row)
            if filled(row):
                head.append((line, row))
                cells += len(row)
            if line > (options.header_line or 0) and (len(head) >= HEAD_ROWS or cells > HEAD_CELLS):
                break
        if not head:
            raise source.error("is empty")
        try:
            self._heading = heading = find_heading(head, options.header_line)
        except ValueError as error:
            raise source.error(str(error), options.header_line) from None
        data = [row for line, row in head if line >= heading.first and not is_comment(row[0])]
        usual = Counter(map(len, data)).most_common(1)[0][0] if data else len(heading.names)
        names = heading.names or [str(i + 1) for i in range(usual)]
        units = heading.units + [""] * len(names)
        self.columns = tuple(map(Column.of, names, units))
        self.header_line = heading.line
        self.notes = notes_of(heading.above, self.separator)

        valued = Counter(i for row in data[:50] for i, cell in enumerate(row[: len(names)]) if is_value(cell))
        self._valued = sorted(i for i, count in valued.items() if 2 * count > len(data[:50]))
        self._names = _identity(heading.names)
        self._titles = {_shape(row) for _, row in heading.above} - {""}
        # A logger may end each row with a separator, and the header without one.
        trailing = usual == len(names) + 1 and all(len(row) == usual and not row[-1].strip() for row in data)
        self._width = usual if trailing and not _REMARK_COLUMN.match(fold(names[-1])) else len(names)

    def blocks(self, rows: int) -> Iterator[Block]:
        source, progress = self.rows()
        width, first, probe = self._width, self._heading.first, (self._valued or [0])[0]
        padded, units_due = width > len(self.columns), False
        recent: list[list[str]] = []
        while batch := list(islice(source, rows)):
            lines, kept, remarks = [], [], []
            for line, row in batch:
                if line < first:
                    continue
                if line == progress.unfinished and filled(row) and not is_comment(row[0]):
                    cut = _cut_short(row, (recent + kept)[-20:])
                    remarks.append((CUT_SHORT if cut else UNFINISHED, line))
                    row = [*row[:-1], Doubtful.of(row[-1])] if cut else row
                usual = len(row) == width and row[probe][:1] in _DIGITS and not (padded and row[-1])
                if not usual or units_due or (probe and row[0][:1] in "#/"):
                    if not filled(row):
                        continue
                    if units_due and filled(row) != filled(self._heading.units):
                        raise self.source.error(
                            "the units differ from those at the top. Split the file", line
                        )
                    if units_due:
                        units_due = False
                        continue
                    if passed := self._not_data(line, row):
                        units_due = "header" in passed and bool(self._heading.units)
                        remarks.append((f"{passed} was passed over", line))
                        continue
                    row = self._fitted(line, row)
                lines.append(line)
                kept.append(row)
            recent = (recent + kept[-20:])[-20:]
            columns = list(zip(*kept, strict=True))[: len(self.columns)] or [() for _ in self.columns]
            if kept or remarks:
                yield Block(lines, columns, progress.done, remarks)

    def _not_data(self, line: int, row: list[str]) -> str | None:
        """What a row is, if it is not data."""
        if is_comment(row[0]):
            return "a comment"
        first = filled(row)[0]
        if is_value(first):
            return None
        if _identity(row) == self._names:
            return "a repeated header"
        known = {fold(column.name) for column in self.columns} if self._names else set()
        words = [fold(Column.of(cell).name) for cell in filled(row)]
        if 2 * sum(word in known for word in words) >= max(len(words), min(3, len(known) + 1)):
            raise self.source.error(
                f"is a header with other columns or units than line {self.header_line}. Split the file",
                line,
            )
        if _shape(row) in self._titles:
            return "a repeated title"
        if (
            _TOTAL.fullmatch(fold(first).rstrip(":."))
            and row.index(next(filter(str.strip, row))) in self._valued
        ):
            return "a row of totals"
        return None

    def _fitted(self, line: int, row: list[str]) -> list[str]:
        """The row with as many cells as the others."""
        self._check_width(line, row)
        width = len(self.columns)
        if len(row) < width and self.separator == " " and self._valued and len(row) <= self._valued[-1]:
            # Between spaces an empty cell leaves no trace, so any but the first may be the missing one.
            row = [row[0], *map(Doubtful.of, row[1:])]
        if len(row) > width and (len(row) != self._width or row[-1].strip()):
            count = f"has {len(row)} cells, and {'the header' if self._names else 'other rows'} {width}"
            split = self.separator == "," and _split_number(row)
            advice = f'"{split}" may be one number, with a comma that parts it into two cells. '
            advice += "Save the file with semicolons between cells"
            if self.separator and any(map(is_value, row[width:])):
                advice = advice if split else "If the header is elsewhere, name its line with --header-line"
                raise self.source.error(f"{count}. {advice}", line)
            if split and self._options.decimal != "point":
                raise self.source.error(f"{count}. {advice}, or if it is two, give --decimal point", line)
        return row[: self._width] + [""] * (self._width - len(row))

    def _check_width(self, line: int, row: Sequence[str]) -> None:
        if len(row) > MAX_COLUMNS:
            raise self.source.error(f"has more than the limit of {MAX_COLUMNS:,} columns", line)


def _identity(names: Sequence[str]) -> dict[int, tuple[str, str | None]]:
    """What makes two headers the same."""
    return {i: (fold(c.name), c.unit) for i, c in enumerate(map(Column.of, names)) if c.text}


def _shape(row: Sequence[str]) -> str:
    """A title's words, which stay the same when a logger writes it again with a new date."""
    return "".join(re.findall(r"[^\W\d]{2,}", " ".join(row)))


def _split_number(row: Sequence[str]) -> str | None:
    pairs = [f"{a.strip()},{b}" for a, b in pairwise(row)]
    return next((pair for pair in reversed(pairs) if re.fullmatch(r"[-+]?\d+,\d+", pair)), None)


def _cut_short(row: Sequence[str], before: Sequence[Sequence[str]]) -> bool:
    """Whether the last cell of a file that ends without a line end is unlike the whole ones above it."""
    at, cell = len(row) - 1, row[-1].strip().lstrip("+-")
    if not before or not cell:
        return False
    if all(filled(other[at + 1 :]) for other in before):
        return True
    above = [text.lstrip("+-") for text in filled([other[at] for other in before if len(other) > at])]
    if len(above) < 2 or not all(map(is_value, above)):
        return False
    tails = {len(re.sub(r"^\d*", "", text)) for text in above}
    if len(tails) == 1 and len(re.sub(r"^\d*", "", cell)) < min(tails):
        return True
    shorter = len(cell) < min(map(len, above))
    # Digits lost before the decimal mark, or a tail cut where many rows agree on a longer one.
    return shorter and (len(above) >= 10 or (len(set(map(len, above))) == 1 and cell != "0"))
