"""Each channel's noise, from the journal or a recording, and the rig-file lines that state it."""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ..config import Array, InputError, Readings, Rig
from ..config.errors import FieldError, suggestion
from ..fusion.channels import ChannelBank
from ..fusion.series.survey import FEWEST, Survey, survey
from ..records.export import stretches_of
from ..records.journal.reader import JournalReader
from ..records.record import Record
from ..records.tables import Recording, TableOptions
from ..records.tables.options import NO_OPTIONS
from .as_today import AsToday, new_scale
from .stretch import document_of

MAX_ROWS, MAX_VALUES = 200_000, 8_000_000
USUAL_STRETCH = 3600  # seconds of the journal

Moment = int | timedelta  # microseconds since 1970, or the time elapsed in a recording


@dataclass(frozen=True)
class ChannelNoise:
    """In the unit of the indication, which is the one that the rig file states its errors in."""

    name: str
    unit: str
    seconds: Array  # from the first row that was read
    readings: Array
    found: Survey
    stated: float  # its random sources together
    notes: tuple[str, ...]
    lines: str  # TOML for the channel's table, or nothing


@dataclass(frozen=True)
class NoiseFound:
    rows: int
    first: int  # microseconds, since 1970 if `dated`
    last: int
    dated: bool
    remarks: tuple[str, ...]
    channels: tuple[ChannelNoise, ...]


