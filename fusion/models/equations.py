"""A list of equations such as "feed = top + bottom", with their unknowns, for the models that solve them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Source, basis_of
from ..units import Unit
from .base import Keys
from .expressions import Term, parse
from .levels import clash

MAX_EQUATIONS, MAX_NAMES = 32, 64
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_AMOUNT = re.compile(r"\s*[-+]?[\d.,]++(?:[eE][-+]?\d++)?+\s*+([^/].*)")  # but not the unit 1/s
_EXAMPLE = 'as in { v = { unit = "m/s", guess = 2 } }'


@dataclass(frozen=True)
class Unknown:
    unit: Unit
    guess: float  # in SI


def read_unknowns(keys: Keys, guessed: bool) -> dict[str, Unknown]:
    """Each is a table, or for short "2 m/s", a plain number, or, if it need not be `guessed`, a unit."""
    table = keys.value("unknowns")
    if not isinstance(table, dict) or not 1 <= len(table) <= MAX_EQUATIONS:
        raise keys.error("unknowns", f"must be a table of 1 to {MAX_EQUATIONS} names, {_EXAMPLE}")
    unknowns = {}
    for name, stated in table.items():
        key = f"unknowns.{name}"
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name):
            raise keys.error(key, "a name has letters, digits and _, and does not start with a digit")
        if keys.defines(name):
            raise keys.error(key, "is also a channel, a constant or a model. Give it a name of its own")
        if isinstance(stated, str) and (amount := _AMOUNT.fullmatch(stated)):
            unit = keys.unit(key, amount[1])
            unknowns[name] = Unknown(unit, keys.parse_amount(key, stated, unit.dimension))
            continue
        if not isinstance(stated, dict):
            stated = {"unit": stated} if isinstance(stated, str) else {"guess": stated}
        for other in stated.keys() - {"unit", "guess"}:
            raise keys.error(f"{key}.{other}", f"is not a key of an unknown. Give unit and guess, {_EXAMPLE}")
        text, guess = stated.get("unit", "1"), stated.get("guess", None if guessed else 1)
        if not (isinstance(text, str) and isinstance(guess, int | float) and abs(guess) < 1e150):
            raise keys.error(key, f"needs a unit and a number as its first guess, {_EXAMPLE}")
        unit = keys.unit(key, text)
        unknowns[name] = Unknown(unit, unit.to_si(float(guess)))
    return unknowns


class Equations:
    """`names` has the `inputs` and then the `unknowns`. Arrays run over scans first."""

    def __init__(self, keys: Keys, key: str, unknowns: Mapping[str, Unknown]) -> None:
        texts = keys.value(key)
        if not isinstance(texts, list) or not 1 <= len(texts) <= MAX_EQUATIONS:
            raise keys.error(key, f'must be a list of 1 to {MAX_EQUATIONS} equations, as in ["a = b + c"]')
        own = {name: unknown.unit for name, unknown in unknowns.items()}
        self.terms = [_residual(keys, key, text, own) for text in texts]
        # Each learns which names its equation asks for.
        used = [defaultdict[str, Quantity](lambda: Quantity.exact(1.0)) for _ in self.terms]
        with np.errstate(all="ignore"):
            for term, asked in zip(self.terms, used, strict=True):
                term.evaluate(asked)
        names = dict.fromkeys(name for asked in used for name in asked if name not in unknowns)
        self.inputs = [found for name in names if (found := keys.find(key, name))]
        self.unknowns = unknowns
        self.names = [*names, *unknowns]
        if len(self.names) > MAX_NAMES:
            raise keys.error(key, f"have {len(self.names)} names, and at most {MAX_NAMES} are allowed")
        self.pattern = np.array([[name in asked for name in self.names] for asked in used], bool)
        for text, row in zip(texts, self.pattern, strict=True):
            if not row.any():
                raise keys.error(key, f'"{text}" has no name in it')
        self.guesses = np.array([unknown.guess for unknown in unknowns.values()])
        self._basis = basis_of(tuple(Source(name) for name in self.names))
        self._seeds = np.eye(len(self.names))[:, :, None]
        self.linear = self._refuse_the_undetermined(keys, key, texts)

    def residuals(self, quantities: Mapping[str, Quantity]) -> list[Quantity]:
        """Each left side less its right side."""
        return [term.evaluate(quantities) for term in self.terms]

    def linearised(self, values: Array, first: int = 0) -> tuple[Array, Array]:
        """The residuals by scan and equation, and their derivatives by the names from `first` on."""
        point = {
            name: Quantity(column) if i < first else Quantity(column, self._basis, self._seeds[i])
            for i, (name, column) in enumerate(zip(self.names, values.T, strict=True))
        }
        residuals = np.empty((len(values), len(self.terms)))
        jacobian = np.zeros((*residuals.shape, len(self.names) - first))
        for i, residual in enumerate(self.residuals(point)):
            residuals[:, i] = residual.value
            if residual.basis.sources:
                # An infinite slope by one name must not spoil those by names that are not there.
                jacobian[:, i] = np.where(self.pattern[i, first:], residual.parts[first:].T, 0.0)
        return residuals, jacobian

    def _refuse_the_undetermined(self, keys: Keys, key: str, texts: Sequence[str]) -> bool:
        """Also gives whether the equations are linear."""
        rng = np.random.default_rng(0)
        points = rng.uniform(1, 2, (16, len(self.names))) * 10.0 ** rng.integers(-1, 2, (16, 1))
        with np.errstate(all="ignore"):
            jacobians = self.linearised(points)[1]
            # Some bend only far from these numbers, as exp(-20000 / t) does.
            far = self.linearised(points * np.logspace(-12, 12, 16)[:, None])[1]
        sound = [j for j in jacobians if np.isfinite(j).all() and ((j != 0) == self.pattern).all()]
        plain = not any(re.search(r"\b(?:abs|min|max|where)\s*\(", text) for text in texts)
        linear = plain and bool(np.allclose([jacobians, far], jacobians[0], rtol=1e-12, atol=0))
        if not self.unknowns:
            return linear
        # Where these arbitrary numbers suit no equation, only which name is in which equation counts.
        tried = [jacobians[0]] if linear else sound or [self.pattern * rng.uniform(1, 2, self.pattern.shape)]
        found = np.any([_determined(j[:, len(self.inputs) :]) for j in tried], axis=0)
        if lost := [f'"{name}"' for name, known in zip(self.unknowns, found, strict=True) if not known]:
            raise keys.error(
                "unknowns",
                f"the {key} cannot determine {', '.join(lost)}. Add one, or measure one more value",
            )
        return linear


def _determined(jacobian: Array) -> Array:
    for axis in (1, 0, 1, 0):
        norms = np.linalg.norm(jacobian, axis=axis, keepdims=True)
        jacobian = jacobian / np.where(norms > 0, norms, 1.0)
    return np.diag(np.linalg.pinv(jacobian, rcond=1e-11) @ jacobian) > 1 - 1e-6


def _residual(keys: Keys, key: str, text: object, own: Mapping[str, Unit]) -> Term:
    sides = _EQUALS.split(text) if isinstance(text, str) else []
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise keys.error(key, f'"{str(text)[:80]}" is not an equation with one =, such as "a = b + c"')
    left = parse(sides[0], keys, key, own)
    right = parse(sides[1], keys, key, own, wanted=left.dimension)
    if left.dimension != right.dimension:
        left = parse(sides[0], keys, key, own, wanted=right.dimension)
    if left.dimension != right.dimension and 0 not in (left.number, right.number):
        raise keys.error(key, f'"{text}" has {left.dimension} on its left and {right.dimension} on its right')
    if clash([left.level, right.level]):
        keys.doubt(f'"{text}" sets gauge pressure against absolute. Write absolute(p) or gauge(p) for one')
    return Term(lambda known: left.evaluate(known) - right.evaluate(known), left.dimension)
