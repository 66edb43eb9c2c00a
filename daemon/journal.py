"""The journal: every scan, with its raw readings, in SQLite.

Invariants:
- A scan is committed, with the models' memory, before any output sees it.
- `seq` is never reused. Numbers are reserved on disk ahead of use, so after a crash they jump.
- A commit reaches the system at once and the disk at the next `sync`, which never blocks a commit.
"""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import orjson

from ..config import InputError
from .journal_format import FILE_NAME, INSERT_SCAN, SCHEMA, Setup, check_format, encode
from .journal_reader import JournalReader
from .scan import Layout, Scan

RESERVATION = 10_000


class Journal:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self._db = sqlite3.connect(self.path)
        try:
            self._prepare()
        except sqlite3.DatabaseError as error:
            self._db.close()
            raise InputError(f"{self.path}: cannot be opened as a journal: {error}") from None
        self._syncer = sqlite3.connect(self.path, check_same_thread=False)
        self._syncing = threading.Lock()
        self._closed = False
        self.reader = JournalReader(state_dir)
        self._setups: dict[Layout, int] = {}
        self._unsaved: dict[str, Any] = {}
        self.last_seq: int = self._db.execute("SELECT coalesce(max(seq), 0) FROM scans").fetchone()[0]
        self._reserved: int = self.recall("reserved", 0)
        self.next_seq = max(self.last_seq, self._reserved) + 1

    def _prepare(self) -> None:
        db = self._db
        if not db.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
            db.executescript(SCHEMA)
        check_format(db, self.path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA wal_autocheckpoint = 4000")

    def register(self, layout: Layout, rig_file: str, curves: Any = None) -> None:
        """Record what the scans with this layout come from, from now on."""
        row = Setup(layout, rig_file, curves).row()
        with self._db:
            added = self._db.execute("INSERT INTO setups VALUES (NULL, ?, ?, ?) RETURNING id", row)
            self._setups[layout] = added.fetchone()[0]

    def append(self, scan: Scan, memory: Mapping[str, Any] | None = None) -> None:
        if scan.seq > self._reserved:
            self._reserve(scan.seq + RESERVATION)
        if memory:
            self.remember("memory", memory)
        with self._db:
            self._db.execute(INSERT_SCAN, encode(scan, self._setups[scan.layout]))
            self._save()
        self.last_seq, self.next_seq = scan.seq, scan.seq + 1

    def after(self, seq: int, limit: int) -> list[Scan]:
        return self.reader.after(seq, limit)

    def count_after(self, seq: int) -> int:
        return self._db.execute("SELECT count(*) FROM scans WHERE seq > ?", (seq,)).fetchone()[0]

    def remember(self, key: str, value: Any) -> None:
        """Store JSON data with the next commit."""
        self._unsaved[key] = value

    def recall(self, key: str, default: Any) -> Any:
        if key in self._unsaved:
            return self._unsaved[key]
        row = self._db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return orjson.loads(row[0]) if row else default

    def sync(self) -> None:
        """Put what is committed on the disk. Meant for a worker thread."""
        with self._syncing:
            if not self._closed:
                self._syncer.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        self._reserve(self.next_seq - 1)
        with self._syncing:
            self._closed = True
            self._syncer.close()
        self._db.close()

    def _reserve(self, seq: int) -> None:
        self.remember("reserved", seq)
        self._db.execute("PRAGMA synchronous = FULL")
        with self._db:
            self._save()
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._reserved = seq

    def _save(self) -> None:
        if self._unsaved:
            rows = [(key, orjson.dumps(value).decode()) for key, value in self._unsaved.items()]
            self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", rows)
            self._unsaved.clear()
