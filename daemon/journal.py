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

import numpy as np
import orjson

from ..config import InputError, Readings
from .scan import Layout, Scan

FILE_NAME = "journal.sqlite"
FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"rfjl")
RESERVATION = 10_000

_SCHEMA = f"""
BEGIN;
CREATE TABLE setups (id INTEGER PRIMARY KEY, layout TEXT NOT NULL, rig_file TEXT NOT NULL);
CREATE TABLE scans (
    seq INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    clock REAL NOT NULL,
    setup INTEGER NOT NULL REFERENCES setups,
    readings BLOB NOT NULL,
    results BLOB NOT NULL,
    flags TEXT
);
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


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
        self._layouts: dict[int, Layout] = {}
        self._setups: dict[Layout, int] = {}
        self._unsaved: dict[str, Any] = {}
        self.last_seq: int = self._db.execute("SELECT coalesce(max(seq), 0) FROM scans").fetchone()[0]
        self._reserved: int = self.recall("reserved", 0)
        self.next_seq = max(self.last_seq, self._reserved) + 1

    def _prepare(self) -> None:
        db = self._db
        if not db.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
            db.executescript(_SCHEMA)
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise sqlite3.DatabaseError("it is another program's database")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise sqlite3.DatabaseError(f"its format {version} is that of a later rigfuse")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA wal_autocheckpoint = 4000")

    def register(self, layout: Layout, rig_file: str) -> None:
        """Record the rig that the scans with this layout come from."""
        row = (orjson.dumps(layout).decode(), rig_file)
        with self._db:
            known = self._db.execute(
                "SELECT id FROM setups WHERE layout = ? AND rig_file = ?", row
            ).fetchone()
            known = (
                known
                or self._db.execute("INSERT INTO setups VALUES (NULL, ?, ?) RETURNING id", row).fetchone()
            )
        self._setups[layout], self._layouts[known[0]] = known[0], layout

    def append(self, scan: Scan, memory: Mapping[str, Any] | None = None) -> None:
        if scan.seq > self._reserved:
            self._reserve(scan.seq + RESERVATION)
        if memory:
            self.remember("memory", memory)
        readings = scan.readings
        row = (
            scan.seq,
            scan.time,
            float(readings.clock[0]),
            self._setups[scan.layout],
            _pack([readings.raw, readings.age], [readings.faults, readings.fresh]),
            _pack([scan.numbers], [scan.quality]),
            orjson.dumps(list(scan.flags.items())).decode() if scan.flags else None,
        )
        with self._db:
            self._db.execute("INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            self._save()
        self.last_seq, self.next_seq = scan.seq, scan.seq + 1

    def after(self, seq: int, limit: int) -> list[Scan]:
        rows = self._db.execute("SELECT * FROM scans WHERE seq > ? ORDER BY seq LIMIT ?", (seq, limit))
        return [self._scan(*row) for row in rows.fetchall()]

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

    def _layout(self, setup: int) -> Layout:
        if setup not in self._layouts:
            stored = orjson.loads(
                self._db.execute("SELECT layout FROM setups WHERE id = ?", (setup,)).fetchone()[0]
            )
            self._layouts[setup] = Layout(
                stored["rig"], tuple(stored["names"]), tuple(stored["units"]), stored["channels"]
            )
        return self._layouts[setup]

    def _scan(
        self,
        seq: int,
        time: int,
        clock: float,
        setup: int,
        readings: bytes,
        results: bytes,
        flags: str | None,
    ) -> Scan:
        layout = self._layout(setup)
        (raw, age), (faults, fresh) = _unpack(readings, 2, 2, layout.channels)
        numbers, (quality,) = _unpack(results, 4, 1, len(layout.names))
        block = Readings.single(time, clock, raw, faults, age, fresh.astype(bool))
        return Scan(layout, seq, block, numbers, quality, dict(orjson.loads(flags)) if flags else {})


def _pack(floats: list[np.ndarray], octets: list[np.ndarray]) -> bytes:
    """Little-endian float64 rows, then rows of single bytes."""
    return b"".join(
        [array.astype("<f8", copy=False).tobytes() for array in floats] + [a.tobytes() for a in octets]
    )


def _unpack(blob: bytes, floats: int, octets: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    split = 8 * floats * width
    return (
        np.frombuffer(blob[:split], "<f8").reshape(floats, width),
        np.frombuffer(blob[split:], np.uint8).reshape(octets, width),
    )
