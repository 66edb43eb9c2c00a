"""Taking journalled scans through a pipeline again, as the daemon took them."""

import logging
from collections.abc import Iterable, Iterator
from itertools import islice

from ..calibration.in_force import described_curves
from ..config import InputError, Rig, parse_rig
from ..fusion import Pipeline
from ..fusion.series.history import REACH
from ..records.journal.format import Setup
from ..records.journal.reader import JournalReader
from ..records.piece import joined_readings
from ..records.scan import Scan

log = logging.getLogger("rigfuse")

_BLOCK = 500

Marked = tuple[Scan, bool]  # with whether the daemon had just restarted


def setup_of(reader: JournalReader, seq: int) -> Setup:
    if (setup := reader.setup(seq)) is None:
        raise InputError(f"scan {seq} has just been deleted, to keep the journal to its size")
    return setup


def retrace(reader: JournalReader, rig: Rig, scans: Iterable[Marked]) -> Pipeline | None:
    """The pipeline after the last scan. There is a new one at each restart and each new rig file."""
    pipeline, text, scans = None, None, iter(scans)
    while block := list(islice(scans, _BLOCK)):
        for setup, run in _runs(reader, block):
            if setup.rig_file != rig.text:
                rig = parse_rig(setup.rig_file, rig.path)
            if pipeline is None or run[0][1] or setup.rig_file != text:
                before, pipeline, text = pipeline, Pipeline(rig.plan), setup.rig_file
                if before:
                    pipeline.inherit(before)
                    pipeline.restore(before.memory())
            pipeline.use_curves(described_curves(rig, setup.curves or {}))
            pipeline.evaluate(joined_readings([scan.readings for scan, _ in run]))
    return pipeline


def _runs(reader: JournalReader, block: list[Marked]) -> Iterator[tuple[Setup, list[Marked]]]:
    """The block in pieces that each have one setup, and no restart but at their start."""
    first, last = (setup_of(reader, block[end][0].seq) for end in (0, -1))
    same = first.row() == last.row() and all(scan.layout is block[0][0].layout for scan, _ in block)
    if len(block) == 1 or (same and not any(restart for _, restart in block[1:])):
        yield first, block
    else:
        yield from _runs(reader, block[: len(block) // 2])
        yield from _runs(reader, block[len(block) // 2 :])


def scans_between(reader: JournalReader, after: int, last: int) -> Iterator[Scan]:
    while after < last and (block := reader.after(max(after, 0), _BLOCK)):
        yield from (scan for scan in block if scan.seq <= last)
        after = block[-1].seq


def relearn(pipeline: Pipeline, reader: JournalReader, rig: Rig, last: int) -> None:
    """Give a starting daemon's pipeline what the scans up to `last` had taught the one before."""
    scans = ((scan, False) for scan in scans_between(reader, last - REACH, last))
    try:
        if before := retrace(reader, rig, scans):
            pipeline.inherit(before)
    except InputError as error:
        log.info("noise and bias are learnt anew, as the latest scans cannot be used: %s", error)
