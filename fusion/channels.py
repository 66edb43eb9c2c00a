"""From raw readings to calibrated values, for all of a rig's channels at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .arrays import Array, Mask, every, some
from .curves.base import Curve, Polynomial, horner, outside
from .diagnostics import Loop, Status, codes_of, overloaded
from .readings import Fault, Readings, spoilt
from .uncertainty.quantity import Quantity
from .uncertainty.sources import Source, basis_of, welch_satterthwaite
from .units import Unit
from .zeros import Zero


@dataclass(frozen=True)
class Component:
    """One source's standard uncertainty on an indication x, in x's unit: the sum of the terms below."""

    source: Source
    fixed: float = 0.0
    relative: float = 0.0  # times x
    reported_by: str = ""  # the channel that carries it
    reported_factor: float = 1.0  # from that channel's unit to x's
    zeroed: bool = False  # whether a zero takes it away


@dataclass(frozen=True)
class Channel:
    name: str
    unit: Unit  # of the published value
    indication_unit: Unit  # after scale and offset; differs from `unit` only through a curve
    scale: float = 1.0
    offset: float = 0.0
    range: tuple[float, float] = (-math.inf, math.inf)
    invalid: tuple[float, ...] = ()
    components: tuple[Component, ...] = ()
    curve: Curve | None = None
    status: tuple[Status, ...] = ()
    loop: Loop | None = None
    response_time: float | None = None
    frozen_after: float | None = None  # None leaves it to the readings

    @property
    def needs(self) -> set[str]:
        """The channels that carry its uncertainty and its status."""
        reporters = {part.reported_by for part in self.components if part.reported_by}
        return reporters | {status.channel for status in self.status}


@dataclass(frozen=True)
class Calibrated:
    """A block's channels, in their own units, indexed by channel and scan. Bad values are NaN."""

    indication: Array
    spread: Array  # by component, channel and scan: each one's standard uncertainty on the indication
    value: Array
    parts: Array  # likewise, on the value; the curve's errors follow the components
    u: Array
    dof: Array | None  # None when all are infinite
    flags: dict[int, dict[str, Mask]]