def noise(
    rig: Rig,
    file: Path | None = None,
    *,
    from_: Moment | None = None,
    to: Moment | None = None,
    channel: Sequence[str] = (),
    table: TableOptions = NO_OPTIONS,
) -> NoiseFound:
    """From `from_` up to, and without, `to`. With no `from_`, the journal gives its last hour."""
    for name in channel:
        if name not in rig.channels:
            raise FieldError("channel", f'"{name}" is not a channel.{suggestion(name, rig.channels)}')
    if type(from_) is type(to) and from_ is not None and from_ >= to:  # pyright: ignore[reportOperatorIssue]
        raise FieldError("from_", "must be earlier than {to}", "to")
    names = list(dict.fromkeys(channel or rig.channels))
    most = min(MAX_ROWS, MAX_VALUES // len(names))
    recording = Recording(rig, file, table) if file else None
    remarks: list[str] = []
    blocks = (
        _recorded(recording, from_, to) if recording else _journalled(rig, from_, to, most, names, remarks)
    )

    bank, rows = ChannelBank(rig.plan.channels), [rig.rows[name] for name in names]
    random = np.zeros((max(len(c.components) for c in rig.plan.channels), len(rows), 1))
    for i, row in enumerate(rows):
        for slot, part in enumerate(rig.plan.channels[row].components):
            random[slot, i] = part.source.effect == "random"
    times, clocks, values, variances, count, dated = [], [], [], np.zeros(len(rows)), 0, False
    for whole in blocks:
        if count == most:
            remarks.append(f"only the first {most:,} rows of that time were used")
            break
        block = whole[: most - count]
        with np.errstate(all="ignore"):
            calibrated = bank.calibrate(block)
        x = np.where(block.fresh, calibrated.indication, np.nan)[rows]
        variances += np.nansum((random * calibrated.spread[:, rows] ** 2).sum(axis=0) + 0 * x, axis=1)
        times.append(block.time)
        clocks.append(block.clock)
        values.append(x)
        count, dated = count + len(block), block.dated
    if count < FEWEST:
        raise InputError(
            f"{file or JournalReader(rig.state_dir).path}: has {count} rows"
            f"{' in that time' * (from_ is not None or to is not None)}, and noise needs {FEWEST} or more"
        )
    seconds = np.concatenate(clocks) - clocks[0][0]
    # The channels that a profile adds have no table to paste into.
    filled = document_of(rig.text)["channels"]
    entries = {name: filled[name] for name in tomllib.loads(rig.text)["channels"]}
    channels = tuple(
        _channel(rig, name, entries.get(name, {}), seconds, x, variance)
        for name, x, variance in zip(names, np.hstack(values), variances, strict=True)
    )
    remarks += list(recording.remarks) if recording else []
    return NoiseFound(count, int(times[0][0]), int(times[-1][-1]), dated, tuple(remarks), channels)


def _recorded(recording: Recording, from_: Moment | None, to: Moment | None) -> Iterator[Readings]:
    limits: list[float] = []
    for part in recording:
        block = part.readings
        if not limits:
            for field, limit, default in (("from_", from_, -math.inf), ("to", to, math.inf)):
                if isinstance(limit, timedelta):
                    limits.append(int(block.time[0]) * block.dated + limit / timedelta(microseconds=1))
                elif limit is not None and not block.dated:
                    raise FieldError(field, "the recording has no dates. Give elapsed seconds, such as 120")
                else:
                    limits.append(default if limit is None else limit)
        inside = np.flatnonzero((block.time >= limits[0]) & (block.time < limits[1]))
        if len(inside):
            yield block[inside[0] : inside[-1] + 1]


def _journalled(
    rig: Rig, from_: Moment | None, to: Moment | None, most: int, names: Sequence[str], remarks: list[str]
) -> Iterator[Readings]:
    """Raw readings, by the names that the channels have in the rig file as it is."""
    if isinstance(from_, timedelta) or isinstance(to, timedelta):
        field = "from_" if isinstance(from_, timedelta) else "to"
        raise FieldError(field, "the journal needs a date and time, such as 2026-03-31T14:00")
    reader = JournalReader(rig.state_dir)
    if from_ is None and (latest := reader.latest()):
        from_ = min(latest.time, to or latest.time) - round(1e6 * min(USUAL_STRETCH, 0.9 * most * rig.period))
    record = Record(rig.state_dir)
    if change := new_scale(rig, stretches_of(record, from_, to), names):
        remarks.append(f"{change}. Its readings of then keep the scale that they had")
    yield from map(AsToday(rig, "recorded").readings, record.pieces(from_, to))


def _channel(
    rig: Rig, name: str, keys: Mapping[str, Any], seconds: Array, x: Array, variance: float
) -> ChannelNoise:
    channel, present = rig.plan.channels[rig.rows[name]], ~np.isnan(x)
    seconds, x = seconds[present], x[present]
    found, lines = survey(seconds, x), ""
    notes = list(_notes(found))
    random = [part for part in channel.components if part.source.effect == "random"]
    if any(p.source.distribution == "poisson" or p.reported_by or not p.source.channel for p in random):
        notes.append("its noise is counted, reported or shared, so no line is offered")
    elif found.noise > 0 and keys:
        lines = _lines(name, keys, found)
    stated = math.sqrt(variance / len(x)) if len(x) else math.nan
    return ChannelNoise(name, channel.indication_unit.text, seconds, x, found, stated, tuple(notes), lines)


def _notes(found: Survey) -> Iterable[str]:
    if not found.allan:
        yield f"{found.readings} good readings are too few. It needs {FEWEST}"
    elif not found.allan[0][1]:
        yield "never changes"
    elif math.isnan(found.least_noise):
        yield "changes too seldom to show any noise"
    else:
        if math.isnan(found.noise):
            yield "moves, or wanders too slowly for this stretch. Choose a steady stretch, or a longer one"
        elif found.readings * found.interval < 100 * found.correlation_time:
            yield "the stretch is under 100 correlation times long, so the figures are rough"
        if found.wanders_from > 0:
            yield f"also moves or drifts, from {found.wanders_from:.3g} s on. That is not in its noise"
        if found.renewed_every > 0:
            yield f"the instrument renews its reading only every {found.renewed_every:.3g} s"
        if found.resolution > 0:
            yield f"reads in steps of {found.resolution:.3g}"
        if not math.isnan(found.clipped_at):
            yield f"readings pile up at {found.clipped_at:.7g}. If it clips there, end its range before that"
        if found.longest_still > 0.1 * found.readings * found.interval:
            yield f"stood still for {found.longest_still:.4g} s, which makes its noise look smaller"


def _lines(name: str, keys: Mapping[str, Any], found: Survey) -> str:
    """The channel's whole list of sources, with what was found in place of its random ones."""

    def is_random(entry: Mapping[str, Any]) -> bool:
        return entry.get("effect") == "random" or "correlation_time" in entry

    kept = [entry for entry in keys.get("uncertainty", []) if not is_random(entry)]
    taken = any(entry["name"] == "noise" for entry in kept)
    new = {"name": "random noise" if taken else "noise", "u": float(f"{found.noise:.3g}"), "effect": "random"}
    if found.correlation_time:
        new["correlation_time"] = f"{float(f'{found.correlation_time:.2g}'):g} s"
    # Noise this far below the steps does not average them out.
    if found.noise < 0.6 * found.resolution and all(entry["name"] != "resolution" for entry in kept):
        kept.append({"name": "resolution", "half_width": float(f"{found.resolution / 2:.3g}")})
    lines = [f"[channels.{name}]"]
    if is_random(keys):
        lines.append("# Take out the random source that is written in the channel's own keys.")
    entries = (", ".join(f"{k} = {tomlkit.item(v).as_string()}" for k, v in e.items()) for e in (new, *kept))
    return "\n".join([*lines, "uncertainty = [", *(f"  {{ {entry} }}," for entry in entries), "]"])
