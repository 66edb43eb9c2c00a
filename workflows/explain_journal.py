"""A recorded scan, evaluated again with the rig file and the curves that produced it.

Averages, totals and what the pipeline had learnt are rebuilt from the scans before it. Whatever is rebuilt is
checked against the numbers that were published, and a budget is given only for those that come out the same.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from ..calibration.in_force import described_pipeline
from ..config import InputError, Rig, parse_rig
from ..daemon.retracing import Marked, retrace, scans_between, setup_of
from ..fusion import Pipeline
from ..fusion.models.average import Average
from ..fusion.series.history import REACH
from ..fusion.uncertainty.budget import Data, explain, number
from ..fusion.uncertainty.review import Review
from ..records.journal.reader import JournalReader
from ..records.piece import Piece
from ..records.record import Record
from ..records.scan import Scan, iso_time
from .evaluate import check_names
from .recorded import Rerun

MAX_REPLAYED = 2_000_000


class Recalled(NamedTuple):
    rig: Rig  # as it was
    review: Review
    values: list[Data]
    lost: list[str]  # the names that could not be worked out again


def recall(rig: Rig, names: Sequence[str], which: int | Literal["latest"]) -> Recalled:
    rerun = Rerun(rig)
    reader, (piece, memory) = rerun.record.journal, _find(rerun.record, which)
    seq, time, setup = int(piece.seqs[0]), int(piece.readings.time[0]), piece.setup
    then = parse_rig(setup.rig_file, rig.path)
    try:
        check_names(then, names)
    except InputError as error:
        raise InputError(f"{error} (in the rig file as it was at scan {seq})") from None

    if piece.published and seq >= rerun.record.held()[0] and not rerun.record.checkpoint_before(seq, time):
        (scan,) = piece.scans(piece.published)
        pipeline = _from_the_journal(reader, then, names, scan, memory)
    else:
        (redone,) = rerun.redo(piece)
        (scan,), pipeline = piece.scans(piece.published or redone.block), rerun.pipeline
        assert pipeline

    review, values, lost = Review(pipeline, scan.readings), [], []
    for name in names:
        value, published = explain(review, name), scan.values.get(name)
        if published and not agrees(value, published):
            lost.append(name)
            value = _as_published(value, published, _why(review, name))
        elif published:
            value |= {"quality": published["quality"], "flags": list(published["flags"])}
        for link in value["chain"]:
            if own := scan.values.get(link["name"]):
                link |= {"quality": own["quality"], "flags": list(own["flags"])}
        values.append(
            value | {"seq": scan.seq, "time": iso_time(scan.time), "recomputed": not piece.published}
        )
    return Recalled(then, review, values, lost)


def _find(record: Record, which: int | Literal["latest"]) -> tuple[Piece, dict[str, Any] | None]:
    """The scan, and the models' memory if it is the newest."""
    last, memory = record.journal.tip() if record.held()[1] else (0, {})
    seq = last if which == "latest" else which
    if piece := next(record.pieces(first=seq, last=seq), None):
        return piece, memory if seq == last else None
    if not (first := next(record.pieces(), None)):
        raise InputError(f"{record.journal.path}: holds no scan yet")
    where = record.journal.path.parent
    raise InputError(f"{where}: has no scan {which}. Its first is {first.seqs[0]} and its last {last}")


def _from_the_journal(
    reader: JournalReader, then: Rig, names: Sequence[str], scan: Scan, memory: dict[str, Any] | None
) -> Pipeline:
    """For scans with no checkpoint before them, as an earlier release wrote. The newest has its `memory`."""
    behind = then.plan.behind(names)
    models = [step.model for step in then.plan.steps if step.model.cumulative and step.model.name in behind]
    averages = [model for model in models if isinstance(model, Average)]
    pipeline = described_pipeline(then, setup_of(reader, scan.seq).curves)
    from_the_start = len(averages) < len(models) and memory is None
    if from_the_start and scan.seq - (reader.first() or scan).seq > MAX_REPLAYED:
        from_the_start = False
    reach = round(1e6 * sum(average.seconds + 2 * then.period for average in averages))
    oldest = next(reader.between(scan.time - reach), scan)
    start = 0 if from_the_start else max(min(oldest.seq, scan.seq) - REACH, scan.seq - MAX_REPLAYED)
    earlier = scans_between(reader, start, scan.seq)
    with suppress(InputError):  # an earlier rig file may no longer load
        pipeline = retrace(reader, then, _with_restarts(then, averages, earlier)) or pipeline
    pipeline.restore(memory or {})
    return pipeline


def _with_restarts(rig: Rig, averages: Sequence[Average], scans: Iterable[Scan]) -> Iterator[Marked]:
    """A restart shows as an average whose window is no longer full, or is down to one reading or none."""
    units, was_partial, was_alone = rig.plan.units, False, False
    for scan in scans:
        partial, alone = False, bool(averages)
        for average in averages:
            mean, source = scan.values.get(average.name), average.input
            if mean is None or "partial_window" not in mean["flags"]:
                alone = False
                continue
            partial, reading, unit = True, scan.values.get(source.name), units[average.name]
            alone &= mean["quality"] == "bad" or bool(
                reading
                and math.isclose(
                    unit.to_si(mean["value"]), source.unit.to_si(reading["value"]), rel_tol=1e-13
                )
                and math.isclose(unit.factor * mean["u"], source.unit.factor * reading["u"])
            )
        yield scan, (partial and not was_partial) or (alone and not was_alone)
        was_partial, was_alone = partial, alone


def agrees(value: Data, published: Data) -> bool:
    if value["value"] is None or published["quality"] == "bad":
        return value["value"] is None and published["quality"] == "bad" and "no_history" not in value["flags"]
    return all(
        math.isclose(value[key], published[key], abs_tol=1e-6 * published["u"]) for key in ("value", "u")
    )


def _why(review: Review, name: str) -> str:
    if review.is_cumulative(name):
        return (
            "this is the value as published. Its budget needs the scans before it, which are not all in "
            f"the journal, or are more than {MAX_REPLAYED}. The latest scan has a total's budget"
        )
    return "this is the value as published. This version of rigfuse gets another, so there is no budget"


def _as_published(value: Data, published: Data, note: str) -> Data:
    return value | {
        **{key: number(published[key]) for key in ("value", "u", "expanded")},
        "quality": published["quality"],
        "flags": list(published["flags"]),
        "k": number(published["expanded"] / published["u"]) if published["u"] else None,
        **dict.fromkeys(("dof", "u_random", "u_systematic")),
        **{key: [] for key in ("budget", "chain", "merges")},
        "note": note,
    }
