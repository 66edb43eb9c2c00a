"""The integral of a value over the time that it was measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..context import Context
from ..quantity import Quantity
from ..running import (
    FLAGGED_PART,
    GAP_INTERVALS,
    GAP_SECONDS,
    Cadence,
    Intake,
    compensated,
    exceeds,
    forgotten,
    held_sums,
    is_noise,
    onward,
    pooled,
)
from ..sources import Source, basis_of
from ..units import TIME, Unit
from .base import Keys, Model

VERSION = 1
SIGNIFICANCE = 0.001

# The rows of `_State.sums`. After the first two they serve the test of the scatter.
_COVERED, _GAPS, _COUNT, _OBSERVED, _STATED, _WEIGHT = range(6)
# One estimate of the noise takes six readings, and neighbouring estimates share theirs.
_SPAN, _READINGS_PER_DOF = 6, 4


@dataclass(frozen=True)
class _State:
    """All that a total knows after a scan, in SI. Its size does not grow with time."""

    clock: float | None = None
    value: list[float] = field(default_factory=lambda: [0.0, 0.0])  # both as `compensated` carries them
    missing: list[float] = field(default_factory=lambda: [0.0, 0.0])
    sums: Array = field(default_factory=lambda: np.zeros(6))
    sources: tuple[Source, ...] = ()
    errors: Array = field(default_factory=lambda: np.zeros((3, 0)))  # as `held_sums` carries them
    flagged: dict[str, float] = field(default_factory=dict)  # seconds, by word
    marks: tuple[str, ...] = ()  # flags that stay for good
    measured: bool = False  # whether the input has ever been good
    # The last scan: whether it was good, its value and its contribution from each source.
    last: Array = field(default_factory=lambda: np.zeros(2))
    readings: Array = field(default_factory=lambda: np.zeros((2, 0)))  # the latest new ones: clock, value


class Total(Model):
    """Each good scan stands for half the interval on either side of it, unless that is a gap."""

    cumulative = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.input = keys.input("input")
        self.cadence = Cadence.of(keys)
        self.outputs = {"": Unit.si(self.input.unit.dimension * TIME), "missing_time": Unit.si(TIME)}
        self.state = _State()
        self._resumed = False

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        if context.reviewing:
            if self.state.clock != context.readings.clock[0]:
                return dict.fromkeys(self.outputs, forgotten())
            # Trials have no sources to adopt, so the first-order pass decides.
            state = context.decide(
                self.name, lambda: _adopt(self.state, context[self.input.name].basis.sources)
            )
            return self._report(context, state, _History.of(state))

        intake, clock = Intake.of(context, self.input.name), context.readings.clock
        state = _adopt(self.state, intake.sources)
        for word in intake.flags.keys() - state.flagged.keys():
            state = replace(state, flagged=state.flagged | {word: 0.0})
        scans = np.zeros((2 + len(state.sources), len(clock)))
        scans[0], scans[1] = intake.good, intake.value
        rows = {(s.name, s.effect): row for row, s in enumerate(state.sources, 2)}
        for source, parts in zip(intake.sources, intake.parts, strict=True):
            scans[rows[source.name, source.effect]] += parts
        new = np.zeros((len(state.sources), len(clock)), bool)
        for row, source in enumerate(state.sources):
            if is_noise(source):
                new[row] = context.redrawn(source, self.input.name)
        counted = context.renewed(self.input.name) & intake.good

        histories, start = [], 0
        while start < len(clock):
            # The first interval can be judged only by the second, so until then scans go one by one.
            known = len(self.cadence.recent)
            at = slice(start, len(clock) if known >= 2 else start + 1)
            intervals, gaps, _ = self.cadence.advance(clock[at])
            if known < 2 and not self.cadence.longest:
                state = self._judge_first_interval(state, known, intervals, gaps)
            flags = {word: raised[at] for word, raised in intake.flags.items()}
            state, history = _advance(
                state, clock[at], intervals, gaps, scans[:, at], new[:, at], counted[at], flags
            )
            histories.append(history)
            start, self._resumed = at.stop, False
        self.state = state
        return self._report(context, state, _History.join(histories))

    def _judge_first_interval(self, state: _State, known: int, intervals: Array, gaps: Mask) -> _State:
        if self._resumed and not state.sums[_COVERED]:
            gaps |= intervals > GAP_SECONDS
        first = self.cadence.recent[0] if known == 1 else 0.0
        if intervals[0] > 0 and first > max(GAP_INTERVALS * intervals[0], GAP_SECONDS):
            sums, errors = np.zeros_like(state.sums), np.zeros_like(state.errors)
            flagged = dict.fromkeys(state.flagged, 0.0)
            return replace(
                state, value=[0.0, 0.0], missing=[first, 0.0], sums=sums, errors=errors, flagged=flagged
            )
        return state

    def _report(self, context: Context, state: _State, history: _History) -> dict[str, Quantity]:
        sums = history.sums
        dof = np.maximum(sums[_COUNT] / _READINGS_PER_DOF, 1.0)
        noise = np.array([is_noise(source) for source in state.sources], bool)[:, None]
        # The scatter was seen on part of the time. It stands for the rest too.
        scatter = sums[_OBSERVED] * (sums[_COVERED] / sums[_WEIGHT])
        rough = exceeds(sums[_OBSERVED], sums[_STATED], dof, SIGNIFICANCE)
        rough &= scatter > np.add.reduce(history.variances * noise)
        parts = np.where(
            noise, np.copysign(np.sqrt(history.variances), history.errors) * ~rough, history.errors
        )
        sources = tuple(pooled(s, f"summed in {self.name}") if is_noise(s) else s for s in state.sources)
        total = context.realise(Quantity(history.value, basis_of(sources), parts))
        if rough.any():
            source = Source(f"{self.name}.scatter", "random", pooled=True)
            total += context.estimated(source, np.sqrt(np.where(rough, scatter, 0.0)), dof)
        for word, seconds in zip(state.flagged, history.flagged, strict=True):
            total = total.flagged(word, seconds > FLAGGED_PART * sums[_COVERED])
        for word in state.marks:
            total = total.flagged(word, np.ones(len(history.value), bool))
        total = total.flagged("incomplete", (history.missing > 0) | (sums[_GAPS] > 0))
        return {
            "": total.spoiled("no_readings", ~history.measured),
            "missing_time": Quantity(history.missing),
        }

    def save(self) -> Any:
        state = self.state
        if state.clock is None and not state.marks:
            return None
        return {
            "version": VERSION,
            "input": self.input.name,
            "dimension": list(self.input.unit.dimension.exponents),
            "clock": state.clock,
            "intervals": self.cadence.recent,
            "value": state.value,
            "missing": state.missing,
            "sums": state.sums.tolist(),
            "sources": [
                [s.name, s.effect, s.dof if s.dof < math.inf else None, s.distribution, s.ensemble, s.pooled]
                for s in state.sources
            ],
            "errors": state.errors.tolist(),
            "flagged": state.flagged,
            "marks": list(state.marks),
            "measured": state.measured,
            "last": state.last.tolist(),
            "readings": state.readings.tolist(),
        }

    def restore(self, saved: Any) -> None:
        try:
            if saved["version"] != VERSION:
                raise ValueError
            if tuple(saved["dimension"]) != self.input.unit.dimension.exponents:
                return  # the total of another kind of quantity, which cannot be added to
            state = _restored(saved)
            cadence = Cadence(self.cadence.longest, state.clock, [float(each) for each in saved["intervals"]])
            if saved["input"] != self.input.name:
                marks = tuple({*state.marks, "input_changed"})
                state = replace(state, marks=marks, readings=np.zeros((2, 0)))
        except (LookupError, TypeError, ValueError):
            self.state = _State(marks=("reset",))
        else:
            self.state, self.cadence, self._resumed = state, cadence, True


def _restored(saved: Any) -> _State:
    def numbers(key: str, *shape: int) -> Array:
        array = np.array(saved[key], float).reshape(shape)
        if not np.isfinite(array).all():
            raise ValueError
        return array

    sources = tuple(
        Source(name, effect, dof or math.inf, distribution, ensemble=ensemble, pooled=is_pooled)
        for name, effect, dof, distribution, ensemble, is_pooled in saved["sources"]
    )
    return _State(
        clock=None if saved["clock"] is None else float(saved["clock"]),
        value=numbers("value", 2).tolist(),
        missing=numbers("missing", 2).tolist(),
        sums=numbers("sums", 6),
        sources=sources,
        errors=numbers("errors", 3, len(sources)),
        flagged={word: float(seconds) for word, seconds in dict(saved["flagged"]).items()},
        marks=tuple(saved["marks"]),
        measured=bool(saved["measured"]),
        last=numbers("last", 2 + len(sources)),
        readings=numbers("readings", 2, len(saved["readings"][0])),
    )


def _adopt(state: _State, sources: tuple[Source, ...]) -> _State:
    """With room for the input's sources. One that the input no longer has keeps what it had added."""
    if state.sources[: len(sources)] == sources:
        return state
    known = {(s.name, s.effect): s for s in (*state.sources, *sources)}
    more = len(known) - len(state.sources)
    if not more:
        return replace(state, sources=tuple(known.values()))
    errors, last = np.pad(state.errors, ((0, 0), (0, more))), np.pad(state.last, (0, more))
    return replace(state, sources=tuple(known.values()), errors=errors, last=last)


