"""Gathers gamma gauges' counts: from the counters, from a running daemon, the journal or a recording."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..calibration.in_force import open_pipeline
from ..config import Array, InputError, Readings, Rig, parse_rig
from ..config.errors import FieldError, quoted, suggestion
from ..daemon.health import Health
from ..daemon.lock import is_claimed
from ..daemon.polling import Acquisition
from ..daemon.schedule import Schedule
from ..daemon.tasks import race
from ..fusion.models.gamma import Gamma
from ..fusion.riser.steadiness import Gates, NewCounts, counted, poisson_rows
from ..records.journal.format import Setup
from ..records.journal.reader import JournalReader
from ..records.scan import Scan
from ..records.tables import TableOptions, read_recording
from . import recorded

MAX_REPEATS = 100_000
# Counting is given up after this long, or five times `max_age`, with no count.
PATIENCE = 15.0


@dataclass(frozen=True)
class Counting:
    """How far live counting has come. It is first reported with none taken."""

    taken: int
    wanted: int
    through_daemon: bool


CountProgress = Callable[[Counting], None]


class NoCountsError(Exception):
    """A counter fell silent."""


def choose_gauges(rig: Rig, names: Sequence[str] | None) -> list[Gamma]:
    gauges = {step.model.name: step.model for step in rig.plan.steps if isinstance(step.model, Gamma)}
    if not gauges:
        raise InputError(f'{rig.path}: has no model of kind "gamma"')
    for name in names or ():
        if name not in gauges:
            hint = suggestion(name, gauges)
            raise FieldError("gauge", f'"{name}" is not one of the gamma models, {quoted(gauges)}.{hint}')
    return [gauges[name] for name in dict.fromkeys(names or gauges)]


class Tally:
    """Each gauge's counts, each taken once, from successive blocks of the readings of `rig`."""

    def __init__(self, rig: Rig, gauges: Sequence[Gamma], repeats: int | None) -> None:
        self.rig = rig
        self.gauges = gauges
        self.repeats = repeats
        self.dated = True
        self.taken = {gauge.name: 0 for gauge in gauges}
        self.dead_time = {gauge.name: 0.0 for gauge in gauges}
        self._pipeline = open_pipeline(rig)
        self._new = {gauge.name: NewCounts() for gauge in gauges}
        self._rows: dict[str, list[Array]] = {gauge.name: [np.empty((5, 0))] for gauge in gauges}

    @property
    def fewest(self) -> int:
        return min(self.taken.values())

    @property
    def complete(self) -> bool:
        return self.fewest == self.repeats

    def add(self, readings: Readings) -> None:
        context = self._pipeline.evaluate(readings).context
        self.dated = readings.dated
        for gauge in self.gauges:
            name, counts = gauge.name, context[gauge.counts.name]
            if not poisson_rows(counts).any():
                raise InputError(f'{self.rig.path}: models.{name}.counts: needs a channel with u = "poisson"')
            with np.errstate(all="ignore"):
                gates, dead_time = Gates.of(counts, gauge.seconds(context)), gauge.beam(context).dead_time
            new = self._new[name](gates, counted(counts, context), readings.clock)
            rows = np.vstack([gates.stacked(), readings.time])[:, new]
            if self.repeats:
                rows = rows[:, : self.repeats - self.taken[name]]
            if rows.size:
                self._rows[name].append(rows)
                self.taken[name] += rows.shape[1]
                self.dead_time[name] = 0.0 if dead_time is None else float(np.nan_to_num(dead_time.value[-1]))
            if self.taken[name] > MAX_REPEATS:
                raise FieldError("repeats", f"there are over {MAX_REPEATS} counts. Choose how many")

    def counts(self, name: str) -> tuple[Gates, Array]:
        """With their times, in microseconds."""
        *gates, times = np.concatenate(self._rows[name], axis=1)
        return Gates(*gates), times


def from_recording(
    rig: Rig, gauges: Sequence[Gamma], repeats: int | None, path: Path, options: TableOptions
) -> Tally:
    tally = Tally(_narrowed(rig, gauges), gauges, repeats)
    for block in read_recording(tally.rig, path, options=options):
        tally.add(block)
        if tally.complete:
            break
    return tally


def from_journal(
    rig: Rig, gauges: Sequence[Gamma], repeats: int | None, start: int | None, end: int | None
) -> Tally:
    tally, journal = Tally(_narrowed(rig, gauges), gauges, repeats), JournalReader(rig.state_dir)
    take = _journal_taker(tally, journal)
    for setup, scan in recorded.scans(rig, start, end):
        take(scan, setup)
        if tally.complete:
            break
    return tally


