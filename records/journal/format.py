"""What is in a journal file, and how a scan becomes a row. docs/reference/journal.md describes the same."""

from __future__ import annotations

import sqlite3
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ...config import InputError, Readings
from ..scan import Layout, Scan
from ..scan_block import ScanBlock

FILE_NAME = "journal.sqlite"
FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"rfjl")

SCHEMA = f"""
BEGIN;
CREATE TABLE setups (
    id INTEGER PRIMARY KEY,
    layout TEXT NOT NULL,
    rig_file TEXT NOT NULL,
    curves TEXT NOT NULL
);
CREATE TABLE scans (
    seq INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    clock REAL NOT NULL,
    era INTEGER NOT NULL,
    setup INTEGER NOT NULL REFERENCES setups,
    crc INTEGER NOT NULL,
    flags TEXT,
    readings BLOB NOT NULL,
    results BLOB NOT NULL
);
CREATE TABLE state (key TEXT PRIMARY KEY, crc INTEGER NOT NULL, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
INSERT_SCAN = "INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"

# With a seq, the key in `state` of what the daemon knew just before that scan.
CHECKPOINT = "checkpoint/%019d"

Row = tuple[Any, ...]

_HEAD = struct.Struct("<qqdq")


class DamagedError(InputError):
    """The journal's file, or a scan in it, is not as it was written."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What produced a scan."""

    layout: Layout
    rig_file: str  # its text
    curves: Any = None  # as `CurvesInForce.describe` gave them

    def row(self) -> Row:
        return orjson.dumps(self.layout).decode(), self.rig_file, orjson.dumps(self.curves).decode()


def is_damage(error: Exception) -> bool:
    """False for trouble that leaves the file sound, such as a full disk."""
    if isinstance(error, sqlite3.Error):
        # SQLITE_ERROR is a missing table or column; no code at all, text that is not UTF-8.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
        bad_sector = code in (sqlite3.SQLITE_IOERR_READ, sqlite3.SQLITE_IOERR_CORRUPTFS)
        return bad_sector or code & 0xFF in (
            sqlite3.SQLITE_CORRUPT,
            sqlite3.SQLITE_NOTADB,
            sqlite3.SQLITE_ERROR,
        )
    return isinstance(error, DamagedError | UnicodeDecodeError)


def check_format(db: sqlite3.Connection, path: Path) -> None:
    application = db.execute("PRAGMA application_id").fetchone()[0]
    _check(application, db.execute("PRAGMA user_version").fetchone()[0], path)


def check_header(path: Path) -> None:
    """As `check_format`, without SQLite, which may write to a file merely on opening it."""
    with suppress(OSError), path.open("rb") as file:
        if (header := file.read(100)).startswith(b"SQLite format 3\0") and len(header) == 100:
            _check(int.from_bytes(header[68:72]), int.from_bytes(header[60:64]), path)


def _check(application: int, version: int, path: Path) -> None:
    if application != APPLICATION_ID:
        raise InputError(f"{path}: is another program's database, not a rigfuse journal")
    check_version(version, path)


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, from a later rigfuse; this one reads format {FORMAT_VERSION}. "
            "Upgrade rigfuse, or use another state_dir"
        )


def row_bytes(row: Row) -> int:
    return len(row[-1]) + len(row[-2]) + len(row[-3] or "") + 64


def encode(scan: Scan, setup: int) -> Row:
    readings = scan.readings
    head = scan.seq, scan.time, float(readings.clock[0]) + 0.0, scan.era  # SQLite has no negative zero
    flags = orjson.dumps(list(scan.flags.items())).decode() if scan.flags else None
    raw = _pack([readings.raw, readings.age], [readings.faults, readings.fresh])
    results = _pack([scan.numbers], [scan.quality])
    return *head, setup, _crc(head, flags, raw, results), flags, raw, results


