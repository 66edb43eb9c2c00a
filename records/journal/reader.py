"""Reads a journal, whether or not a daemon is writing it.

Each call opens the file for a short read of its own. So a reader may be used from any thread, has nothing
to close, and never keeps the daemon from recycling its write-ahead log, however slowly scans are consumed.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import orjson

from ...config import InputError
from ..piece import Checkpoint, Piece
from ..scan import Scan
from .format import (
    CHECKPOINT,
    FILE_NAME,
    DamagedError,
    Row,
    Setup,
    check_format,
    decode,
    is_damage,
    stored_layout,
    stored_setup,
    unpack,
)
from .search import first_beyond, spans

# Streams are read in pages of about this many values.
PAGE_VALUES = 20_000
_EARLIEST, _LATEST = -(2**63), 2**63 - 1
# The plus signs keep SQLite from using the index of times that some journals have, and then sorting.
_PAGE = "WHERE seq BETWEEN ? AND ? AND +time >= ? AND +time < ? ORDER BY seq LIMIT ?"


class JournalReader:
    """Every call raises InputError if there is no journal or it cannot be read.

    Times are microseconds since 1970. A range includes its start and not its end; None leaves it open.
    Each scan has its own `layout`, since the rig file may have changed between two of them.
    """

    def __init__(self, state_dir: str | Path) -> None:
        self.path = Path(state_dir) / FILE_NAME

    def scan(self, seq: int) -> Scan | None:
        return self._one("WHERE seq = ?", _clamp(seq))

    def first(self) -> Scan | None:
        return self._one("ORDER BY seq LIMIT 1")

    def latest(self) -> Scan | None:
        return self._one("ORDER BY seq DESC LIMIT 1")

    def tip(self) -> tuple[int, dict[str, Any]]:
        """The newest scan's seq, 0 if there is none, and the models' memory after it, from one read."""
        with self._open() as db:
            query = "SELECT max(seq), (SELECT value FROM state WHERE key = 'memory') FROM scans"
            last, saved = db.execute(query).fetchone()
            return last or 0, orjson.loads(saved or "{}")

    def after(self, seq: int, limit: int) -> list[Scan]:
        """The scans that follow `seq`, in order."""
        return self._select("WHERE seq > ? ORDER BY seq LIMIT ?", _clamp(seq), limit)

    def between(self, start_us: int | None = None, end_us: int | None = None) -> Iterator[Scan]:
        """The scans that the range holds now, in the order they were taken, in constant memory."""
        start, end = _range(start_us, end_us)
        with self._open() as db:
            first, last = _extent(db, start_us, end_us)
        return self._stream(first, last, start, end) if first is not None else iter(())

    def thinned(self, start_us: int | None, end_us: int | None, points: int) -> list[Scan]:
        """For trends: the first scan in each of `points` equal parts of the range, in order of time.

        The cost depends on `points`, and hardly on how many scans the range holds.
        """
        start, end = _range(start_us, end_us)
        rows: list[Row] = []
        with self._open() as db:
            if not (eras := spans(db, start, end)) or points < 1:
                return []

            def earliest(moment: int) -> Row | None:
                seqs = ((first_beyond(db, span, "time", moment - 1), span) for span in eras)
                query = "SELECT * FROM scans WHERE seq = ?"
                found = [db.execute(query, (seq,)).fetchone() for seq, span in seqs if seq in span]
                return min(found, key=lambda row: row[1], default=None)

            query = "SELECT time FROM scans WHERE seq < ? ORDER BY seq DESC LIMIT 1"
            last = max(db.execute(query, (span.stop,)).fetchone()[0] for span in eras)
            while row := earliest(start):
                rows.append(row)
                first = rows[0][1]
                width = (last - first) // points + 1
                start = first + ((row[1] - first) // width + 1) * width
            return _decode(db, rows)

    def setup(self, seq: int) -> Setup | None:
        """The rig file's text and the curves that produced a scan."""
        with self._open() as db:
            row = db.execute("SELECT setup FROM scans WHERE seq = ?", (_clamp(seq),)).fetchone()
            return row and stored_setup(db, row[0])

    def extent(self) -> tuple[int, int] | None:
        """The first seq and the last."""
        with self._open() as db:
            ends = _extent(db, None, None)
            return ends if ends[0] is not None else None

    def last_missing(self, seqs: list[int]) -> int | None:
        """The highest of these that it does not have."""
        with self._open() as db:
            query = "SELECT max(value) FROM json_each(?) WHERE value NOT IN (SELECT seq FROM scans)"
            return db.execute(query, (str(seqs),)).fetchone()[0]

    def pieces(
        self, first: int, last: int, start_us: int | None = None, end_us: int | None = None
    ) -> Iterator[Piece]:
        """As `between`, from one seq through another, as arrays."""
        with self._open() as db:
            low, high = _extent(db, start_us, end_us)
        if low is None:
            return
        first, last, limit = max(first, low), min(last, high), 16
        while True:
            with self._open() as db:
                query = f"SELECT * FROM scans {_PAGE}"
                rows = db.execute(query, (first, last, *_range(start_us, end_us), limit)).fetchall()
                found = list(_pieces(db, rows)) if rows else []
            if not found:
                return
            yield from found
            first, limit = rows[-1][0] + 1, min(2000, PAGE_VALUES // len(found[-1].setup.layout.names) + 1)

    def setups(
        self, start_us: int | None, end_us: int | None, since: int = 0
    ) -> list[tuple[Setup, int, int, int]]:
        """For each run of scans in the range, from seq `since` on: its setup, first time and end seqs."""
        start, end = _range(start_us, end_us)
        runs: list[tuple[Setup, int, int, int]] = []
        with self._open() as db:
            first, last = _extent(db, start_us, end_us)
            first = first and max(first, since)
            query = f"SELECT seq, time, setup FROM scans {_PAGE}"
            while first is not None and (row := db.execute(query, (first, last, start, end, 1)).fetchone()):
                # Setups' ids rise with seq.
                first = first_beyond(db, range(row[0], last + 1), "setup", row[2])
                runs.append((stored_setup(db, row[2]), row[1], row[0], first - 1))
        return runs

    def checkpoint_before(self, seq: int) -> int | None:
        """The nearest scan up to this one that has a checkpoint."""
        with self._open() as db:
            query = "SELECT max(key) FROM state WHERE key BETWEEN ? AND ?"
            (key,) = db.execute(query, (CHECKPOINT % 0, CHECKPOINT % seq)).fetchone()
            return key and int(key.partition("/")[2])

    def _stream(self, seq: int, last: int, start: int, end: int) -> Iterator[Scan]:
        limit = 1
        while scans := self._select(_PAGE, seq, last, start, end, limit):
            yield from scans
            seq, limit = scans[-1].seq + 1, min(500, PAGE_VALUES // len(scans[-1].layout.names) + 1)

    def _one(self, clause: str, *parameters: int) -> Scan | None:
        return next(iter(self._select(clause, *parameters)), None)

    def _select(self, clause: str, *parameters: int) -> list[Scan]:
        with self._open() as db:
            return _decode(db, db.execute(f"SELECT * FROM scans {clause}", parameters).fetchall())

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            if not self.path.exists():
                raise InputError(f"{self.path}: there is no journal yet. `rigfuse run` writes it")
            with closing(_connect(self.path)) as db:
                db.execute("BEGIN")
                check_format(db, self.path)
                yield db
        except (sqlite3.Error, OSError, DamagedError, UnicodeDecodeError, orjson.JSONDecodeError) as error:
            if is_damage(error) or isinstance(error, orjson.JSONDecodeError):
                raise DamagedError(f"{self.path}: is damaged: {error}") from None
            raise InputError(f"{self.path}: cannot be read: {error}") from None


def _connect(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    db = sqlite3.connect(uri, uri=True, isolation_level=None)
    try:
        db.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        db.close()
        if is_damage(error) or Path(f"{path}-wal").exists():
            raise
        # No daemon has it open, and this user may not make SQLite's side files in the folder.
        return sqlite3.connect(f"{uri}&immutable=1", uri=True, isolation_level=None)
    return db


def _extent(db: sqlite3.Connection, start: int | None, end: int | None) -> tuple[Any, Any]:
    """The first seq and the last in a range of time, or None twice."""
    if start is None and end is None:
        return db.execute("SELECT (SELECT min(seq) FROM scans), (SELECT max(seq) FROM scans)").fetchone()
    found = spans(db, *_range(start, end))
    return (found[0].start, found[-1].stop - 1) if found else (None, None)


def _pieces(db: sqlite3.Connection, rows: list[Row]) -> Iterator[Piece]:
    query = "SELECT key, crc, CAST(value AS BLOB) FROM state WHERE key BETWEEN ? AND ?"
    checkpoints = {
        int(key.partition("/")[2]): Checkpoint(**orjson.loads(value))
        for key, crc, value in db.execute(query, (CHECKPOINT % rows[0][0], CHECKPOINT % rows[-1][0]))
        if crc == zlib.crc32(value)
    }
    cuts = [
        i
        for i, (a, b) in enumerate(pairwise(rows), 1)
        if b[0] != a[0] + 1 or b[3:5] != a[3:5] or b[0] in checkpoints
    ]
    for start, end in pairwise([0, *cuts, len(rows)]):
        seq, _, _, era, number = rows[start][:5]
        setup = stored_setup(db, number)
        readings, published = unpack(rows[start:end], setup.layout)
        yield Piece(setup, era, published.seqs, readings, published, checkpoints.get(seq))


def _decode(db: sqlite3.Connection, rows: list[Row]) -> list[Scan]:
    layouts = {setup: stored_layout(db, setup) for setup in {row[4] for row in rows}}
    return [decode(row, layouts[row[4]]) for row in rows]


def _clamp(number: int) -> int:
    return max(_EARLIEST, min(int(number), _LATEST))


def _range(start: int | None, end: int | None) -> tuple[int, int]:
    return _EARLIEST if start is None else _clamp(start), _LATEST if end is None else _clamp(end)