def live(rig: Rig, gauges: Sequence[Gamma], repeats: int, progress: CountProgress) -> Tally:
    """The next counts. A running daemon has the ports, so then they come from its journal."""
    tally = Tally(_narrowed(rig, gauges, whole_devices=True), gauges, repeats)
    for gauge in gauges:
        behind = rig.plan.behind([gauge.counts.name]) & rig.channels.keys()
        if not any(rig.channels[name].device for name in behind):
            raise FieldError(
                "recording", f"is needed, because models.{gauge.name}.counts in {rig.path} has no device"
            )
    through_daemon = is_claimed(rig.state_dir)

    def report(taken: int) -> None:
        progress(Counting(taken, repeats, through_daemon))

    if through_daemon:
        journal = JournalReader(rig.state_dir)
        with _patiently(tally, report, lambda: "See the daemon's log") as waiting:
            latest, take = journal.latest(), _journal_taker(tally, journal)
            seq = latest.seq if latest else 0
            while waiting():
                time.sleep(min(rig.period, 0.5))
                for scan in journal.after(seq, 1000):
                    take(scan)
                    seq = scan.seq
        return tally

    health = Health()

    def problems() -> str:
        return "; ".join(
            f"{each.subject}: {each.problem}" for each in health.devices.values() if each.problem
        )

    async def count(waiting: Callable[[], bool]) -> None:
        acquisition, schedule = Acquisition(tally.rig, health), Schedule(rig.period)

        async def scan() -> None:
            while waiting():
                tally.add(await acquisition.scan(await schedule.next()))

        await race(scan(), acquisition.run())

    with _patiently(tally, report, problems) as waiting:
        asyncio.run(count(waiting))
    return tally


@contextmanager
def _patiently(
    tally: Tally, report: Callable[[int], None], problems: Callable[[], str]
) -> Iterator[Callable[[], bool]]:
    """Gives a function that reports the progress, and says whether to go on."""
    patience = max(PATIENCE, *(5 * device.max_age for device in tally.rig.devices.values()))
    shown, since = 0, time.monotonic()

    def waiting() -> bool:
        nonlocal shown, since
        if tally.fewest > shown:
            shown, since = tally.fewest, time.monotonic()
            report(shown)
        return not tally.complete and time.monotonic() - since < patience

    report(0)
    yield waiting
    if not tally.complete:
        silent = quoted(name for name, taken in tally.taken.items() if taken == tally.fewest)
        raise NoCountsError(f"No count of {silent} for {patience:g} s; nothing was stored. {problems()}")


def _narrowed(rig: Rig, gauges: Sequence[Gamma], whole_devices: bool = False) -> Rig:
    """Only what the gauges use, so that no other instrument is polled and no other column is needed."""
    needed = rig.plan.behind(f"{gauge.name}.solid_fraction" for gauge in gauges)

    def reporters() -> set[str]:
        return {part.reported_by for c in rig.plan.channels if c.name in needed for part in c.components}

    while True:
        devices = {name: d for name, d in rig.devices.items() if whole_devices and needed & d.channels.keys()}
        more = reporters().union(*(device.channels for device in devices.values()))
        if more <= needed:
            break
        needed |= more
    plan = replace(
        rig.plan,
        channels=tuple(channel for channel in rig.plan.channels if channel.name in needed),
        steps=tuple(step for step in rig.plan.steps if step.model.name in needed),
    )
    channels = {name: table for name, table in rig.channels.items() if name in needed}
    return replace(rig, plan=plan, channels=channels, devices=devices, outputs={})


def _journal_taker(tally: Tally, journal: JournalReader) -> Callable[..., None]:
    """Raw counts mean what they did then only if they were counted as they are now."""
    rig = tally.rig

    def counting(rig: Rig) -> list[object]:
        settings: list[object] = []
        for keys in (rig.models.get(gauge.name, {}) for gauge in tally.gauges):
            for name in (keys.get("counts", ""), keys.get("gate", "")):
                channel, constant = rig.channels.get(name), rig.constants.get(name)
                settings += [name, channel and (channel.scale, channel.unit), constant and constant.estimate]
        return settings

    @lru_cache(maxsize=4)
    def alike(text: str) -> bool:
        return counting(parse_rig(text, rig.path)) == counting(rig)

    def take(scan: Scan, setup: Setup | None = None) -> None:
        names, readings = scan.layout.names[: scan.layout.channels], scan.readings
        rows = [names.index(name) for name in rig.channels if name in names]
        if readings.fresh[rows].any() or not rows:
            setup = setup or journal.setup(scan.seq)
            if len(rows) < len(rig.channels) or not (setup and alike(setup.rig_file)):
                raise InputError(
                    f"{journal.path}: scan {scan.seq} has other counts or gates than {rig.path} has now"
                )
            arrays = {field: getattr(readings, field)[rows] for field in ("raw", "faults", "age", "fresh")}
            tally.add(replace(readings, **arrays))

    return take
