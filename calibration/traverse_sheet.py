"""The sheet of a Pitot traverse: a row says which point it is, and has one or more readings of Δp."""

import math
import re
from collections.abc import Mapping

from ..config.errors import FieldError
from ..config.units import parse_unit
from ..fusion.pitot.traverse import CENTRE, Point
from ..records.tables import SmallTable
from ..records.tables.columns import fold

MAX_TRAVERSES = 2
TOLERANCE = 0.005  # of the diameter, between where a point was and where the rule has it
LARGEST_DP = 1e9

_DP = re.compile(r"(dp|δp|∆p|deltap|reading|leitura)[#.-]?\d*")
_CENTRE = ("centre", "center", "centro", "c")


def read_points(
    table: SmallTable, positions: Mapping[int, float], diameter: float, offset: float
) -> list[Point]:
    """Each traverse's points in order. `offset` is what the sheet's depths have in addition to y."""
    readings = _readings(table)
    named = table.find("traverse", "travessia")
    names = [""] * len(table.rows) if named is None else table.texts(named)
    found: dict[str, dict[int, list[float]]] = {}
    name = ""
    for line, stated, number, row in zip(
        table.lines, names, _numbers(table, positions, diameter, offset), readings, strict=True
    ):
        # Sheets often name a traverse on its first row only.
        name = stated.removesuffix(".0")[:40] or name
        if name not in found and len(found) == MAX_TRAVERSES:
            raise table.error(f'"{name}" is a third traverse, and a sheet has one or two', line)
        found.setdefault(name, {}).setdefault(number, []).extend(row)
    if not found:
        raise table.error("has no rows")

    points = [
        Point(name, number, position, tuple(taken.get(number, ())))
        for name, taken in found.items()
        for number, position in positions.items()
        if number != CENTRE or taken.get(number)
    ]
    if missing := [point for point in points if not point.readings]:
        listed = "; ".join(f"{p} (y/D {p.position:.3f})" for p in missing)
        count = len(positions) // 2
        error = table.error(f"has no reading for {listed}. The rule has {count} points a radius ({{points}})")
        raise FieldError("", str(error), "points")
    for point in points:
        if not 0 < point.dp < LARGEST_DP:
            raise table.error(
                f"at {point} the mean Δp is {point.dp:.4g} Pa. A traverse needs forward flow at every point"
            )
    return points


def _readings(table: SmallTable) -> list[list[float]]:
    """Each row's, in Pa."""
    columns = [i for i, column in enumerate(table.columns) if _DP.fullmatch(fold(column.name))]
    if not columns:
        raise table.error('has no column of readings. Call it "dp [Pa]", or several "dp1 [Pa]", "dp2 [Pa]"')
    values = []
    for i in columns:
        column = table.columns[i]
        if not column.unit:
            raise table.error(
                f'column "{column.text}" needs its unit, as in "{column.name} [Pa]"', table.header_line
            )
        values.append(table.numbers(i, parse_unit("Pa"), optional=True))
    return [[x for x in row if not math.isnan(x)] for row in zip(*(v.tolist() for v in values), strict=True)]


def _numbers(table: SmallTable, positions: Mapping[int, float], diameter: float, offset: float) -> list[int]:
    """Each row's point. Where it has both a number and a position, they must agree."""
    numbered = table.find("point", "ponto")
    taken_at = _positions(table, diameter, offset)
    if numbered is None and taken_at is None:
        raise table.error('needs a column "point", "y/D" or "depth [mm]" to say where each row was taken')
    # Half a millimetre at least, as depths are written in whole ones.
    tolerance = max(TOLERANCE, 0.0005 / diameter) + 1e-9
    numbers = []
    for row, line in enumerate(table.lines):
        y = taken_at[row] if taken_at else None
        if numbered is None:
            number = min(positions, key=lambda number: abs(positions[number] - (y or 0)))
        else:
            number = _number(table, table.rows[row].cells[numbered], line, len(positions) - 1)
        if y is not None and abs(y - positions[number]) > tolerance:
            error = table.error(f"the position y/D = {y:.3f} is not the rule's {positions[number]:.3f}", line)
            advice = "Check {rule}, {points}, {diameter} and {offset}"
            raise FieldError("", f"{error}. {advice}", "rule", "points", "diameter", "offset")
        numbers.append(number)
    return numbers


def _positions(table: SmallTable, diameter: float, offset: float) -> list[float] | None:
    if (column := table.find("y/D")) is not None:
        return table.numbers(column, parse_unit("1")).tolist()
    if (column := table.find("depth", "profundidade")) is None:
        return None
    if not table.columns[column].unit:
        raise table.error('the depths need their unit, as in "depth [mm]"', table.header_line)
    return ((table.numbers(column, parse_unit("m")) - offset) / diameter).tolist()


def _number(table: SmallTable, text: str, line: int, last: int) -> int:
    if fold(text) in _CENTRE:
        return CENTRE
    found = re.fullmatch(r"([0-9]{1,2})([.,]0*)?", text)
    if not found or not 1 <= int(found[1]) <= last:
        raise table.error(
            f'the point is "{text[:40]}". Number them from 1 to {last}, and call the middle one "centre"',
            line,
        )
    return int(found[1])
