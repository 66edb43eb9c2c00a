"""The one path from raw readings to published values, for live scans and recordings alike."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .arrays import Array, every
from .channels import Channel, ChannelBank
from .context import Context
from .curves.base import Polynomial
from .models import Model
from .models.base import Atmosphere
from .readings import Readings
from .scalar.shortcut import Shortcut
from .series.curvature import curvature
from .series.watch import Watch
from .uncertainty.flags import BAD, UNCERTAIN, Flags, casts_doubt
from .uncertainty.quantity import Constant, Quantity
from .uncertainty.sources import DEFAULT_COVERAGE, coverage_factor
from .units import Unit
from .zeros import ZEROS, Zero, Zeros

_FROZEN = ".frozen"  # in the memory, where no model can have that name
# Recording a shortcut holds up the next scan, so it may take only so many steps for each second between two.
RECORDING_PACE, LONGEST_RECORDING = 15_000, 5_000


@dataclass(frozen=True)
class Step:
    """A model in its place in a rig."""

    model: Model
    inputs: tuple[str, ...]
    outputs: Mapping[str, tuple[str, Unit]]  # the model's own name for each → published name and unit
    doubts: tuple[tuple[str, str], ...] = ()  # a flag for every output, and its notice
    # For an output whose unit is at other base conditions, or on the other side of the atmosphere.
    restated: Mapping[str, tuple[float, Atmosphere | None]] = field(default_factory=dict)

    def evaluate(self, context: Context) -> Mapping[str, Quantity]:
        """The model's outputs, in the SI units of what they are published as."""
        outputs = self.model.evaluate(context)
        if not self.doubts and not self.restated:
            return outputs
        outputs = dict(outputs)
        for name, quantity in outputs.items():
            if name in self.restated:
                factor, air = self.restated[name]
                quantity = quantity + air.of(context.quantities) * factor if air else quantity * factor
            for flag, _ in self.doubts:
                quantity = quantity.checked().flagged(flag, np.ones(len(quantity.value), bool))
            outputs[name] = quantity
        return outputs


@dataclass(frozen=True)
class Plan:
    """Everything that decides a rig's numbers. Each step comes after those whose outputs it uses."""

    channels: tuple[Channel, ...]
    constants: Mapping[str, Constant]
    steps: tuple[Step, ...]
    coverage: float = DEFAULT_COVERAGE

    @property
    def units(self) -> dict[str, Unit]:
        """Every published name, in order, with its unit."""
        outputs = dict(output for step in self.steps for output in step.outputs.values())
        return {channel.name: channel.unit for channel in self.channels} | outputs

    @property
    def notices(self) -> list[str]:
        return (
            [
                f"models.{step.model.name}: {text}"
                for step in self.steps
                for text in (*step.model.notices, *(f"is uncertain: {text}" for _, text in step.doubts))
            ]
            + [f"channels.{each.name}: {each.unit.doubt}" for each in self.channels if each.unit.doubt]
            + self._unweighable()
        )

    def _unweighable(self) -> list[str]:
        exact = {each.name for each in self.channels if not (each.components or each.curve)}
        return [
            f'models.{step.model.name}: "{name}" has no uncertainty, so it takes all the weight. Give it a u'
            for step in self.steps
            for name in step.model.merges
            if name in exact
        ]

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names and all that they are worked out from, with the names of the models that do it."""
        needed = set(names)
        for step in reversed(self.steps):
            if any(name in needed for name, _ in step.outputs.values()):
                needed |= {step.model.name, *step.inputs}
        for _ in range(2):  # a channel that carries an uncertainty may have a status
            needed |= {name for channel in self.channels if channel.name in needed for name in channel.needs}
        return needed


@dataclass(frozen=True)
class Results:
    """A block's published values, in their published units, indexed by name and scan. Bad is NaN."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    numbers: Array  # value, u, expanded and age, stacked
    quality: Array  # uint8 GOOD, UNCERTAIN or BAD
    flags: Mapping[int, Flags]  # by row, for the rows that have any
    context: Context

    @property
    def value(self) -> Array:
        return self.numbers[0]

    @property
    def u(self) -> Array:
        return self.numbers[1]

    @property
    def expanded(self) -> Array:
        return self.numbers[2]

    @property
    def age(self) -> Array:
        return self.numbers[3]

    def flags_at(self, scan: int) -> dict[int, list[str]]:
        """The words raised on one scan, by row."""
        raised = {row: sorted(w for w, at in flags.items() if at[scan]) for row, flags in self.flags.items()}
        return {row: words for row, words in raised.items() if words}


