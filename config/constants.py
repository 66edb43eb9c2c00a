"""Constants: values that hold for every scan, with the correlations between them."""

import math
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..fusion import Quantity, Source, Unit
from ..fusion.arrays import Array
from ..fusion.uncertainty.quantity import Constant
from ..fusion.uncertainty.sources import square_root
from ..fusion.units import NONE
from .errors import RigKeyError, quoted, suggestion
from .schema import UnitText
from .uncertainty import Uncertain

MAX_READINGS = 100_000
MAX_CORRELATED = 100  # sources in one group

Sizes = dict[Source, float]  # standard uncertainties, in the constant's unit
Pairs = dict[tuple[Source, Source], float]


class ConstantTable(Uncertain):
    value: float | None = None
    unit: UnitText = Unit.si(NONE)
    readings: list[Annotated[float, Field(gt=-1e150, lt=1e150)]] | None = Field(None, max_length=MAX_READINGS)
    paired: str | None = None
    correlation: dict[str, Annotated[float, Field(ge=-1, le=1)]] = Field({})

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.value is None) == (self.readings is None):
            raise ValueError("needs a value, or the readings whose mean it is, and not both")
        if self.readings is not None and len(self.readings) < 2:
            raise ValueError("needs at least two readings, to have a scatter")
        if self.paired is not None and self.readings is None:
            raise ValueError("paired goes with readings")
        return self

    @property
    def estimate(self) -> float:
        return statistics.fmean(self.readings or ()) if self.value is None else self.value

    def sizes(self, name: str) -> Sizes:
        """Its sources, with that of the readings last. A gain error has the value's sign, as on a channel."""
        components = self.components(f"constants.{name}", name, None, channel=False)
        sizes = {each.source: each.fixed + each.relative * self.estimate for each in components}
        if self.readings:
            if any(entry.name == "readings" for entry in self.uncertainty):
                raise RigKeyError(f"constants.{name}.uncertainty", '"readings" already names their scatter')
            count = len(self.readings)
            sizes[Source(f"{name}.readings", dof=count - 1, distribution="t")] = math.sqrt(
                _deviations(self) @ _deviations(self) / (count * (count - 1))
            )
        return sizes


def build_constants(tables: Mapping[str, ConstantTable]) -> dict[str, Constant]:
    sizes = {name: table.sizes(name) for name, table in tables.items()}
    owners = {source: name for name in sizes for source in sizes[name]}
    pairs = dict(_paired(tables, sizes))
    for (first, second), r in _stated(tables, sizes):
        if (first, second) in pairs or (second, first) in pairs:
            raise RigKeyError(
                f"constants.{owners[first]}.correlation.{owners[second]}",
                "their paired readings already give this correlation",
            )
        pairs[first, second] = r
    joined: dict[Source, Source] = {}
    for group in _groups(pairs, owners):
        joined |= _correlated(group, pairs, owners)

    constants = {}
    for name, table in tables.items():
        quantity = Quantity.exact(table.unit.to_si(table.estimate))
        for source, u in sizes[name].items():
            quantity += Quantity.measured(0.0, 1.0, joined.get(source, source)) * (u * table.unit.factor)
        constants[name] = Constant(quantity, table.unit)
    return constants


def _deviations(table: ConstantTable) -> Array:
    readings = np.array(table.readings)
    readings -= readings[0]
    return readings - readings.mean()


def _too_many(key: str) -> RigKeyError:
    return RigKeyError(key, f"at most {MAX_CORRELATED} sources may be correlated with one another")


