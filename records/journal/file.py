"""The writer's side of one journal file. writer.py decides when, and on which thread, each call is made."""

import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

import orjson

from ...config.files import sync_folder
from ..scan import Scan
from .format import (
    CHECKPOINT,
    INSERT_SCAN,
    SCHEMA,
    DamagedError,
    Row,
    Setup,
    check_format,
    decode,
    row_bytes,
    stored_layout,
    stored_setup,
)

# A file up to this size is checked whole when it is opened; a larger one, as it is read.
CHECKED_BYTES = 32 << 20
# The write-ahead log is cut back to this size when it starts over.
KEPT_LOG = 16 << 20
# A commit writes about four pages whatever it holds, so small scans are far cheaper with small pages.
_PAGE, _SMALL_PAGE, _SMALL_VALUES = 4096, 512, 50
_SIDE_FILES = ("-wal", "-shm", "-journal")

FAILURES = (sqlite3.Error, OSError, DamagedError, UnicodeDecodeError)


class JournalFile:
    def __init__(self, path: Path, values: int | None = None) -> None:
        """A new file's pages suit scans of so many `values`."""
        self._page = _SMALL_PAGE if values and values <= _SMALL_VALUES else _PAGE
        self._memory = b""  # as last written
        self.path = path
        self.log_bytes = KEPT_LOG  # about how much the write-ahead log holds; what an earlier run left counts
        self._log = Path(f"{path}-wal")
        self._setup: tuple[Setup, int] | None = None
        with ExitStack() as stack:
            # Closed last: closing any handle on a file drops all of this process's locks on it.
            self._handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
            stack.callback(os.close, self._handle)
            self.db = stack.enter_context(self._connect(5.0))
            self._prepare()
            self._aside = stack.enter_context(self._connect(0.025))  # for work that needs no write lock
            self._pin = stack.enter_context(self._connect(0.025))
            self._identity = self._identify()
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()

    def _connect(self, patience: float) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self.path, patience, isolation_level=None, check_same_thread=False))

    def _prepare(self) -> None:
        db = self.db
        if not db.execute("PRAGMA page_count").fetchone()[0]:
            db.execute(f"PRAGMA page_size = {self._page}")
            db.executescript(SCHEMA)
            sync_folder(self.path.parent)
        check_format(db, self.path)
        self._page = db.execute("PRAGMA page_size").fetchone()[0]
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA secure_delete = OFF")
        db.execute(f"PRAGMA journal_size_limit = {KEPT_LOG}")
        # Only for a writer that never calls `recycle`.
        db.execute(f"PRAGMA wal_autocheckpoint = {4 * KEPT_LOG // self._page}")
        small = db.execute("PRAGMA page_count").fetchone()[0] * self._page <= CHECKED_BYTES
        if small and (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise DamagedError(verdict.splitlines()[-1])
        db.execute("PRAGMA busy_timeout = 0")

    def _identify(self) -> tuple[int, int]:
        return self.path.stat().st_ino, self._log.stat().st_ino

    def is_gone(self) -> bool:
        """Whether someone has deleted or replaced it, so that what is written reaches nobody."""
        try:
            return self._identify() != self._identity
        except FileNotFoundError:
            return True

    def last(self) -> Scan | None:
        row = self.db.execute("SELECT * FROM scans ORDER BY seq DESC LIMIT 1").fetchone()
        return row and decode(row, stored_layout(self.db, row[4]))

    def state(self) -> dict[str, Any]:
        state = {}
        query = "SELECT key, crc, CAST(value AS BLOB) FROM state WHERE key NOT LIKE 'checkpoint/%'"
        for key, crc, value in self.db.execute(query).fetchall():
            if crc != zlib.crc32(value or b""):
                raise DamagedError(f"its {key} fails its checksum")
            state[key] = orjson.loads(value)
        return state

    def write(self, scans: Sequence[tuple[Row, Setup]], state: Mapping[str, bytes]) -> None:
        """All of it or nothing. The state's values are JSON."""
        state = {key: value for key, value in state.items() if (key, value) != ("memory", self._memory)}
        db, setup, written = self.db, self._setup, self._page * (3 + len(state))
        with db:
            # A lone statement is a transaction by itself.
            if state or len(scans) != 1 or setup is None or setup[0] is not scans[0][1]:
                db.execute("BEGIN IMMEDIATE")
            for row, source in scans:
                if setup is None or setup[0] is not source:
                    setup = source, self._setup_id(source.row())
                db.execute(INSERT_SCAN, (*row[:4], setup[1], *row[5:]))
                written += row_bytes(row)
            for key, value in state.items():
                db.execute(
                    "INSERT OR REPLACE INTO state VALUES (?, ?, ?)", (key, zlib.crc32(value), value.decode())
                )
                written += len(value)
        self._setup = setup
        self._memory = state.get("memory", self._memory)
        self.log_bytes += written

    def _setup_id(self, row: Row) -> int:
        """Only the newest is used again, so that ids rise with seq and old ones are easy to delete."""
        newest = self.db.execute("SELECT * FROM setups ORDER BY id DESC LIMIT 1").fetchone()
        if newest and newest[1:] == row:
            return newest[0]
        return self.db.execute("INSERT INTO setups VALUES (NULL, ?, ?, ?)", row).lastrowid or 0

    def sizes(self) -> tuple[int, int]:
        """The bytes of the database, and those of them in use."""
        pages, free = (
            self._aside.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count")
        )
        return pages * self._page, (pages - free) * self._page

    def log_size(self) -> int:
        return self._log.stat().st_size

    def oldest(self, limit: int) -> list[tuple[int, float, int]]:
        """The seq, clock and bytes of the oldest scans. Never the newest, which a restart goes on from."""
        return self._aside.execute(
            "SELECT seq, clock, length(readings) + length(results) + 64 FROM scans "
            "WHERE seq < (SELECT max(seq) FROM scans) ORDER BY seq LIMIT ?",
            (limit,),
        ).fetchall()

    def delete_through(self, seq: int) -> int:
        with self.db as db:
            db.execute("BEGIN IMMEDIATE")
            deleted = db.execute("DELETE FROM scans WHERE seq <= ?", (seq,)).rowcount
            db.execute("DELETE FROM setups WHERE id < (SELECT setup FROM scans ORDER BY seq LIMIT 1)")
            db.execute("DELETE FROM state WHERE key BETWEEN ? AND ?", (CHECKPOINT % 0, CHECKPOINT % seq))
        self.log_bytes += self._page * (8 + deleted // 16)
        return deleted

    def sync(self) -> None:
        """Put what is committed on the disk. A checkpoint would not, while a reader holds it back."""
        with self._log.open("r+b", buffering=0) as log:
            os.fsync(log.fileno())

    def recycle(self, exclusive: Callable[[], AbstractContextManager[None]]) -> None:
        """Copy the write-ahead log into the database and start it over, unless a reader still needs it.

        The first commit into a log that starts over waits for the disk, so that commit is made here. The
        bulk is copied first, beside the writer, while a read of our own keeps the log from starting over.
        """
        with self._pin as pin:
            pin.execute("BEGIN")
            pin.execute("PRAGMA user_version").fetchone()
            self._aside.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            os.fsync(self._handle)
            with exclusive():
                pin.execute("COMMIT")
                busy, *_ = self._aside.execute("PRAGMA wal_checkpoint(RESTART)").fetchone()
                if not busy:
                    version = self.db.execute("PRAGMA user_version").fetchone()[0]
                    self.db.execute(f"PRAGMA user_version = {version}")
                    self.log_bytes = 0

    def salvage(self, source: sqlite3.Connection | Path, after: int, through: int) -> int:
        """Copy the sound scans between two seqs from a spoilt journal. Returns how many."""
        copied = 0
        with suppress(*FAILURES), ExitStack() as stack:
            if isinstance(source, Path):
                uri = f"{source.absolute().as_uri()}?mode=ro"
                source = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
            # This makes SQLite read what there is of a file that is shorter than its header says.
            source.execute("PRAGMA writable_schema = ON")
            for scans in _sound_scans(source, after, through):
                self.write(scans, {})
                copied += len(scans)
        return copied


def _sound_scans(db: sqlite3.Connection, seq: int, through: int) -> Iterator[list[tuple[Row, Setup]]]:
    """In batches. Past a page that cannot be read it takes ever longer strides."""
    setups: dict[int, Setup] = {}
    failures = 0
    while seq < through:
        scans, start = [], seq
        try:
            # One at a time after a failure: Python reads a row ahead, and would lose the last sound one.
            for row in db.execute(
                "SELECT * FROM scans WHERE seq > ? ORDER BY seq LIMIT ?", (seq, 1 if failures else 200)
            ):
                if not seq < row[0] <= through:
                    raise DamagedError("scans are out of order")
                with suppress(DamagedError):
                    if row[4] not in setups:
                        setups[row[4]] = stored_setup(db, row[4])
                    decode(row, setups[row[4]].layout)
                    scans.append((row, setups[row[4]]))
                seq = row[0]
            if seq == start:
                return
            failures = 0
        except FAILURES:
            seq += (1 + failures // 100) ** 2 if failures else 0
            failures += 1
        if scans:
            yield scans


def set_aside(path: Path) -> Path | None:
    """Rename a journal and its side files. Returns its new name, unless only side files were there."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (f"{path.stem}.damaged-{stamp}{f'-{n}' if n else ''}{path.suffix}" for n in count())
    aside = path.with_name(next(name for name in names if not any(path.parent.glob(f"{name}*"))))
    # The side files first: a log left behind would be taken for the next journal's.
    for suffix in (*_SIDE_FILES, ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside if aside.exists() else None
