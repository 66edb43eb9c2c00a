"""Test points: taken live or chosen afterwards, and their table from the record or from a recording."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import chain, count
from pathlib import Path

from ..calibration.in_force import described_now
from ..config import Rig
from ..config.amounts import parse_duration
from ..config.errors import FieldError, naming
from ..records.logbook import Entry, Logbook, now, open_logbook
from ..records.points import PointTable, Window
from ..records.tables import Recording, TableOptions
from ..records.tables.exported import Scaling
from ..records.tables.options import NO_OPTIONS
from . import live, logbook
from .as_today import WHICH_SCALING
from .find_points import find_windows
from .point_table import columns_of, table_of
from .stretch import Recorded, Run, Setting, Span, check_size, cut

MAX_LABELS, MAX_WINDOWS = 12, 2000


def window_of(entry: Entry) -> Window:
    return Window(entry["name"], entry.time, entry["to"], entry["labels"], entry.id)


def parse_labels(texts: Sequence[str]) -> dict[str, str]:
    """From KEY=TEXT."""
    pairs = [text.partition("=") for text in texts if text.strip()]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        raise FieldError("label", "write it as a name, = and a value, like valve=35")
    return {key.strip(): text for key, _, text in pairs}


def _checked(labels: Mapping[str, str]) -> dict[str, str]:
    if len(labels) > MAX_LABELS:
        raise FieldError("label", f"a point may have at most {MAX_LABELS}")
    return {
        logbook.checked_text("label", key, 40): logbook.checked_text("label", text, 200, needed=False)
        for key, text in labels.items()
    }


def _name(book: Logbook, name: str, span: Span, corrects: int | None) -> str:
    """Names are unique within an experiment, and among the points between two."""
    edges = [entry.time for entry in book.entries(["start", "stop"])]
    since = max((edge for edge in edges if edge <= span.start), default=None)
    until = min((edge for edge in edges if edge > span.start), default=None)
    others = book.entries(["point"], since, until)
    taken = {entry["name"] for entry in others if entry.id != corrects}
    if name in taken:
        raise FieldError("name", f'there is already a point "{name}"')
    return name or next(each for n in count(len(others) + 1) if (each := f"P{n}") not in taken)


def add(rig: Rig, span: Span, name: str = "", labels: Mapping[str, str] = {}) -> Entry:
    """Its end may be still to come."""
    if span.end <= span.start:
        raise FieldError("to", "must be later than {from_}", "from_")
    logbook.past("from_", span.start)
    check_size(rig, (span.end - span.start) / 1e6 / rig.period)
    name, labels = logbook.checked_text("name", name, logbook.MAX_NAME, needed=False), _checked(labels)
    if span.end <= now() and next(Recorded(rig).record.pieces(*span), None) is None:
        raise FieldError("from_", "there are no scans in that time")
    with open_logbook(rig.state_dir, write=True) as book:
        return book.add("point", span.start, name=_name(book, name, span, None), to=span.end, labels=labels)


def correct(rig: Rig, id: int, name: str = "", labels: Mapping[str, str] | None = None) -> Entry:
    """The same window, with another name or other labels."""
    name = logbook.checked_text("name", name, logbook.MAX_NAME, needed=False)
    with open_logbook(rig.state_dir, write=True) as book:
        old = logbook.standing(book, "corrects", id, "point")
        name = _name(book, name or old["name"], Span(old.time, old["to"]), old.id)
        labels = old["labels"] if labels is None else _checked(labels)
        return book.add("point", old.time, old.id, name=name, to=old["to"], labels=labels)


def usual_duration(rig: Rig) -> float:
    return rig.points.duration or max(30.0, 30 * rig.period)


def begin(rig: Rig, duration: float | None = None, name: str = "", labels: Mapping[str, str] = {}) -> Entry:
    """A point from now on. It is in the logbook at once, so nobody need wait for it."""
    seconds = usual_duration(rig) if duration is None else duration
    if not seconds >= 2 * rig.period:
        raise FieldError("duration", f"must be at least {2 * rig.period:g} s, for two scans")
    check_size(rig, seconds / rig.period, "duration")
    live.newest_time(rig)
    start = now()
    return add(rig, Span(start, start + round(seconds * 1e6)), name, labels)


def take(
    rig: Rig,
    duration: float | None = None,
    name: str = "",
    labels: Mapping[str, str] = {},
    progress: live.Progress = lambda done: None,
) -> Entry:
    """Waits for its end. A point that is broken off is withdrawn."""
    entry = begin(rig, duration, name, labels)
    try:
        live.wait_until(rig, entry["to"], progress)
    except BaseException:
        logbook.withdraw(rig, entry.id)
        raise
    return entry


def logged(rig: Rig, start: int | None, end: int | None) -> list[Window]:
    with open_logbook(rig.state_dir) as book:
        return [window_of(entry) for entry in book.entries(["point"], start, end)]


def loose(rig: Rig) -> list[Window]:
    """The points that belong to no experiment."""
    spans = [(each.start, each.stop or math.inf) for each in logbook.experiments(rig)]
    return [each for each in logged(rig, None, None) if not any(a <= each.start < b for a, b in spans)]


def recorded_table(
    rig: Rig,
    windows: Sequence[Window],
    values: Sequence[str] = (),
    reprocess: bool = False,
    scaling: Scaling | None = None,
) -> PointTable:
    recorded, spans = Recorded(rig, reprocess, scaling), [Span(each.start, each.end) for each in windows]
    made = table_of(rig, windows, recorded.stretches(spans), values)
    if change := next(filter(None, map(recorded.unsettled, spans)), ""):
        return replace(made, remarks=[f"{change}. Give the scaling: {WHICH_SCALING}"])
    return made


@dataclass(frozen=True)
class Choice:
    """Which points a table has. With none of these, it has the logbook's."""

    window: Sequence[tuple[str, str]] = ()  # as typed: times, or seconds from the first scan
    find: bool = False
    duration: float | None = None  # the shortest to find
    experiment: str | None = None
    from_: int | None = None
    to: int | None = None
    value: Sequence[str] = ()
    reprocess: bool = False
    scaling: Scaling | None = None  # of reprocessed readings