def _paired(
    tables: Mapping[str, ConstantTable], sizes: Mapping[str, Sizes]
) -> Iterator[tuple[tuple[Source, Source], float]]:
    """The correlations of the means of readings that were taken together (GUM 5.2.3)."""
    sets: dict[str, list[str]] = {}
    for name, table in tables.items():
        if table.paired is not None:
            sets.setdefault(table.paired, []).append(name)
    for label, names in sets.items():
        key = f"constants.{names[-1]}.paired"
        if len(names) == 1:
            others = [other for other in sets if other != label]
            raise RigKeyError(key, f'no other constant has paired = "{label}".{suggestion(label, others)}')
        if len(names) > MAX_CORRELATED:
            raise _too_many(key)
        deviations = {name: _deviations(tables[name]) for name in names}
        for a, b in combinations(names, 2):
            x, y = deviations[a], deviations[b]
            if len(x) != len(y):
                raise RigKeyError(
                    f"constants.{b}.readings", f'has {len(y)} readings, and "{a}", its pair, has {len(x)}'
                )
            norms = np.linalg.norm(x) * np.linalg.norm(y)
            r = float(np.clip(x @ y / norms, -1, 1)) if norms else 0.0
            yield ([*sizes[a]][-1], [*sizes[b]][-1]), r


def _stated(
    tables: Mapping[str, ConstantTable], sizes: Mapping[str, Sizes]
) -> Iterator[tuple[tuple[Source, Source], float]]:
    """A correlation between two constants, spread over their sources in proportion to their sizes."""
    seen: set[tuple[str, str]] = set()
    for name, table in tables.items():
        for other, r in table.correlation.items():
            key = f"constants.{name}.correlation.{other}"
            if other not in tables or other == name:
                hint = suggestion(other, (each for each in tables if each != name))
                raise RigKeyError(key, f'"{other}" is not another constant.{hint}')
            if tables[other].correlation.get(name, r) != r:
                raise RigKeyError(key, f'is {r}, but {tables[other].correlation[name]} under "{other}"')
            totals = {each: math.hypot(*sizes[each].values()) for each in (name, other)}
            for each in (each for each, u in totals.items() if not u):
                raise RigKeyError(key, f'"{each}" has no uncertainty to be correlated')
            if r and (other, name) not in seen:
                seen.add((name, other))
                for (a, u_a), (b, u_b) in product(sizes[name].items(), sizes[other].items()):
                    yield (a, b), r * (u_a / totals[name]) * (u_b / totals[other])


def _groups(pairs: Pairs, owners: Mapping[Source, str]) -> list[list[Source]]:
    """The sets of sources that correlations link, directly or not."""
    groups: dict[Source, list[Source]] = {}
    for a, b in pairs:
        first, second = groups.setdefault(a, [a]), groups.setdefault(b, [b])
        if first is not second:
            first += second
            if len(first) > MAX_CORRELATED:
                raise _too_many(f"constants.{owners[a]}.correlation")
            groups |= dict.fromkeys(second, first)
    return list({id(group): group for group in groups.values()}.values())


def _correlated(group: list[Source], pairs: Pairs, owners: Mapping[Source, str]) -> dict[Source, Source]:
    """Each source of a group, as it is with its correlations."""
    names = list(dict.fromkeys(owners[source] for source in group))
    key = f"constants.{names[0]}.correlation"
    if len({source.dof for source in group}) > 1:
        raise RigKeyError(
            key,
            f"the correlated sources of {quoted(names)} differ in their degrees of freedom, which leaves "
            "those of a result undefined. Give them the same dof, or make the part they share a constant",
        )
    matrix = np.eye(len(group))
    for (i, a), (j, b) in combinations(enumerate(group), 2):
        matrix[i, j] = matrix[j, i] = pairs.get((a, b), pairs.get((b, a), 0.0))
    try:
        square_root(matrix)
    except ValueError:
        raise RigKeyError(
            key,
            f"the correlations between {quoted(names)} cannot all hold: "
            "their matrix is not positive semidefinite",
        ) from None
    return {
        source: replace(
            source,
            ensemble=min(each.name for each in group),
            correlations=tuple(
                (b.name, float(r)) for b, r in zip(group, row, strict=True) if r and b != source
            ),
        )
        for source, row in zip(group, matrix, strict=True)
    }
