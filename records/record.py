"""The journal and the archive, read as one. A scan that both have is taken from the journal."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from ..config import InputError
from .archive.store import HOUR, Archive, GoneError, Part
from .journal.format import Setup
from .journal.reader import JournalReader
from .piece import Piece
from .scan import iso_time

LAST = 2**63 - 1
FURTHEST = 500_000  # scans back to a checkpoint


@dataclass(frozen=True)
class Gone:
    """A time in which scans were taken that are no longer on record."""

    start: int | None  # None if nothing earlier is left
    end: int

    def __str__(self) -> str:
        since = "before" if self.start is None else f"between {iso_time(self.start)} and"
        return f"scans {since} {iso_time(self.end)} are no longer on record"


class Record:
    """Times are microseconds since 1970. A range has its start and not its end; None leaves it open.

    The daemon may be running. Any call may raise InputError.
    """

    def __init__(self, state_dir: str | Path) -> None:
        self.journal, self.archive = JournalReader(state_dir), Archive(Path(state_dir))

    def held(self) -> tuple[int, int]:
        """The first seq and the last that the journal has. With none, the first is beyond any."""
        if not self.journal.path.exists() and self.archive.folder.exists():
            return LAST, 0
        first, last = self.journal.extent() or (LAST, 0)
        return (max(first, self._whole_from), last) if self._whole_from <= last else (LAST, 0)

    @cached_property
    def _whole_from(self) -> int:
        """A journal that was put back from an old copy lacks later parts. It is read only beyond them."""
        with suppress(InputError):  # whoever needs what is damaged meets it later
            if oldest := self.journal.first():
                parts = {each.first: each for each in self.archive.parts(oldest.time)}
                if missing := self.journal.last_missing([seq for seq in parts if seq > oldest.seq]):
                    return parts[missing].last + 1
        return 0

    def pieces(
        self, start: int | None = None, end: int | None = None, first: int = 0, last: int = LAST
    ) -> Iterator[Piece]:
        """The scans in a range of time, and from one seq through another, in the order taken."""
        oldest, newest = self.held()
        last = min(last, newest) if newest else last
        while first <= last:
            if first < oldest:
                through = min(last, oldest - 1)
                for part in self.archive.parts(start, end):
                    if first <= part.last and part.first <= through:
                        with suppress(GoneError):
                            if piece := self.archive.piece(part).numbered(first, through).within(start, end):
                                yield piece
                first = oldest
            if not newest:
                return
            # The journal may drop scans while they are read. They are in the archive by then.
            for piece in self.journal.pieces(first, last, start, end):
                if piece.seqs[0] > first and (oldest := self.held()[0]) > first:
                    break
                first = int(piece.seqs[-1]) + 1
                yield piece
            else:
                if (oldest := self.held()[0]) <= first:
                    return

    def setups(self, start: int | None, end: int | None) -> Iterator[tuple[Setup, int, int, int]]:
        """Runs of scans in order, each with its setup, its first scan's time, and its first and last seqs.

        Neighbours may have equal setups. It reads few of the scans.
        """
        oldest, newest = self.held()
        runs = self.journal.setups(start, end, oldest) if newest else []
        oldest = min([self.held()[0], *(run[2] for run in runs[:1])])
        for part in self.archive.parts(start, end):
            if part.first >= oldest:
                break
            last = min(part.last, oldest - 1)
            with suppress(GoneError):
                if (start is None or start <= part.hour) and (end is None or part.hour + HOUR <= end):
                    yield self.archive.setup(part), self.archive.head(part).start, part.first, last
                elif piece := self.archive.piece(part).numbered(0, last).within(start, end):
                    yield piece.setup, int(piece.readings.time[0]), int(piece.seqs[0]), int(piece.seqs[-1])
        yield from runs

    def numbered(self, first: int, last: int, near: int) -> Iterator[Piece]:
        """From one seq through another. With a time `near` the last, few folders need be listed."""
        if first > last:
            return iter(())
        recent = self.archive.parts(start := near - 48 * HOUR, end := near + HOUR)
        reach = [part for part in recent if part.last >= first and part.first <= last]
        whole = reach and reach[0].first <= first and all(a.last + 1 == b.first for a, b in pairwise(reach))
        oldest = self.held()[0]
        if whole and reach[-1].last >= last and last < oldest:
            return self.pieces(start, end, first, last)
        return self.pieces(None, None, first, last)

    def before(self, seq: int, count: int, near: int) -> Iterator[Piece]:
        """About so many scans before one, across a jump of seq just there."""
        checkpoint = next((piece.checkpoint for piece in self.numbered(seq, seq, near)), None)
        last = checkpoint.after if checkpoint else seq - 1
        return self.numbered(max(1, last - count + 1), last, near)

    def checkpoint_before(self, seq: int, near: int) -> int | None:
        """The nearest scan up to this one that has a checkpoint, if none is missing in between."""
        found = self.journal.checkpoint_before(seq) if seq >= (oldest := self.held()[0]) else None
        part = None if found else self.part_of(min(seq, oldest), near)
        while part:
            if self.archive.has_checkpoint(part):
                return part.first
            part = self.part_of(part.first - 1, part.hour) if seq - part.first < FURTHEST else None
        return found

    def part_of(self, seq: int, near: int | None = None) -> Part | None:
        """The part that has a scan. With a time `near` it, few folders are listed."""
        for start, end in [*([] if near is None else [(near - HOUR, near + 1)]), (None, None)]:
            for part in self.archive.parts(start, end):
                if part.first <= seq <= part.last:
                    return part
        return None

    def gone(self, start: int | None, end: int | None) -> list[Gone]:
        """Where the range has lost scans. While the daemon was stopped there were none to lose."""
        archive, (oldest, newest) = self.archive, self.held()
        day = 24 * HOUR
        low, high = start and start - start % day, end and end - end % day + day
        parts = archive.parts(low, high)
        parts += archive.next_to(start, later=False)[-1:] if start is not None else []
        parts += archive.next_to(end, later=True)[:1] if end is not None else []
        parts = sorted({part for part in parts if part.first < oldest})
        found, before = [], None

        def check(after: int, moment: int) -> None:
            if after > (before.last if before else 0) and not self.part_of(after):
                since = before and archive.head(before).end
                if (start is None or start < moment) and (since is None or end is None or since < end):
                    found.append(Gone(since, moment))

        for i, part in enumerate(parts):
            # The first may be from an earlier day, and what precedes it is then no matter.
            if part.first - 1 > (before.last if before else 0) and (
                i or start is None or part.hour + HOUR > start
            ):
                with suppress(InputError):
                    head = archive.head(part)
                    check(head.after, head.start)
            before = part
        for piece in self.journal.pieces(oldest, oldest) if newest else ():
            check(piece.checkpoint.after if piece.checkpoint else oldest - 1, int(piece.readings.time[0]))
        return found
