"""A CSV recording as blocks of readings."""

import csv
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

import numpy as np

from ...config import Fault, InputError, Readings, Rig
from ...config.errors import suggestion
from ..line_codec import parse_number

BLOCK_VALUES = 1 << 16

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_recording(rig: Rig, path: Path, time_column: str | None = None) -> Iterator[Readings]:
    """Streams the file. Raises InputError, with the line, at the first thing that is not a recording."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(file)
            try:
                yield from _blocks(rig, path, ((reader.line_num, row) for row in reader if row), time_column)
            except csv.Error as error:
                raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _blocks(
    rig: Rig, path: Path, rows: Iterator[tuple[int, list[str]]], time_column: str | None
) -> Iterator[Readings]:
    header = [name.strip() for name in next(rows, (0, []))[1]]
    if not header:
        raise InputError(f"{path}: is empty")

    def find(column: str, purpose: str) -> int:
        if header.count(column) != 1:
            count = "more than one column" if column in header else "no column"
            hint = "" if column in header else suggestion(column, header)
            raise InputError(f'{path}: line 1: has {count} "{column}" for {purpose}.{hint}')
        return header.index(column)

    columns = [find(column, f"channel {name}") for name, column in rig.columns.items()]
    at = find(time_column or "time", "the time; name its column with --time-column")
    dated: bool | None = None
    while block := list(islice(rows, max(1, BLOCK_VALUES // len(rig.plan.units)))):
        times = np.empty(len(block), np.int64)
        for i, (line, row) in enumerate(block):
            if len(row) != len(header):
                raise InputError(f"{path}: line {line}: has {len(row)} cells, and the header {len(header)}")
            if dated is None:
                dated = math.isnan(parse_number(row[at]))
            try:
                times[i] = _microseconds(row[at], dated)
            except (ValueError, OverflowError):
                form = "an ISO 8601 time" if dated else "a number of seconds"
                raise InputError(f'{path}: line {line}: "{row[at][:40]}" is not {form}') from None
        cells = [[row[column].strip() for _, row in block] for column in columns]
        shape = (len(columns), len(block))
        raw = np.array([[parse_number(cell) for cell in column] for column in cells]).reshape(shape)
        empty = np.array([[not cell for cell in column] for column in cells], bool).reshape(shape)
        faults = np.where(empty, Fault.EMPTY, np.isnan(raw) * Fault.UNREADABLE).astype(np.uint8)
        yield Readings(times, times / 1e6, raw, faults, np.zeros(shape), np.ones(shape, bool), bool(dated))


def _microseconds(cell: str, dated: bool) -> int:
    if not dated:
        seconds = parse_number(cell)
        if not abs(seconds) < 1e10:
            raise ValueError(cell)
        return round(seconds * 1e6)
    moment = datetime.fromisoformat(cell.strip())
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
