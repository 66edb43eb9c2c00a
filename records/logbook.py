"""The logbook: what people and the daemon did, and when.

Entries are only ever added. One that is `about` an earlier one ends, corrects, withdraws or acknowledges it.
Times are microseconds since 1970.

| kind | its data | about |
|---|---|---|
| `start` | `name`, `description`, `operator` | |
| `stop` | `name` | the start |
| `note` | `text` | the note that it corrects, if any |
| `point` | `name`, `to`, `labels` | the point that it corrects, if any |
| `withdrawal` | | a note or a point |
| `zero` | see calibration/zeros.py | |
| `unzero` | `channel` | the zero |
| `alarm` | `name`, `severity`, `message`, `value` | |
| `cleared`, `acknowledged` | `name` | the alarm |
| `rig` | `text` of the rig file, and the keys that `changed` | |
"""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from ..config import InputError
from .databases import is_blank

FILE_NAME = "logbook.sqlite"
FORMAT = 1
APPLICATION_ID = 0x52464C42  # "RFLB"

_REFUSAL = "BEGIN SELECT RAISE(ABORT, 'the logbook is only added to'); END"
_SCHEMA = (
    """CREATE TABLE entries (
        id INTEGER PRIMARY KEY, kind TEXT NOT NULL, time INTEGER NOT NULL, recorded INTEGER NOT NULL,
        about INTEGER, data TEXT NOT NULL)""",
    "CREATE INDEX by_kind ON entries (kind, time)",
    "CREATE INDEX by_about ON entries (about)",
    "CREATE INDEX by_name ON entries (kind, json_extract(data, '$.name'))",
    f"CREATE TRIGGER no_update BEFORE UPDATE ON entries {_REFUSAL}",
    f"CREATE TRIGGER no_delete BEFORE DELETE ON entries {_REFUSAL}",
    "CREATE TRIGGER no_replace BEFORE INSERT ON entries "
    f"WHEN EXISTS (SELECT 1 FROM entries WHERE id = NEW.id) {_REFUSAL}",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
_EARLIEST, _LATEST = -(2**63), 2**63 - 1
_STANDS = """NOT EXISTS (SELECT 1 FROM entries AS later
    WHERE later.about = entries.id AND +later.kind IN (entries.kind, 'withdrawal'))"""


class LogbookError(InputError):
    """The logbook cannot be used."""


def now() -> int:
    return time.time_ns() // 1000


@dataclass(frozen=True)
class Entry:
    id: int
    kind: str
    time: int  # of what it tells of
    recorded: int
    about: int | None
    data: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.data[key]


class Logbook:
    """Get one from `open_logbook`."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, kind: str, time: int | None = None, about: int | None = None, /, **data: Any) -> Entry:
        recorded = now()
        row = kind, recorded if time is None else time, recorded, about
        text = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode()
        added = self._db.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", (*row, text))
        return Entry(added.lastrowid or 0, *row, orjson.loads(text))

    def entry(self, id: int) -> Entry | None:
        """None too if it was corrected or withdrawn."""
        return next(iter(self._select(f"id = ? AND {_STANDS}", max(0, min(id, _LATEST)))), None)

    def entries(
        self,
        kinds: Sequence[str],
        start: int | None = None,
        end: int | None = None,
        *,
        last: int = -1,
        superseded: bool = False,
    ) -> list[Entry]:
        """In order of time: the `last` so many. Those corrected or withdrawn only with `superseded`."""
        span = _EARLIEST if start is None else start, _LATEST if end is None else end
        clause = f"kind IN ({_marks(kinds)}) AND time >= ? AND time < ? AND {'1' if superseded else _STANDS}"
        return self._select(f"{clause} ORDER BY time DESC, id DESC LIMIT ?", *kinds, *span, last)[::-1]

    def named(self, kind: str, name: str) -> Entry | None:
        """The newest of this name that stands."""
        clause = f"kind = ? AND json_extract(data, '$.name') = ? AND {_STANDS} ORDER BY id DESC LIMIT 1"
        return next(iter(self._select(clause, kind, name)), None)

    def about(self, entry: Entry) -> dict[str, Entry]:
        """What later entries say of it, by kind."""
        return {later.kind: later for later in self._select("about = ? ORDER BY id", entry.id)}

    def newest(self, *kinds: str) -> int:
        """The highest id, or 0. It tells whether anything has been added."""
        where = f"WHERE kind IN ({_marks(kinds)})" if kinds else ""
        return self._db.execute(f"SELECT max(id) FROM entries {where}", kinds).fetchone()[0] or 0

    def _select(self, clause: str, *parameters: object) -> list[Entry]:
        rows = self._db.execute(f"SELECT * FROM entries WHERE {clause}", parameters)
        return [Entry(row[0], row[1], row[2], row[3], row[4], orjson.loads(row[5])) for row in rows]


def _marks(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))


def _create(db: sqlite3.Connection) -> sqlite3.Connection:
    for statement in _SCHEMA:
        db.execute(statement)
    return db


@contextmanager
def open_logbook(state_dir: Path, write: bool = False, patience: float = 5.0) -> Iterator[Logbook]:
    """One transaction, committed only if the block ends well. To a reader, no logbook is an empty one."""
    path = state_dir / FILE_NAME
    try:
        if write:
            state_dir.mkdir(parents=True, exist_ok=True)
        # A reader opens the file for writing if it may, to roll back what a killed writer left.
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'rw'}"
        found = write or path.exists()
    except OSError as error:
        raise LogbookError(f"{path}: cannot be opened: {error.strerror}") from None
    try:
        with closing(sqlite3.connect(uri if found else ":memory:", patience, uri=True)) as db:
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            if not is_blank(db, path, "logbook", APPLICATION_ID, FORMAT, LogbookError):
                yield Logbook(db)
            elif write:
                yield Logbook(_create(db))
            else:
                with closing(sqlite3.connect(":memory:")) as empty:
                    yield Logbook(_create(empty))
            db.commit()
    except (sqlite3.Error, orjson.JSONDecodeError) as error:
        raise LogbookError(f"{path}: cannot be {'written' if write else 'read'}: {error}") from None
