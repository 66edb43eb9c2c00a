"""Writes the journal, and keeps it whole.

Invariants:
- A scan is committed, with the models' memory, before a cursor may pass it. Only while the journal cannot
  be written are scans released from memory, where they wait to be written later.
- `extend` never waits for the disk. Whatever may (syncs, checkpoints, deletions, repairs) is done by
  `maintain`, on a worker thread. While that holds the write lock, new scans queue.
- A checkpoint is committed with its scan. No scan is deleted before the archive has it.
- `seq` is never reused. A run notes on the disk that it has begun; after one that did not end cleanly, the
  next skips more numbers than it can have issued since its last note.
"""

from __future__ import annotations

import errno
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import orjson

from ...config import InputError
from ...config.journal import JournalTable
from ..condition import JournalCondition
from ..scan import Layout, Scan
from .checkpoints import Checkpoints
from .file import FAILURES, JournalFile, set_aside
from .format import (
    CHECKPOINT,
    FILE_NAME,
    DamagedError,
    Setup,
    check_header,
    decode,
    encode,
    is_damage,
    row_bytes,
)
from .marks import Marks
from .progress import Progress, Tip
from .queue import ScanQueue, Waiting
from .reader import JournalReader
from .space import Space

log = logging.getLogger("rigfuse")

WAITING_BYTES = 32 << 20
RECYCLED_LOG = 4 << 20
LONGEST_LOG = 256 << 20
MARKS_PERIOD = 2.0
# While the models' memory stands still, the marks hold nothing that a little age spoils.
IDLE_MARKS_PERIOD = 20.0
NOTE_PERIOD = 0.9
# `maintain` returns after about this long with work left, so that the next sync is not late.
WORK_TIME = 0.25
_COMMIT_SCANS = 100