class Pipeline:
    """Evaluates a plan on successive blocks. It owns the memory of models that have one."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.steps = copy.deepcopy(plan.steps)
        units = plan.units
        self.names = tuple(units)
        self.units = tuple(unit.text for unit in units.values())
        self.row = {name: i for i, name in enumerate(self.names)}
        self._k = float(coverage_factor(np.inf, plan.coverage))
        ends = accumulate((len(step.outputs) for step in plan.steps), initial=len(plan.channels))
        self._rows = [slice(*each) for each in pairwise(ends)]
        self._clock = math.nan  # of the last single scan
        self.use_curves({})

        used = {name for step in plan.steps for name in step.inputs}
        self._used = [i for i, channel in enumerate(plan.channels) if channel.name in used]
        behind = {channel.name: {i} for i, channel in enumerate(plan.channels)}
        prompt = dict(behind)
        self._channels_behind: list[Array] = []
        for step in plan.steps:
            rows = set().union(*(behind.get(name, ()) for name in step.inputs))
            behind |= {name: rows for name, _ in step.outputs.values()}
            at_once = set().union(
                *(prompt.get(name, ()) for name in step.inputs if not step.model.cumulative)
            )
            prompt |= {name: at_once for name, _ in step.outputs.values()}
            self._channels_behind.append(np.array(sorted(rows), int))
        self._behind = {name: np.array(sorted(rows), int) for name, rows in behind.items()}
        self._prompt = {name: np.array(sorted(rows), int) for name, rows in prompt.items()}
        self._ways: dict[str, tuple[list[Step], set[str]]] = {}

        self.watch = Watch(plan.channels)
        self._lagging = [i for i, channel in enumerate(plan.channels) if channel.response_time is not None]
        self._relative = [
            i
            for i, channel in enumerate(plan.channels)
            if any(p.relative for p in channel.components) and not any(p.fixed for p in channel.components)
        ]

    def need(self, names: Iterable[str]) -> None:
        """Have the results' context hold these too, where they are channels that no model uses."""
        self._used = sorted({*self._used, *(self.bank.row[name] for name in names if name in self.bank.row)})

    def inherit(self, old: Pipeline) -> None:
        """Take over what an earlier plan's pipeline has learnt of the channels that are as they were."""
        before = {channel.name: replace(channel, curve=None) for channel in old.plan.channels}
        same = {c.name for c in self.plan.channels if before.get(c.name) == replace(c, curve=None)}
        changed = self.bank.row.keys() - same
        self.watch.inherit(old.watch, lambda name: not self.plan.behind([name]) & changed)

    def _curvature(self, context: Context, name: str) -> tuple[Array, Array] | None:
        if name not in self._ways:
            steps, needed = [], {name}
            for step in reversed(self.plan.steps):
                if not step.model.cumulative and any(each in needed for each, _ in step.outputs.values()):
                    steps, needed = [step, *steps], needed | {step.model.name, *step.inputs}
            self._ways[name] = [] if all(step.model.linear for step in steps) else steps, needed
        steps, needed = self._ways[name]
        return curvature(context, name, steps, needed) if steps else None

    def use_curves(self, curves: Mapping[str, Any]) -> None:
        """From the next block on, apply these curves, by channel, in place of the plan's.

        The key ZEROS may hold the channels' `Zeros`.
        """
        channels = [replace(c, curve=curves[c.name]) if c.name in curves else c for c in self.plan.channels]
        self._zeros: Zeros | None = curves.get(ZEROS)
        self._unzeroed = channels
        self._use_zeros(())
        self._other_curves = {
            i: c.curve for i, c in enumerate(channels) if c.curve and not isinstance(c.curve, Polynomial)
        }

    def _use_zeros(self, zeros: tuple[Zero, ...]) -> None:
        self.bank = ChannelBank(self._unzeroed, zeros)
        # The old ones would not be used again, as the channels now have other sources.
        self.shortcuts = [
            Shortcut(step.inputs, self.plan.constants, rows) if step.model.pure else None
            for step, rows in zip(self.steps, self._rows, strict=True)
        ]

    def memory(self) -> dict[str, Any]:
        """What the models must remember across a restart, as plain JSON data by model name."""
        saved = {step.model.name: step.model.save() for step in self.steps}
        saved[_FROZEN] = self.watch.save() or None
        return {name: state for name, state in saved.items() if state is not None}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self.watch.restore(memory.get(_FROZEN, {}))
        for step in self.steps:
            if step.model.name in memory:
                step.model.restore(memory[step.model.name])

    def twin(self) -> Pipeline:
        """The same curves and memory, to review a scan with. Nothing that it does reaches this one."""
        twin = copy.copy(self)
        twin.steps = tuple(replace(step, model=step.model.twin()) for step in self.steps)
        twin.watch = copy.copy(self.watch)
        return twin

    def evaluate(self, readings: Readings, kind: type[Context] = Context) -> Results:
        if self._zeros and (zeros := self._zeros.during(readings)) != self.bank.zeros:
            self._use_zeros(zeros)
        numbers = np.empty((4, len(self.names), len(readings)))
        context = kind(readings, self.bank.row, self._behind)
        context.prompt, context.curvature = self._prompt, self._curvature
        # Arithmetic on a bad reading is routine here; `checked` turns its outcome into a quality.
        with np.errstate(all="ignore"):
            flags = self._calibrate(context, numbers)
            if self.steps:
                self._run_steps(context, numbers, flags)

        quality = np.zeros(numbers.shape[1:], np.uint8)
        for row, raised in flags.items():
            for word, scans in raised.items():
                if casts_doubt(word):
                    quality[row, scans] = UNCERTAIN
        if not every(finite := np.isfinite(numbers[0] + numbers[2])):
            quality[~finite] = BAD
            numbers[:, ~finite] = np.nan
        return Results(self.names, self.units, numbers, quality, flags, context)

    def _run_steps(self, context: Context, numbers: Array, flags: dict[int, Flags]) -> None:
        single, spare = numbers.shape[2] == 1 and type(context) is Context, 0.0
        if single:
            before, self._clock = self._clock, context.readings.clock.item()
            spare = min(abs(self._clock - before) * RECORDING_PACE, LONGEST_RECORDING)
        for step, shortcut, rows, channels in zip(
            self.steps, self.shortcuts, self._rows, self._channels_behind, strict=True
        ):
            numbers[3, rows] = np.fmax.reduce(numbers[3].take(channels, 0), initial=0.0)
            if single and shortcut and shortcut.evaluate(context, numbers, flags):
                context.shortcut.add(step.model.name)
                continue
            self._run(step, context, numbers, flags)
            if single and shortcut and shortcut.is_due() and spare > 0:
                shortcut.record(partial(self._run, step), context, numbers, spare)
                spare = 0.0

    def _run(self, step: Step, context: Context, numbers: Array, flags: dict[int, Flags]) -> None:
        for output, quantity in step.evaluate(context).items():
            name, unit = step.outputs[output]
            context.quantities[name] = quantity = quantity.checked()
            self._record(numbers, flags, self.row[name], quantity, unit)

    def _calibrate(self, context: Context, numbers: Array) -> dict[int, Flags]:
        """Fill in the channels' rows, and give the context what the models need."""
        bank = self.bank
        block = bank.calibrate(context.readings)
        if self._zeros and self._zeros.unknown:
            for row in range(len(bank.channels)):
                block.flags.setdefault(row, {})["logbook_unreadable"] = np.ones(len(context.readings), bool)
        flags: dict[int, Flags] = dict(block.flags)
        own = numbers[:, : len(bank.channels)]
        own[0], own[1] = block.value, block.u
        own[2] = block.u * (self._k if block.dof is None else coverage_factor(block.dof, self.plan.coverage))

        corrected: dict[int, Quantity] = {}
        for row, curve in self._other_curves.items():
            corrected[row] = curve.apply(bank.indication(block, row), context).checked()
            self._record(numbers, flags, row, corrected[row], None)
        if context.reviewing:
            context.watch = watch = self.watch.recalling(context.readings)
        else:
            context.watch = watch = self.watch
            watch.take(context.readings, block.indication)
        frozen = () if watch.frozen is None else np.flatnonzero(watch.frozen.any(axis=1)).tolist()
        for row in {*self._lagging, *frozen}:
            quantity = corrected[row] if row in corrected else bank.quantity(block, row)
            corrected[row] = context.watched(quantity, row, watch)
            self._record(numbers, flags, row, corrected[row], None)
        # A part of the reading is nothing at zero, where a stalled meter stands.
        if self._relative and not every(own[1]):
            for row in (row for row in self._relative if not every(own[1, row])):
                flags[row] = {**flags.get(row, {}), "zero_uncertainty": own[1, row] == 0}
        own[3] = np.where(np.isnan(own[0]), np.nan, context.readings.age) if flags else context.readings.age

        context.quantities.update(self.plan.constants)
        for row in self._used:
            channel = bank.channels[row]
            quantity = corrected[row] if row in corrected else bank.quantity(block, row)
            if (unit := channel.unit).factor != 1 or unit.offset:
                quantity = quantity.chain(unit.to_si(quantity.value), unit.factor)
            context.quantities[channel.name] = quantity
        return flags

    def _record(
        self, numbers: Array, flags: dict[int, Flags], row: int, quantity: Quantity, unit: Unit | None
    ) -> None:
        """Write a quantity into its row, converted from SI to `unit` if one is given."""
        value, u = quantity.value, quantity.u
        if unit and (unit.factor != 1 or unit.offset):
            value, u = unit.from_si(value), u / unit.factor
        k = coverage_factor(quantity.dof, self.plan.coverage) if quantity.basis.finite_dof else self._k
        numbers[0, row], numbers[1, row], numbers[2, row] = value, u, k * u
        if quantity.flags:
            scans = numbers.shape[2]
            flags[row] = {
                word: at if len(at) == scans else np.repeat(at, scans) for word, at in quantity.flags.items()
            }