@dataclass(frozen=True)
class _History:
    """The sums after each scan of a block."""

    value: Array
    missing: Array
    sums: Array
    errors: Array
    variances: Array
    flagged: Array
    measured: Mask

    @classmethod
    def of(cls, state: _State) -> _History:
        plain, base, closed = state.errors
        flagged = np.array(list(state.flagged.values()))
        each = (
            sum(state.value),
            sum(state.missing),
            state.sums,
            plain,
            closed + (plain - base) ** 2,
            flagged,
        )
        return cls(*(np.asarray(item)[..., None] for item in (*each, state.measured)))

    @classmethod
    def join(cls, parts: list[_History]) -> _History:
        if len(parts) == 1:
            return parts[0]
        return cls(
            *(np.concatenate(each, axis=-1) for each in zip(*(vars(p).values() for p in parts), strict=True))
        )


def _advance(
    state: _State,
    clock: Array,
    intervals: Array,
    gaps: Mask,
    scans: Array,
    new: Mask,
    counted: Mask,
    flags: dict[str, Mask],
) -> tuple[_State, _History]:
    half = np.where(gaps, 0.0, intervals / 2)
    earlier, later = np.concatenate([state.last[:, None], scans[:, :-1]], axis=1) * half, scans * half
    covered = earlier[0] + later[0]
    value, value_carry = compensated(state.value, earlier[1] + later[1])
    missing, missing_carry = compensated(state.missing, intervals - covered)

    # Each interval is two terms, as its ends may be different readings.
    terms = np.empty((len(new), 2 * len(half)))
    starts = np.zeros(terms.shape, bool)
    terms[:, ::2], terms[:, 1::2], starts[:, 1::2] = earlier[2:], later[2:], new
    errors, variances, errors_carry = held_sums(state.errors, terms, starts)

    steps = np.zeros((len(state.sums), len(half)))
    steps[_COVERED], steps[_GAPS] = covered, gaps
    noise = np.array([is_noise(source) for source in state.sources], bool)
    readings = _scatter(state.readings, clock, scans[1], np.add.reduce(scans[2:][noise] ** 2), counted, steps)
    sums = onward(state.sums, steps)[:, 1:]

    seconds = np.array([covered * flags.get(word, False) for word in state.flagged]).reshape(-1, len(half))
    flagged = onward(np.array(list(state.flagged.values())), seconds)[:, 1:]
    measured = np.logical_or.accumulate(scans[0] > 0) | state.measured
    after = replace(
        state,
        clock=float(clock[-1]),
        value=value_carry,
        missing=missing_carry,
        sums=sums[:, -1].copy(),
        errors=errors_carry,
        flagged=dict(zip(state.flagged, flagged[:, -1].tolist(), strict=True)),
        measured=bool(measured[-1]),
        last=scans[:, -1].copy(),
        readings=readings,
    )
    return after, _History(value, missing, sums, errors[:, 2::2], variances[:, 2::2], flagged, measured)