def decode(row: Row, layout: Layout) -> Scan:
    seq, time, clock, era, _, crc, flags, readings, results = row
    try:
        if crc != _crc(row[:4], flags, readings, results):
            raise ValueError
        (raw, age), (faults, fresh) = _unpack(readings, 2, 2, layout.channels)
        numbers, (quality,) = _unpack(results, 4, 1, len(layout.names))
    except (ValueError, TypeError, AttributeError, struct.error):
        raise DamagedError(f"scan {seq} fails its checksum") from None
    block = Readings.single(time, clock, raw, faults, age, fresh.astype(bool))
    return Scan(layout, seq, block, numbers, quality, dict(orjson.loads(flags)) if flags else {}, era)


def unpack(rows: Sequence[Row], layout: Layout) -> tuple[Readings, ScanBlock]:
    """As `decode`, for many scans at once."""
    for row in rows:
        try:
            sound = row[5] == _crc(row[:4], *row[6:])
        except (TypeError, AttributeError, struct.error):
            sound = False
        if not sound or len(row[7]) != 18 * layout.channels or len(row[8]) != 33 * len(layout.names):
            raise DamagedError(f"scan {row[0]} fails its checksum")
    seqs, times, clocks, _, _, _, flags, readings, results = zip(*rows, strict=True)

    def arrays(blobs: Sequence[bytes], floats: int, octets: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        kind = np.dtype([("floats", "<f8", (floats, width)), ("octets", "u1", (octets, width))])
        table = np.frombuffer(b"".join(blobs), kind) if width else np.empty(len(blobs), kind)
        return np.moveaxis(table["floats"], 0, -1).copy(), np.moveaxis(table["octets"], 0, -1).copy()

    (raw, age), (faults, fresh) = arrays(readings, 2, 2, layout.channels)
    numbers, (quality,) = arrays(results, 4, 1, len(layout.names))
    raised = ((row, i, words) for i, text in enumerate(flags) if text for row, words in orjson.loads(text))
    block = ScanBlock.of_rows(layout, np.array(seqs), np.array(times), numbers, quality, raised)
    return Readings(block.times, np.array(clocks), raw, faults, age, fresh.astype(bool)), block


@lru_cache(maxsize=16)
def decode_layout(text: str) -> Layout:
    """Equal texts give the same object, so `is` tells when a layout changes."""
    try:
        stored = orjson.loads(text)
        return Layout(stored["rig"], tuple(stored["names"]), tuple(stored["units"]), stored["channels"])
    except (ValueError, KeyError, TypeError):
        raise DamagedError("the names of its values cannot be read") from None


def stored_layout(db: sqlite3.Connection, setup: int) -> Layout:
    row = db.execute("SELECT layout FROM setups WHERE id = ?", (setup,)).fetchone()
    return decode_layout(row[0] if row else "")


def stored_setup(db: sqlite3.Connection, setup: int) -> Setup:
    try:
        layout, rig_file, curves = db.execute("SELECT * FROM setups WHERE id = ?", (setup,)).fetchone()[1:]
        return Setup(decode_layout(layout), rig_file, orjson.loads(curves))
    except (TypeError, ValueError):
        raise DamagedError("a scan's setup is missing") from None


def _crc(head: Row, flags: str | None, readings: bytes, results: bytes) -> int:
    start = zlib.crc32(_HEAD.pack(*head) + (flags or "").encode())
    return zlib.crc32(results, zlib.crc32(readings, start))


def _pack(floats: list[np.ndarray], octets: list[np.ndarray]) -> bytes:
    """Little-endian float64 rows, then rows of single bytes."""
    return b"".join(
        [array.astype("<f8", copy=False).tobytes() for array in floats]
        + [array.astype(np.uint8, copy=False).tobytes() for array in octets]
    )


def _unpack(blob: bytes, floats: int, octets: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    split = 8 * floats * width
    return (
        np.frombuffer(blob[:split], "<f8").reshape(floats, width),
        np.frombuffer(blob[split:], np.uint8).reshape(octets, width),
    )
