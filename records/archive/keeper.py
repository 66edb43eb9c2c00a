"""Moves the journal's scans into the archive, and keeps that within its limits.

Invariants:
- The newest part's name says how far the archive has come. Nothing else is remembered, so after a kill it
  goes on from there, and no scan is archived twice.
- The journal deletes no scan beyond that, unless the archive cannot be written. Those are counted as lost.
- A full disk costs old parts only one for one, and only once the journal has to drop what they make room for.
"""

import logging
import math
import shutil
import threading
import time
import tomllib
from dataclasses import replace

from ...config import InputError, Rig
from ..condition import ArchiveCondition
from ..journal.checkpoints import PART_READINGS
from ..journal.format import Setup
from ..journal.writer import Journal
from ..piece import Piece, joined
from ..scan import iso_time
from ..summary import MINUTE, Summary
from .forecast import RESERVE, forecast
from .store import HOUR, Archive, Part, encoded

log = logging.getLogger("rigfuse")

RETRY = 10.0
IDLE_PERIOD = 3.0
REPORT_PERIOD = 86400.0


class Keeper:
    def __init__(self, journal: Journal, rig: Rig, condition: ArchiveCondition) -> None:
        self.rig, self.condition = rig, condition  # a reload changes the first
        self._journal = journal
        self._archive = Archive(journal.path.parent)
        self._sizes = {part: self._archive.size(part) for part in self._archive.parts()}
        self._through = max((part.last for part in self._sizes), default=0)
        self._swept = self._closed = False
        self._lock = threading.Lock()
        self._next_try = self._reported = self._looked = self._worked = -math.inf
        # With the journal lost, or put back from an old copy, the archive alone knows how far `seq` had come.
        journal.progress.go_beyond(self._through)
        self._hold()

    @property
    def is_due(self) -> bool:
        """Whether a round is worth a thread's waking."""
        ahead = max(self._journal.closed_through, self._journal.deleted_through) > self._through
        switched = self.rig.archive.enabled != self.condition.enabled
        return (ahead and self.condition.enabled) or switched or time.monotonic() - self._worked > IDLE_PERIOD

    def work(self) -> bool:
        """One round, for a worker thread. True if it should be called again at once."""
        self._worked = time.monotonic()
        with self._lock:
            return not self._closed and self._round()

    def close(self) -> None:
        """Waits for a round that is under way."""
        with self._lock:
            self._closed = True

    def _round(self) -> bool:
        journal, condition, added = self._journal, self.condition, False
        condition.enabled = self.rig.archive.enabled
        if condition.enabled and time.monotonic() >= self._next_try:
            try:
                added = self._add()
                self._trim()
                if added or condition.ok is None:
                    condition.works(f"keeping raw readings in {self._archive.folder}")
            except (OSError, InputError) as error:
                journal.notice(error)
                self._next_try = time.monotonic() + RETRY
                cause = (isinstance(error, OSError) and error.strerror) or error
                condition.fails(f"{self._archive.folder} cannot be added to: {cause}")
        if journal.deleted_through > self._through:
            if condition.enabled:
                if not condition.lost:
                    log.error("archive: the journal is full, and drops scans that were never archived")
                condition.lost += journal.progress.issued(self._through, journal.deleted_through)
            self._through = journal.deleted_through
        self._hold()
        if added or time.monotonic() - self._looked > (RETRY if condition.oldest else 0):
            self._look_ahead()
        return added

    def _hold(self) -> None:
        enabled = self.rig.archive.enabled
        self._journal.progress.archived = self._through if enabled else None
        self._journal.waits_for_archive = enabled and self.condition.ok is not False

    def _add(self) -> bool:
        if not self._swept:
            self._archive.sweep(list(self._sizes))
            self._swept = True
        if self._through >= (closed := self._journal.closed_through) or not (found := self._gather(closed)):
            return False
        part, files = encoded(*found)
        size = sum(map(len, files))
        if shutil.disk_usage(self._journal.path.parent).free - size < RESERVE:
            if not (self._sizes and self._journal.is_about_to_drop(part.first)):
                raise OSError(0, "the disk is nearly full")
            self._delete_down_to(sum(self._sizes.values()) - size, "the disk is full")
        self._archive.add(part, files)
        self._sizes[part], self._through = self._archive.size(part), part.last
        return True

    def _gather(self, closed: int) -> tuple[Piece, Summary] | None:
        """The next part. Only its raw readings are held in memory, as a rule."""
        pieces: list[Piece] = []
        minutes, held, whole, end = [], 0, False, 0
        for piece in self._journal.reader.pieces(self._through + 1, closed):
            if not pieces:
                end = (int(piece.readings.time[0]) // HOUR + 1) * HOUR
                # With no checkpoint, as in a journal from before there were any, a total cannot be redone.
                whole = piece.checkpoint is None and _remembers(piece.setup)
            elif piece.checkpoint or not _follows(pieces[-1], piece) or held > 2 * PART_READINGS:
                break
            if (own := piece.within(None, end)).published:
                minutes.append(Summary.of(own.published).by(MINUTE))
                pieces.append(own if whole else replace(own, published=None))
                held += len(own) * (2 * len(own.setup.layout.names) if whole else len(own.readings.raw) + 1)
            if len(own) < len(piece):
                break
        return (joined(pieces), Summary.joined(minutes).by(MINUTE)) if pieces else None

    def _trim(self) -> None:
        self._delete_down_to(self.rig.archive.max_size, "it has reached archive.max_size")
        if self.rig.archive.retention:
            expiry = self._journal.expiry(self.rig.archive.retention)
            while len(self._sizes) > 1 and self._clock_of_the_oldest() < expiry:
                self._delete(next(iter(self._sizes)), "they are past the retention")

    def _clock_of_the_oldest(self) -> float:
        """That of a later part, if its own cannot be read."""
        for part in self._sizes:
            try:
                return self._archive.head(part).clock
            except InputError:
                continue
        return math.inf

    def _delete_down_to(self, size: int, why: str) -> None:
        excess = sum(self._sizes.values()) - size
        # The newest stays, to say how far the archive has come.
        while excess > 0 and len(self._sizes) > 1:
            excess -= self._sizes[part := next(iter(self._sizes))]
            self._delete(part, why)

    def _delete(self, part: Part, why: str) -> None:
        if not self.condition.pruned:
            log.warning("archive: deleting its oldest scans, from %s on, as %s", iso_time(part.hour), why)
        self._archive.remove(part)
        del self._sizes[part]
        self.condition.pruned += part.last - part.first + 1

    def _look_ahead(self) -> None:
        condition, self._looked = self.condition, time.monotonic()
        try:
            ahead = forecast(self.rig, self._sizes)
        except (OSError, InputError):
            return
        vars(condition).update(vars(ahead))
        if ahead.warning and self._looked - self._reported > REPORT_PERIOD:
            self._reported = self._looked
            log.warning("archive: %s", ahead.warning)


def _follows(before: Piece, piece: Piece) -> bool:
    same = (piece.era, piece.setup.row()) == (before.era, before.setup.row())
    return same and piece.seqs[0] == before.seqs[-1] + 1


def _remembers(setup: Setup) -> bool:
    document = tomllib.loads(setup.rig_file)
    kinds = [model.get("kind") for model in document.get("models", {}).values()]
    return "total" in kinds or bool(document.get("rig", {}).get("plugins"))
