"""The raw scans of a window of time, from the record or from files, and the means of its values."""

import math
import tomllib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..calibration.in_force import described_now, described_pipeline
from ..config import Array, Readings, Rig, parse_rig
from ..config.errors import FieldError
from ..config.profiles import apply_profiles
from ..fusion import Pipeline, Results
from ..fusion.models.average import Average
from ..fusion.series.history import REACH
from ..fusion.series.steady import Series
from ..records.export import stretches_of
from ..records.piece import joined_readings
from ..records.record import Record
from ..records.tables.exported import Scaling
from .as_today import AsToday, new_scale

MAX_SCANS, MAX_VALUES = 100_000, 3_000_000  # in one window
_BLOCK = 4096


def document_of(text: str) -> dict[str, Any]:
    """A loaded rig's text, with the keys that its profiles give."""
    return apply_profiles(tomllib.loads(text), text, Path())[0]


@dataclass(frozen=True, eq=False)
class Setting:
    """What turns raw readings into values."""

    rig: Rig
    curves: Mapping[str, Any]  # and zeros, as CurvesInForce describes them

    @cached_property
    def arithmetic(self) -> str:
        """Equal for two rig files that differ only elsewhere, as in their alarms."""
        document = document_of(self.rig.text)
        conditions = [document["rig"].get(key) for key in ("atmosphere", "base_conditions")]
        return repr([conditions, *(document.get(section) for section in ("channels", "constants", "models"))])

    def pipeline(self) -> Pipeline:
        return described_pipeline(self.rig, self.curves)


class Run(NamedTuple):
    setting: Setting
    readings: Readings


class Span(NamedTuple):
    """In microseconds. It has its start and not its end."""

    start: int
    end: int


@dataclass(frozen=True)
class Stretch:
    setting: Setting
    readings: Readings
    lead: Readings | None  # the scans before, which fill averages and show how the noise is correlated
    changed: bool  # whether the window has scans of another rig file, which were left out or are in doubt


def lead_of(rig: Rig) -> int:
    """In scans."""
    seconds = sum(step.model.seconds for step in rig.plan.steps if isinstance(step.model, Average))
    return min(REACH + math.ceil(seconds / rig.period), MAX_SCANS)


def _latest_alike(runs: Sequence[Run], setting: Setting) -> list[Readings]:
    other = [i for i, run in enumerate(runs) if run.setting.arithmetic != setting.arithmetic]
    return [run.readings for run in runs[max(other, default=-1) + 1 :]]


def cut(runs: Iterable[Run], spans: Sequence[Span], reach: float = math.inf) -> list[Stretch | None]:
    """In one pass. None for a span with no scan. A lead goes back at most `reach` microseconds."""
    inside: list[list[Run]] = [[] for _ in spans]
    leads: list[list[Run]] = [[] for _ in spans]
    recent, held = deque[Run](), 0
    for run in runs:
        time, rig = run.readings.time, run.setting.rig
        for span, own, lead in zip(spans, inside, leads, strict=True):
            if len(at := np.flatnonzero((time >= span.start) & (time < span.end))):
                if not own:
                    lead += [*recent, Run(run.setting, run.readings[: at[0]])]
                own.append(Run(run.setting, run.readings[at[0] : at[-1] + 1]))
                check_size(rig, sum(len(each.readings) for each in own))
        recent.append(run)
        held += len(time)
        while held - len(recent[0].readings) >= lead_of(rig):
            held -= len(recent.popleft().readings)

    def stretch(span: Span, own: list[Run], before: list[Run]) -> Stretch:
        setting = own[-1].setting
        alike, lead = _latest_alike(own, setting), None
        if len(alike) == len(own) and (earlier := _latest_alike(before, setting)):
            lead = joined_readings(earlier)[-lead_of(setting.rig) :]
            lead = lead[int(np.count_nonzero(lead.time < span.start - reach)) :]
        return Stretch(setting, joined_readings(alike), lead or None, len(alike) < len(own))

    return [stretch(*each) if each[1] else None for each in zip(spans, inside, leads, strict=True)]


def most_scans(rig: Rig) -> int:
    return min(MAX_SCANS, MAX_VALUES // len(rig.plan.units))


def check_size(rig: Rig, scans: float, field: str = "") -> None:
    if scans > (most := most_scans(rig)):
        raise FieldError(field, f"a window of this rig may have at most {most} scans. Take a shorter one")


class Recorded:
    """A rig's own record. Each scan has the rig file of its time, unless `reprocess` gives all today's.

    Calibrations and zeros are those that the register and the logbook now give for that time.
    """

    def __init__(self, rig: Rig, reprocess: bool = False, scaling: Scaling | None = None) -> None:
        self.rig, self.record = rig, Record(rig.state_dir)
        self.reach = round(lead_of(rig) * rig.period * 1e6)
        self._reprocess, self._scaling = reprocess, scaling
        self._today = AsToday(rig, scaling or "corrected")
        self._settings: dict[str, Setting] = {}

    def setting(self, text: str) -> Setting:
        if text not in self._settings:
            rig = self.rig if text == self.rig.text else parse_rig(text, self.rig.path)
            # The register and the logbook are beside the record, wherever that was then.
            self._settings[text] = Setting(rig, described_now(replace(rig, state_dir=self.rig.state_dir)))
        return self._settings[text]

    def runs(self, start: int | None, end: int | None) -> Iterator[Run]:
        for piece in self.record.pieces(start, end):
            if self._reprocess:
                yield Run(self.setting(self.rig.text), self._today.readings(piece))
            else:
                yield Run(self.setting(piece.setup.rig_file), piece.readings)

    def stretches(self, spans: Sequence[Span]) -> Iterator[Stretch | None]:
        for span in spans:
            (stretch,) = cut(self.runs(span.start - self.reach, span.end), [span], self.reach)
            yield replace(stretch, changed=True) if stretch and self.unsettled(span) else stretch

    def unsettled(self, span: Span) -> str:
        """A change of scale since then, if nobody has said whether it holds for those readings."""
        guessed = self._reprocess and not self._scaling
        return new_scale(self.rig, stretches_of(self.record, *span)) if guessed else ""


def evaluated(stretch: Stretch, names: Sequence[str]) -> Results:
    """The window's values, ready for `mean_of` these names."""
    pipeline = stretch.setting.pipeline()
    pipeline.need(names)
    if lead := stretch.lead:
        for start in range(0, len(lead), _BLOCK):
            pipeline.evaluate(lead[start : start + _BLOCK])
    return pipeline.evaluate(stretch.readings)


def new_readings(results: Results, name: str) -> Array:
    """A value on each scan, and NaN where it is bad or only held."""
    return np.where(results.context.renewed(name), results.value[results.names.index(name)], np.nan)


def series_of(values: Array, u: Array, tolerance: float | None) -> Series:
    """Without a stated tolerance, a change of under a quarter of the uncertainty does not matter."""
    usual = float(np.median(u[known])) if (known := np.isfinite(u)).any() else 0.0
    return Series(values, usual, usual / 4 if tolerance is None else tolerance)
