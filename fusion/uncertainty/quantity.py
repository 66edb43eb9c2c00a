"""The uncertain quantity: a value on each scan of a block, and its first-order dependence on each source."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask, every, floats, some, zeros_for
from ..units import Unit
from . import flags as flagging
from .flags import Flags
from .sources import DEFAULT_COVERAGE, Basis, Effect, Source, basis_of, coverage_factor, union

_NO_SOURCES = basis_of(())
_NO_PARTS = np.zeros((0, 1))
_NO_FLAGS: Flags = {}


class Quantity:
    """Immutable. A bad value is NaN, and flags follow the arithmetic.

    `value` has one element a scan. `parts` has a row for each source of `basis`: the sensitivity to
    that source times its standard uncertainty. Either may have one column that stands for every scan.
    """

    __slots__ = ("_u", "basis", "flags", "parts", "value")
    __array_ufunc__ = None  # so that `array * quantity` comes to __rmul__

    def __init__(
        self, value: Array, basis: Basis = _NO_SOURCES, parts: Array = _NO_PARTS, flags: Flags = _NO_FLAGS
    ) -> None:
        self.value = value
        self.basis = basis
        self.parts = parts
        self.flags = flags
        self._u: Array | None = None

    @classmethod
    def exact(cls, value: ArrayLike) -> Quantity:
        return cls(floats(value))

    @classmethod
    def measured(
        cls, value: ArrayLike, u: ArrayLike, source: Source | str, flags: Flags = _NO_FLAGS
    ) -> Quantity:
        """A value with the standard uncertainty `u` from one source."""
        source = Source(source) if isinstance(source, str) else source
        values, parts = floats(value), floats(u)
        if some(parts < 0):
            raise ValueError(f"{source.name}: a standard uncertainty cannot be negative")
        if values.shape != parts.shape:
            values, parts = np.broadcast_arrays(values, parts)
        made = cls(values, basis_of((source,)), parts[None], flags)
        made._u = parts
        return made

    @property
    def u(self) -> Array:
        """The standard uncertainty."""
        if self._u is None:
            self._u = self._per_scan(np.sqrt(self.basis.variance(self.parts)))
        return self._u

    @property
    def dof(self) -> Array:
        """The effective degrees of freedom."""
        return self._per_scan(self.basis.dof(self.parts))

    @property
    def bad(self) -> Mask:
        return ~np.isfinite(self.value + self.u)

    def expanded(self, coverage: float = DEFAULT_COVERAGE) -> Array:
        return coverage_factor(self.dof, coverage) * self.u

    def u_from(self, effect: Effect) -> Array:
        """The standard uncertainty from the random, or the systematic, sources alone."""
        chosen = np.array([source.effect == effect for source in self.basis.sources], bool)
        return self._per_scan(np.sqrt(self.basis.variance(self.parts * chosen[:, None])))

    def contributions(self) -> dict[Source, Array]:
        """Sensitivity times standard uncertainty, with its sign, for each source."""
        return {s: self._per_scan(part) for s, part in zip(self.basis.sources, self.parts, strict=True)}

    def covariance(self, other: Quantity) -> Array:
        basis, parts = align([self, other])
        return (basis.whiten(parts[0]) * basis.whiten(parts[1])).sum(axis=0)

    def correlation(self, other: Quantity) -> Array:
        return self.covariance(other) / (self.u * other.u)

    def flagged(self, word: str, scans: Mask) -> Quantity:
        """With a flag raised on these scans, which makes them `uncertain`."""
        if not some(scans):
            return self
        return Quantity(self.value, self.basis, self.parts, flagging.combine(self.flags, {word: scans}))

    def spoiled(self, word: str, scans: Mask) -> Quantity:
        """Bad on these scans, with the reason as a flag."""
        if not some(scans):
            return self
        return Quantity(np.where(scans, np.nan, self.value), self.basis, self.parts, self.flags).flagged(
            word, scans
        )

    def checked(self) -> Quantity:
        """NaN wherever the value or its uncertainty is not finite; `undefined` if no flag says why."""
        if every(np.isfinite(self.value + self.u)):
            return self
        unexplained = bad = self.bad
        for word, scans in self.flags.items():
            if flagging.casts_doubt(word):
                unexplained = unexplained & ~scans
        cleaned = Quantity(np.where(bad, np.nan, self.value), self.basis, self.parts, self.flags)
        return cleaned.flagged("undefined", unexplained)

    def chain(self, value: Array, slope: Array | float) -> Quantity:
        """f(self), from f's value and derivative."""
        parts = self.parts * slope if self.basis.sources else _NO_PARTS
        return Quantity(value, self.basis, parts, self.flags)

    def _per_scan(self, array: Array) -> Array:
        return array if array.shape == self.value.shape else np.broadcast_to(array, self.value.shape)

    def __add__(self, other: Operand) -> Quantity:
        if isinstance(other, Quantity):
            return _join(self.value + other.value, self, self.parts, other, other.parts)
        return Quantity(self.value + other, self.basis, self.parts, self.flags)

    __radd__ = __add__

    def __sub__(self, other: Operand) -> Quantity:
        if isinstance(other, Quantity):
            return _join(self.value - other.value, self, self.parts, other, -other.parts)
        return Quantity(self.value - other, self.basis, self.parts, self.flags)

    def __rsub__(self, other: Array | float) -> Quantity:
        return Quantity(other - self.value, self.basis, -self.parts, self.flags)

    def __neg__(self) -> Quantity:
        return Quantity(-self.value, self.basis, -self.parts, self.flags)

    def __abs__(self) -> Quantity:
        return self.chain(np.abs(self.value), np.copysign(1.0, self.value))

    def __mul__(self, other: Operand) -> Quantity:
        if isinstance(other, Quantity):
            value = self.value * other.value
            return _join(value, self, self.parts * other.value, other, other.parts * self.value)
        return self.chain(self.value * other, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Quantity:
        if isinstance(other, Quantity):
            value = self.value / other.value
            return _join(value, self, self.parts / other.value, other, other.parts * (-value / other.value))
        return Quantity(self.value / other, self.basis, self.parts / other, self.flags)

    def __rtruediv__(self, other: Array | float) -> Quantity:
        value = other / self.value
        return self.chain(value, -value / self.value)

    def __pow__(self, other: Operand) -> Quantity:
        power = other if isinstance(other, Quantity) else Quantity.exact(other)
        # IEEE has NaN⁰ = 1 and 1^NaN = 1, which would turn a bad input into a good result.
        value = np.where(np.isnan(self.value + power.value), np.nan, self.value**power.value)
        by_base = np.where(power.value == 0, 0.0, power.value * self.value ** (power.value - 1))
        by_power = value * np.log(self.value) if power.basis.sources else 0.0
        return _join(value, self, self.parts * by_base, power, power.parts * by_power)

    def __rpow__(self, other: Array | float) -> Quantity:
        return Quantity.exact(other) ** self

    def __repr__(self) -> str:
        return f"Quantity(value={self.value}, u={self.u})"


Operand = Quantity | Array | float


def _join(value: Array, a: Quantity, from_a: Array, b: Quantity, from_b: Array) -> Quantity:
    flags = flagging.combine(a.flags, b.flags) if b.flags else a.flags
    if not b.basis.sources:
        return Quantity(value, a.basis, from_a, flags)
    if not a.basis.sources:
        return Quantity(value, b.basis, from_b, flags)
    if a.basis is b.basis:
        return Quantity(value, a.basis, from_a + from_b, flags)
    basis, rows = union(a.basis, b.basis)
    parts = zeros_for((len(basis.sources), len(value)), from_a, from_b)
    parts[: len(from_a)] = from_a
    if isinstance(rows, slice) and rows.start == len(from_a):
        parts[rows] = from_b
    else:
        parts[rows] += from_b
    return Quantity(value, basis, parts, flags)


def chain(value: Array, *terms: tuple[Quantity, Array | float]) -> Quantity:
    """f(x, y, ...), from f's value and each argument with the partial derivative by it."""
    result = Quantity(value)
    for argument, slope in terms:
        result = _join(value, result, result.parts, argument, argument.parts * slope)
    return result


def align(quantities: Sequence[Quantity]) -> tuple[Basis, Array]:
    """A common basis, and the contributions on it, indexed by quantity, source and scan."""
    basis, places = _NO_SOURCES, []
    for quantity in quantities:
        basis, rows = union(basis, quantity.basis)
        places.append(rows)
    scans = max(len(quantity.value) for quantity in quantities)
    parts = zeros_for((len(quantities), len(basis.sources), scans), *(each.parts for each in quantities))
    for i, quantity in enumerate(quantities):
        parts[i, places[i]] = quantity.parts
    return basis, parts


def where(condition: Mask, chosen: Quantity, otherwise: Quantity) -> Quantity:
    """One quantity or the other on each scan. The one not taken may be bad there, and leaves no flag."""
    basis, parts = align([chosen, otherwise])
    flags = flagging.combine(
        flagging.restrict(chosen.flags, condition), flagging.restrict(otherwise.flags, ~condition)
    )
    value = np.where(condition, chosen.value, otherwise.value)
    return Quantity(value, basis, np.where(condition, parts[0], parts[1]), flags)


class Constant(Quantity):
    """A constant of a rig: in SI like any quantity, with the unit that the rig file gave it in."""

    __slots__ = ("unit",)

    def __init__(self, quantity: Quantity, unit: Unit) -> None:
        super().__init__(quantity.value, quantity.basis, quantity.parts)
        self.unit = unit
