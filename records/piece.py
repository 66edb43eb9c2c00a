"""Successive recorded scans as arrays, from the journal or the archive alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..config import Array, Readings
from .journal.format import Setup
from .scan import Scan
from .scan_block import ScanBlock

_BY_SCAN = ("time", "clock", "raw", "faults", "age", "fresh")


@dataclass(frozen=True)
class Checkpoint:
    """What the daemon knew just before a scan. From one of these, later scans can be computed again."""

    after: int  # the seq of the scan before; 0 if there was none
    memory: dict[str, Any]  # the models'
    afresh: bool  # whether they began anew from that memory, as at a start or a reload
    version: str  # of rigfuse


@dataclass(frozen=True)
class Piece:
    """Their seqs are consecutive, and they share a setup and an era."""

    setup: Setup
    era: int
    seqs: Array
    readings: Readings
    published: ScanBlock | None  # the archive seldom has it
    checkpoint: Checkpoint | None = None  # of the first scan; no other has one

    def __len__(self) -> int:
        return len(self.seqs)

    def __getitem__(self, scans: slice) -> Piece:
        return replace(
            self,
            seqs=self.seqs[scans],
            readings=self.readings[scans],
            published=self.published and self.published[scans],
            checkpoint=None if scans.start else self.checkpoint,
        )

    def within(self, start: int | None, end: int | None) -> Piece:
        """By time, which rises within an era."""
        first, last = (
            None if at is None else int(self.readings.time.searchsorted(at)) for at in (start, end)
        )
        return self[first:last]

    def numbered(self, first: int, last: int) -> Piece:
        return self[int(self.seqs.searchsorted(first)) : int(self.seqs.searchsorted(last, "right"))]

    def scans(self, values: ScanBlock) -> Iterator[Scan]:
        """One by one, with these values."""
        quality = values.quality
        for i, (seq, codes) in enumerate(zip(self.seqs.tolist(), values.codes.T.tolist(), strict=True)):
            flags = {row: words for row, code in enumerate(codes) if (words := values.states[code][1])}
            numbers = values.numbers[:, :, i]
            yield Scan(values.layout, seq, self.readings[i : i + 1], numbers, quality[:, i], flags, self.era)


def joined_readings(blocks: Sequence[Readings]) -> Readings:
    arrays = (np.concatenate([getattr(block, key) for block in blocks], axis=-1) for key in _BY_SCAN)
    return Readings(*arrays, dated=blocks[0].dated)


def joined(pieces: Sequence[Piece]) -> Piece:
    """Of pieces that follow one another."""
    blocks = [each.published for each in pieces if each.published]
    return replace(
        pieces[0],
        seqs=np.concatenate([each.seqs for each in pieces]),
        readings=joined_readings([each.readings for each in pieces]),
        published=ScanBlock.joined(blocks) if len(blocks) == len(pieces) else None,
    )