def table(
    rig: Rig, choice: Choice, file: Path | None = None, options: TableOptions = NO_OPTIONS
) -> PointTable:
    if choice.window and choice.find:
        raise FieldError("find", "it and {window} both choose the points. Use one of them", "window")
    if len(choice.window) > MAX_WINDOWS:
        raise FieldError("window", f"at most {MAX_WINDOWS} can be given")
    if choice.scaling and not choice.reprocess:
        raise FieldError("scaling", "goes with {reprocess}", "reprocess")
    columns_of(rig, choice.value)
    if file:
        return _of_a_recording(rig, choice, file, options)
    span, chosen = (choice.from_, choice.to), None
    if choice.experiment or (span == (None, None) and logbook.experiments(rig)):
        chosen = logbook.experiment(rig, choice.experiment)
        span = choice.from_ or chosen.start, choice.to or chosen.stop
    recorded, remarks = Recorded(rig, choice.reprocess, choice.scaling), []
    if choice.window or choice.find:
        windows, remarks = _windows(rig, choice, lambda: recorded.runs(*span), options.for_rig(rig).zone())
    else:
        windows = logged(rig, *span)
        remarks = [
            f"{each.name} is still being taken, and is left out" for each in windows if each.end > now()
        ]
        windows = [each for each in windows if each.end <= now()]
        if choice.experiment is None and chosen and (later := chosen.stop and logged(rig, chosen.stop, None)):
            remarks.append(
                f'{len(later)} later points, outside "{chosen.name}", are left out. Give a range to have them'
            )
    made = recorded_table(rig, windows, choice.value, choice.reprocess, choice.scaling)
    return replace(made, remarks=[*made.remarks, *remarks])


def _of_a_recording(rig: Rig, choice: Choice, file: Path, options: TableOptions) -> PointTable:
    for field in ("experiment", "from_", "to", "reprocess"):
        if getattr(choice, field):
            raise FieldError(field, "is for the rig's own record, and not for a file")
    if not (choice.window or choice.find):
        raise FieldError("", "say where the file's points are with {window}, or use {find}", "window", "find")
    setting, said = Setting(rig, described_now(rig)), {}

    def runs() -> Iterator[Run]:
        recording = Recording(rig, file, options)
        yield from (Run(setting, part.readings) for part in recording)
        said.update(recording.remarks)

    zone = options.for_rig(rig).zone() or UTC  # as for the file's own times
    windows, remarks = _windows(rig, choice, runs, zone)
    stretches = cut(runs(), [Span(window.start, window.end) for window in windows])
    for typed, stretch in zip(choice.window, stretches, strict=False):
        if not stretch:
            raise FieldError("window", f"{file} has no row from {typed[0]} to {typed[1]}")
    dated = all(stretch.readings.dated for stretch in stretches if stretch)
    made = table_of(rig, windows, stretches, choice.value)
    return replace(made, dated=dated, zone=zone, remarks=[*said, *remarks])


def _windows(
    rig: Rig, choice: Choice, runs: Callable[[], Iterator[Run]], zone: tzinfo | None
) -> tuple[list[Window], list[str]]:
    scans = runs()
    if (first := next(scans, None)) is None:
        raise FieldError("", "there are no scans to take points from")
    if choice.find:
        shortest = usual_duration(rig) if choice.duration is None else choice.duration
        return find_windows(rig, chain([first], scans), columns_of(rig, choice.value), shortest)
    readings = first.readings

    def moment(text: str) -> int:
        with naming("window"):
            if re.search(r"\d-\d|:", text):
                if not readings.dated:
                    raise ValueError(f'the recording has no dates, so "{text[:40]}" must be seconds')
                return logbook.parse_moment(text, zone)
            if abs(seconds := parse_duration(text)) > 1e10:
                raise ValueError(f'"{text[:40]}" is too large')
            return int(readings.time[0]) * readings.dated + round(seconds * 1e6)

    windows = [Window(f"P{n}", moment(start), moment(end)) for n, (start, end) in enumerate(choice.window, 1)]
    if any(window.end <= window.start for window in windows):
        raise FieldError("window", "must end later than it starts")
    return windows, []