class Journal:
    """Raises InputError if the folder holds what it must not touch, or can take no note of this run."""

    def __init__(
        self,
        state_dir: Path,
        table: JournalTable | None = None,
        period: float = 1.0,
        values: int | None = None,
    ) -> None:
        self._values = values
        self.path = state_dir / FILE_NAME
        self.reader = JournalReader(state_dir)
        self.condition = JournalCondition("journal")
        self.space = Space(state_dir, table or JournalTable())
        self.followers: set[str] = set()  # the cursors that hold scans back from deletion
        self.deleted_through = 0
        self.waits_for_archive = False
        self.closed_through = 0  # the seq before the newest checkpoint that is committed
        self.on_unlock: Callable[[], object] = lambda: None  # called on the worker, so that `flush` follows

        self._setups: dict[Layout, Setup] = {}
        self._checkpoints = Checkpoints(self.space)
        self._waiting = ScanQueue()
        self._state: dict[str, bytes] = {}  # to go with the next commit
        self._state_lock = threading.Lock()  # held for moments only, for that and the tip
        self._write_lock = threading.Lock()
        self._file_lock = threading.Lock()  # held while the file is being replaced
        self._work_lock = threading.Lock()
        self._file: JournalFile | None = None
        self._damage = ""
        self._failing = self._closed = False
        self._noted: tuple[object, float] | None = None
        self._marked: tuple[object, bytes, float] = None, b"", -math.inf
        self._marked_cursor = 0  # the hindmost
        self._resume(state_dir, period)

    def _resume(self, state_dir: Path, period: float) -> None:
        check_header(self.path)
        self._marks = Marks(state_dir)
        marks, last, state = self._marks.found, None, {}
        try:
            if marks.get("tip", {}).get("seq") and not (self.path.exists() and self.path.stat().st_size):
                raise DamagedError("it is gone")
            self._file = JournalFile(self.path, self._values)
            last, state = self._file.last(), self._file.state()
        except FAILURES as error:
            self._trouble(error)
        self.progress = Progress(marks, last, state, period)
        self._newest = self.progress.tip
        if self._damage:
            self._attempt(self._repair)
        try:
            # Both copies, so that neither needs space later.
            self._note(marks=True)
            self._note(marks=True)
        except OSError as error:
            if self._file:
                self._file.close()
            raise InputError(f"{state_dir}: cannot be written: {error.strerror}") from None
        self.condition.ok = not self._failing

    @property
    def last_seq(self) -> int:
        """Of the newest scan that a cursor may pass."""
        return self.progress.tip.seq

    @property
    def next_seq(self) -> int:
        return self.progress.next_seq

    def memory(self) -> dict[str, Any]:
        """The models' memory as of the newest scan."""
        return orjson.loads(self._newest.memory)

    def expiry(self, retention: float | None) -> float:
        """The clock before which scans have been kept for so many seconds."""
        return self.progress.timeline.before(self.progress.tip.clock, retention or math.inf)

    def register(self, layout: Layout, rig_file: str, curves: Any = None, afresh: bool = False) -> None:
        """Say what produces the scans with this layout, from now on, and whether its models begin anew."""
        self._checkpoints.afresh |= afresh
        self._setups = {layout: Setup(layout, rig_file, curves)}

    def extend(self, scans: Iterable[Scan], memory: Mapping[str, Any] | None = None) -> list[Scan]:
        """Commit the scans, or queue them if that would mean waiting. Returns them with their eras."""
        saved = orjson.dumps(memory, option=orjson.OPT_SERIALIZE_NUMPY) if memory else b"{}"
        taken = []
        for scan in scans:
            before = self._newest
            if era := before.era + (before.seq > 0 and scan.time <= before.time):
                scan = replace(scan, era=era)
            row = encode(scan, 0)
            self._newest = Tip(row[0], row[1], row[2], era, saved)
            self.progress.next_seq = scan.seq + 1
            setup = self._setups[scan.layout]
            # The memory is known only between two calls.
            checkpoint = b"" if taken else self._checkpoints.take(before, self._newest, setup, row_bytes(row))
            self._waiting.put(Waiting(row, setup, self._newest, checkpoint))
            taken.append(scan)
        self.flush(len(taken))
        if self._waiting.size > WAITING_BYTES:
            self._shed()
        return taken

    def is_about_to_drop(self, seq: int) -> bool:
        """Whether a scan is among the oldest, and the room is nearly used up."""
        first, last = self.reader.extent() or (seq, seq)
        return self.space.spare < self.space.limit / 8 and seq - first <= (last - first) / 4

    def notice(self, error: Exception) -> None:
        """Another reader has met this. Damage is repaired at the next upkeep."""
        if isinstance(error, DamagedError) and str(error).startswith(str(self.path)):
            self._trouble(error)

    def flush(self, more: int = 0) -> None:
        """Commit what is queued, if that needs no waiting."""
        if self._waiting and not self._failing and self._write_lock.acquire(blocking=False):
            try:
                self._commit(_COMMIT_SCANS + more)
            except FAILURES as error:
                self._trouble(error)
            finally:
                self._write_lock.release()
        if self._failing:
            self._release(self._newest)
        self.condition.waiting = len(self._waiting)

    def after(self, seq: int, limit: int) -> list[Scan]:
        """The released scans that follow `seq`. May wait for the disk; may be called on any thread.

        Raises InputError if there may be more than can be read just now.
        """
        with self._file_lock:
            last = self.last_seq
            waiting = self._waiting.peek(limit, after=seq)
            if waiting and not self.progress.issued(seq, waiting[0].tip.seq - 1):
                scans = []
            elif self._damage:
                raise DamagedError(f"{self.path}: is being repaired")
            else:
                try:
                    scans = self.reader.after(seq, limit)
                except DamagedError as error:
                    self._trouble(error)
                    raise
        reached = scans[-1].seq if scans else seq
        scans += [decode(entry.row, entry.setup.layout) for entry in waiting if entry.tip.seq > reached]
        return [scan for scan in scans[:limit] if scan.seq <= last]

    def maintain(self) -> None:
        """Sync, delete and repair. Meant for a worker thread, about twice a second."""
        with self._work_lock:
            if self._closed:
                return
            deadline = time.monotonic() + WORK_TIME
            if self._attempt(self._repair) and (file := self._file):
                tried = self._failing and bool(self._waiting)
                done = [
                    self._attempt(lambda: self._recycle(file)),
                    self._attempt(lambda: self._prune(file, deadline)),
                    self._attempt(lambda: self._catch_up(file, deadline)),
                    self._attempt(file.sync),
                ]
                if tried and all(done) and not self._damage and len(self._waiting) < _COMMIT_SCANS:
                    self._failing = False
                    self.condition.works(f"writing again; {self.condition.lost} scans lost since the start")
            self.condition.size = self._size()
            self.condition.limit = self.space.limit
            # Failing that, `seq` is safe all the same: the last note says that a run was under way.
            with suppress(OSError):
                self._note()

    def close(self) -> None:
        self.on_unlock = lambda: None
        with self._work_lock:
            if self._closed:
                return
            self._closed = True
            self._attempt(self._repair)
            if (file := self._file) and self._waiting:
                self._attempt(lambda: self._recycle(file))
                self._attempt(lambda: self._catch_up(file, math.inf))
            if self._waiting:
                self.condition.lost += len(self._waiting)
                log.error("journal: %d scans could not be written, and are lost", len(self._waiting))
            self._release(self._newest)
            self.progress.running = False
            with suppress(OSError):
                self._note(marks=True)
            self._failing = True
            if file:
                with suppress(*FAILURES):
                    file.write([], self._state)
                self._file = None
                file.close()

    def _commit(self, limit: int) -> None:
        """With the write lock."""
        batch, state = self._waiting.peek(limit), self._state
        if not batch or not self._file:
            return
        tip = batch[-1].tip
        memory = {"memory": tip.memory} if state or tip.memory != b"{}" else {}
        marked = {entry.tip.seq: entry.checkpoint for entry in batch if entry.checkpoint}
        checkpoints = {CHECKPOINT % seq: checkpoint for seq, checkpoint in marked.items()}
        self._file.write([(entry.row, entry.setup) for entry in batch], state | memory | checkpoints)
        self.closed_through = max([self.closed_through, *(seq - 1 for seq in marked)])
        with self._state_lock:
            if self._state is state:
                self._state = {}
        self._waiting.drop_through(tip.seq)
        self._release(tip)

    def _release(self, tip: Tip) -> None:
        with self._state_lock:
            if tip.seq > self.progress.tip.seq:
                self.progress.tip = tip

    def _shed(self) -> None:
        if not self._failing:
            self._trouble(TimeoutError(errno.ETIMEDOUT, "the disk does not keep up"))
        if not self.condition.lost:
            log.error("journal: no more scans can wait in memory; the oldest of them are being lost")
        self.condition.lost += self._waiting.shed(WAITING_BYTES)

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        try:
            with self._write_lock:
                yield
        finally:
            if self._waiting:
                self.on_unlock()
                time.sleep(0.002)  # the scan loop's turn

    def _attempt(self, step: Callable[[], None]) -> bool:
        try:
            step()
        except FAILURES as error:
            self._trouble(error)
            return False
        return True

    def _trouble(self, error: Exception) -> None:
        cause = (isinstance(error, OSError) and error.strerror) or str(error).rpartition("is damaged: ")[2]
        self._failing = True
        if is_damage(error):
            self._damage = cause
            return
        # A quota or a file size limit reaches SQLite as a failed write.
        if getattr(error, "sqlite_errorcode", 0) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE):
            self.space.found_full()
        self.condition.fails(f"{self.path} cannot be written: {cause}; scans wait in memory")

    def _recycle(self, file: JournalFile) -> None:
        # On a full disk the log can use only the space that it already has.
        if self._failing or file.log_bytes > RECYCLED_LOG / (4 if self.space.cramped else 1):
            file.recycle(self._exclusive)

    def _prune(self, file: JournalFile, deadline: float) -> None:
        cursors, cramped = self.progress.cursors, self.space.cramped
        delivered = min((cursors.get(name, 0) for name in tuple(self.followers)), default=math.inf)
        expiry = self.expiry(self.space.table.retention)
        archived = (self.progress.archived or 0) if self.waits_for_archive else math.inf
        while (through := self.space.surplus(file, expiry, delivered, archived)) is not None:
            if not self.condition.pruned:
                kept = ". The archive keeps their raw readings" * self.waits_for_archive
                log.info("journal: its oldest scans are now being deleted, to keep to its limits%s", kept)
            # Or a crash would set a cursor back, and delivered scans that are gone would count as lost.
            if min(through, delivered) > self._marked_cursor and delivered < math.inf:
                with suppress(OSError):
                    self._note(marks=True)
            with self._exclusive():
                self.condition.pruned += file.delete_through(through)
                self.deleted_through = through
            if time.monotonic() > deadline:
                break
        if self.space.cramped and not cramped:
            log.warning("journal: the disk has room for only %.0f MB of it", self.space.limit / 1e6)

    def _catch_up(self, file: JournalFile, deadline: float) -> None:
        if file.log_size() > LONGEST_LOG and not self._closed:
            raise OSError(errno.EFBIG, "another program has kept a read of it open for too long")
        while self._waiting:
            with self._exclusive():
                self._commit(_COMMIT_SCANS)
            if time.monotonic() > deadline:
                break

    def _repair(self) -> None:
        """Open the file if it is not open, and begin a new one if it is damaged or gone."""
        old = self._file
        gone = old is not None and old.is_gone()
        if not (gone or self._damage):
            self._file = old or JournalFile(self.path, self._values)
            return
        self._failing = True
        with self._file_lock, self._exclusive():
            cause, self._file = "it is gone" if gone else self._damage, None
            self._damage = cause
            try:
                if old and not gone:
                    old.close()
                self.path.parent.mkdir(parents=True, exist_ok=True)
                aside = set_aside(self.path)
                self.condition.damaged += 1
                self._damage = ""
                moved = f"It is kept as {aside.name}, and a" if aside else "A"
                log.error("journal: %s is damaged: %s. %s new one is begun", self.path, cause, moved)
                self._file = JournalFile(self.path, self._values)
                # A deleted file can still be read through the connection that has it open.
                if source := old.db if old and gone else aside:
                    self._salvage(self._file, source)
            finally:
                if old:
                    old.close()
            self._noted = None
            self._failing = bool(self._waiting) or self.condition.ok is False

    def _salvage(self, file: JournalFile, source: sqlite3.Connection | Path) -> None:
        if owed := {*self.progress.cursors.values(), self.progress.archived} - {None}:
            waiting = self._waiting.peek(1)
            through = (waiting[0].tip.seq if waiting else self.next_seq) - 1
            if saved := file.salvage(source, min(seq or 0 for seq in owed), through):
                log.info("journal: %d undelivered or unarchived scans were saved from it", saved)

    def _note(self, marks: bool = False) -> None:
        """Save the progress with the next commit, and now and then in the marks."""
        standing = self.progress.standing()
        (marked, memory, when), now = self._marked, time.monotonic()
        period = IDLE_MARKS_PERIOD if self.progress.tip.memory == memory else MARKS_PERIOD
        marks = marks or (standing != marked and (self._failing or now - when >= period))
        if not marks and self._noted and (standing == self._noted[0] or now - self._noted[1] < NOTE_PERIOD):
            return
        note = self.progress.note()
        with self._state_lock:
            self._state = {"progress": orjson.dumps(note)}
        self._noted = standing, now
        if marks:
            self._marks.write(note | {"tip": self.progress.tip.as_json()})
            self._marked = standing, self.progress.tip.memory, now
            self._marked_cursor = min(
                (note["cursors"].get(name, 0) for name in tuple(self.followers)), default=0
            )

    def save_cursors(self) -> None:
        """Put them on the disk now. Waits for it."""
        with self._work_lock, suppress(OSError):
            self._note(marks=True)

    def _size(self) -> int:
        size = 0
        for suffix in ("", "-wal"):
            with suppress(OSError):
                size += Path(f"{self.path}{suffix}").stat().st_size
        return size