class ChannelBank:
    """The channels' settings as padded arrays. Curves that are not polynomials are left to the caller."""

    def __init__(self, channels: Sequence[Channel], zeros: Sequence[Zero] = ()) -> None:
        self.channels = channels = list(channels)
        self.row = {channel.name: i for i, channel in enumerate(channels)}
        self.zeros = tuple(zeros)
        # A zero that was undone and brought back is one error still.
        self._zero_slots: dict[int, int] = {}
        for zero in {zero.id: zero for zero in zeros}.values():
            channel = channels[row := self.row[zero.channel]]
            self._zero_slots[zero.id] = len(channel.components)
            channels[row] = replace(channel, components=(*channel.components, Component(zero.source)))
        self._scale = _column(c.scale for c in channels)
        self._offset = _column(c.offset for c in channels)
        self._low, self._high = (_column(c.range[end] for c in channels) for end in (0, 1))
        # Between these, an indication is in range and its raw reading is no overload code.
        reach = 1e30 * np.abs(self._scale)
        self._usual = (
            np.maximum(self._low, self._offset - reach),
            np.minimum(self._high, self._offset + reach),
        )
        self._scaled = any((c.scale, c.offset) != (1, 0) for c in channels)
        self._invalid = _padded([codes_of(c.invalid) for c in channels], math.nan)
        self._fixed = _padded([[p.fixed for p in c.components] for c in channels])
        self._relative = _padded([[p.relative for p in c.components] for c in channels])
        self._poisson = _padded(
            [[c.scale * (p.source.distribution == "poisson") for p in c.components] for c in channels]
        )
        self._counts = self._poisson.any(axis=0)
        self._any_counts = some(self._poisson)
        self._reported = [
            (slot, i, self.row[p.reported_by], p.reported_factor)
            for i, c in enumerate(channels)
            for slot, p in enumerate(c.components)
            if p.reported_by
        ]
        self._loops = [(i, c.loop) for i, c in enumerate(channels) if c.loop]
        self._statuses = [(i, self.row[s.channel], s) for i, c in enumerate(channels) for s in c.status]

        curves = [c.curve if isinstance(c.curve, Polynomial) else _IDENTITY for c in channels]
        self._span = [_column(curve.span[end] for curve in curves) for end in (0, 1)]
        self._curved = any(curve is not _IDENTITY for curve in curves)
        self._spanned = bool(np.isfinite(self._span).any())
        terms = max((len(curve.coefficients) for curve in curves), default=1)
        errors = max((len(curve.errors) for curve in curves), default=0)
        self._polynomials = np.zeros((1 + errors, len(channels), terms))
        for i, curve in enumerate(curves):
            rows = np.vstack([curve.coefficients, curve.errors])
            self._polynomials[: len(rows), i, : rows.shape[1]] = rows

        component_dofs = _padded([[p.source.dof for p in c.components] for c in channels], math.inf)
        dofs = np.concatenate([component_dofs, _column(curve.dof for curve in curves)[None]])
        self._dofs = dofs if np.isfinite(dofs).any() else None
        own = [tuple(p.source for p in c.components) for c in channels]
        self._indication_bases = [basis_of(sources) for sources in own]
        self._bases = [basis_of(sources + curve.sources) for sources, curve in zip(own, curves, strict=True)]
        slots = len(self._fixed)
        self._slots = [
            np.r_[: len(sources), slots : slots + len(curve.sources)].astype(int)
            if curve.sources and len(sources) < slots
            else slice(len(sources) + len(curve.sources))
            for sources, curve in zip(own, curves, strict=True)
        ]

    def calibrate(self, readings: Readings) -> Calibrated:
        raw, flags = readings.raw, {}
        x = raw * self._scale + self._offset if self._scaled else raw.astype(float)
        usual = every(x > self._usual[0]) and every(x < self._usual[1]) and not some(readings.faults)
        if len(self._invalid):
            usual = usual and not some(raw == self._invalid)
        if (
            not usual
            or self._loops
            or self._statuses
            or (self._any_counts and some(self._counts & (raw < 0)))
        ):
            self._screen(readings, x, flags)

        zeroed = [(zero, self.row[zero.channel], zero.holds(readings)) for zero in self.zeros]
        for zero, row, scans in zeroed:
            x[row] += zero.shift * scans
        spread = self._fixed + self._relative * x
        if self._any_counts:
            # Zero counts do not mean zero uncertainty.
            spread += self._poisson * np.sqrt(np.maximum(raw, 1.0))
        for slot, row, reporter, factor in self._reported:
            spread[slot, row] = x[reporter] * factor
            unknown = ~(x[reporter] > 0) & ~np.isnan(x[row])
            if some(unknown):
                x[row, unknown] = np.nan
                flags.setdefault(row, {})["no_uncertainty"] = unknown

        for zero, row, scans in zeroed:
            for slot, part in enumerate(self.channels[row].components):
                if part.zeroed:
                    spread[slot, row] *= ~scans
                elif part.relative and part.source.effect == "systematic":
                    spread[slot, row] -= part.relative * zero.at * scans
            spread[self._zero_slots[zero.id], row] += zero.u * scans
        if self._curved:
            values, slopes = horner(self._polynomials, x)
            value, parts = values[0], np.concatenate([spread * slopes[0], values[1:]])
        else:
            value, parts = x.copy(), spread + 0 * x if self._reported else spread
        squares = parts * parts
        variance = reduce(np.add, squares) if len(squares) else np.zeros(x.shape)
        if self._spanned:
            _raise(flags, "extrapolated", outside(x, *self._span))
        if not every(finite := np.isfinite(value + variance)):
            overflow = ~finite & ~np.isnan(x)
            value[overflow] = np.nan
            _raise(flags, "undefined", overflow)

        dof = None
        if self._dofs is not None:
            shares = np.concatenate([squares[: len(spread)], squares[len(spread) :].sum(axis=0)[None]])
            dof = welch_satterthwaite(variance, shares, self._dofs)
        return Calibrated(x, spread, value, parts, np.sqrt(variance), dof, flags)

    def _screen(self, readings: Readings, x: Array, flags: dict[int, dict[str, Mask]]) -> None:
        """Flag the readings that are in trouble, and take those that are no use out of `x`."""
        raw, faults = readings.raw, readings.faults
        invalid = (
            ~np.isfinite(x) | overloaded(raw) | (raw == self._invalid).any(axis=0) | self._counts & (raw < 0)
        )
        beyond = outside(x, self._low, self._high)
        for code in np.unique(faults[faults != 0]):
            _raise(flags, Fault(code).flag, faults == code)
        absent = spoilt(faults)
        _raise(flags, "invalid", invalid & ~absent)
        x[absent | invalid] = np.nan
        self._diagnose(raw, x, beyond, flags)
        _raise(flags, "out_of_range", beyond & ~np.isnan(x))
        x[beyond] = np.nan

    def _diagnose(self, raw: Array, x: Array, beyond: Mask, flags: dict[int, dict[str, Mask]]) -> None:
        """Flag what the instruments say of their readings, and take those that they disown out of `x`."""
        present = ~np.isnan(x)
        found = [(row, loop.findings(x[row].copy())) for row, loop in self._loops]
        for row, source, status in self._statuses:
            found.append(
                (row, status.findings(np.where(present[source] & ~beyond[source], raw[source], np.nan)))
            )
        for row, findings in found:
            for word, spoils, scans in findings:
                if some(scans := scans & present[row]):
                    raised = flags.setdefault(row, {})
                    raised[word] = raised.get(word, False) | scans
                    if spoils:
                        x[row, scans] = np.nan

    def indication(self, block: Calibrated, row: int) -> Quantity:
        """One channel before its curve."""
        basis = self._indication_bases[row]
        parts = block.spread[: len(basis.sources), row]
        return Quantity(block.indication[row], basis, parts, block.flags.get(row, {}))

    def quantity(self, block: Calibrated, row: int) -> Quantity:
        """One channel after its polynomial, if it has one."""
        parts = block.parts[self._slots[row], row]
        return Quantity(block.value[row], self._bases[row], parts, block.flags.get(row, {}))


_IDENTITY = Polynomial("identity", [0.0, 1.0])


def _column(values: Iterable[float]) -> Array:
    return np.array(list(values), float)[:, None]


def _padded(rows: list[list[float]], fill: float = 0.0) -> Array:
    """Lists of unequal length, one a channel, as an array by position, channel and (one) scan."""
    padded = np.full((max(map(len, rows), default=0), len(rows), 1), fill)
    for i, row in enumerate(rows):
        padded[: len(row), i, 0] = row
    return padded


def _raise(flags: dict[int, dict[str, Mask]], word: str, where: Mask) -> None:
    if some(where):
        for row in np.flatnonzero(where.any(axis=1)).tolist():
            raised = flags.setdefault(row, {})
            raised[word] = raised[word] | where[row] if word in raised else where[row]
