"""The [points] section."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from ..fusion import Unit
from .amounts import amount_in
from .errors import RigKeyError, check_published
from .schema import Period, Table, flatten


class PointsTable(Table):
    values: list[str] = Field([], max_length=1000)
    duration: Period | None = None
    tolerance: dict[str, Any] = Field({})


@dataclass(frozen=True)
class PointSettings:
    values: tuple[str, ...] = ()
    duration: float | None = None
    tolerance: Mapping[str, float] = field(default_factory=dict)  # in each value's published unit


def build_points(table: PointsTable, units: Mapping[str, Unit]) -> PointSettings:
    given, tolerance = flatten(table.tolerance), {}
    for key, names in (("values", table.values), ("tolerance", given)):
        for name in names:
            check_published(f"points.{key}", name, units)
    for name, amount in given.items():
        try:
            tolerance[name] = abs(amount_in(amount, units[name], difference=True))
        except ValueError as error:
            raise RigKeyError(f"points.tolerance.{name}", str(error)) from None
    return PointSettings(tuple(dict.fromkeys(table.values)), table.duration, tolerance)