def _scatter(earlier: Array, clock: Array, value: Array, stated: Array, counted: Mask, steps: Array) -> Array:
    """Fill in the steps of the scatter's sums, and give the latest readings.

    A flow may really vary, and that is no error of its total. So noise is what a straight line through a
    reading's neighbours leaves over. Two such residuals with no reading in common are multiplied, which
    estimates the variance of normal noise and gives nothing for a lone step.
    """
    readings = np.concatenate([earlier, [clock[counted], value[counted]]], axis=1)
    t, y = readings
    count = len(t) - _SPAN + 1
    if count > 0:
        spacing = t[1:] - t[:-1]
        reach = spacing[:-1] + spacing[1:]
        w = np.where(reach > 0, spacing[:-1] / reach, 0.5)
        residual = np.abs(y[1:-1] - y[:-2] - w * (y[2:] - y[:-2])) / np.sqrt(1 + w**2 + (1 - w) ** 2)
        residual[residual < 1e-12 * np.abs(y[1:-1])] = 0.0
        # The median, so that a gap does not pass for a reading that stood for a long time.
        weight = np.sort(spacing[np.arange(count)[:, None] + np.arange(_SPAN - 1)], axis=1)[:, 2]
        at = np.flatnonzero(counted)[-count:]
        steps[_COUNT, at] = 1
        steps[_OBSERVED, at] = weight**2 * (math.pi / 2) * residual[:-3] * residual[3:]
        steps[_STATED, at] = weight**2 * stated[at]
        steps[_WEIGHT, at] = weight
    return readings[:, 1 - _SPAN :].copy()


MODEL = Total
