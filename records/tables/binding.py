"""Which column each channel reads, and how its cells become the channel's raw readings."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...config import Array, Rig, Unit
from ...config.units import parse_unit
from ...fusion.diagnostics import overloaded
from ...fusion.units import NONE
from .columns import Column, conversion, convert, fold, known_unit, why_unknown
from .grid import Grid

_BY_NUMBER = ' (write column = "2" to read the second)'
_NO_DIMENSION = {"1", "raw", "count", "counts", "bits", "lsb"}


@dataclass(frozen=True)
class Binding:
    column: int
    factor: float = 1.0
    offset: float = 0.0
    units: tuple[str | None, ...] = ()  # that a cell may have after its number
    codes: tuple[float, ...] = ()  # the channel's `invalid`

    def raw(self, values: Array) -> Array:
        """A code stays a code, whether the logger wrote it as it came or converted it like a reading."""
        raw = convert(values, self.factor, self.offset)
        for code in self.codes if raw is not values else ():
            raw[np.isclose(values, code, 1e-7, 0) | np.isclose(raw, code, 1e-7, 0)] = code
        return raw if raw is values else np.where(overloaded(values), values, raw)


def bind(rig: Rig, grid: Grid) -> list[Binding]:
    """In the order of the rig's channels."""
    bindings, readers = [], {}
    for name, wanted in rig.columns.items():
        index = grid.find_or_count(wanted)
        if index is None and Column.of(wanted).unit:
            index = grid.find(Column.of(wanted).name)
        if index is None:
            hint = f" for channel {name}{_BY_NUMBER * (grid.header_line == 0)}"
            raise grid.lacks(wanted, hint)
        # Channels "t" and "T" must not both take the one column that is left.
        other = readers.setdefault(index, wanted)
        if other != wanted and fold(other) == fold(wanted):
            raise grid.source.error(
                f'has one column, "{grid.columns[index].text}", for both "{other}" and "{wanted}"',
                grid.header_line,
            )
        try:
            bindings.append(_binding(rig, name, grid, index))
        except ValueError as error:
            raise grid.source.error(
                f'column "{grid.columns[index].label}" {error}', grid.header_line
            ) from None
    return bindings


def _binding(rig: Rig, name: str, grid: Grid, index: int) -> Binding:
    table, column = rig.channels[name], grid.columns[index]
    scaled = (table.scale, table.offset) != (1, 0)
    if (scaled or table.curve or table.calibration) and grid.find(f"{column.name}.quality") is not None:
        raise ValueError(
            f"holds results, which channel {name} would scale or calibrate a second time. "
            "Replay the original recording, or a file from `rigfuse export`"
        )
    codes, named = tuple(table.invalid), Column.of(rig.columns[name]).unit
    if not column.unit and not scaled and (suffix := column.suffix):
        given = known_unit(suffix)
        if given and given.dimension.actual == table.unit.dimension.actual != NONE:
            column = replace(column, unit=suffix)
        elif not given and column.text.endswith(")") and fold(rig.columns[name]) != fold(column.text):
            raise ValueError(
                f'may be in "{suffix}", which is not a known unit. '
                f'To take it as {table.unit.text}, write column = "{column.text}" in the channel'
            )
    if not column.unit and not scaled:
        column = replace(column, unit=named)
    if not column.unit:
        return Binding(index, units=() if scaled else (table.unit.text,), codes=codes)

    as_is = Binding(index, units=(column.unit,), codes=codes)
    vouched = named == column.unit or rig.columns[name] in (column.label, column.bracketed)
    settle = f'write column = "{column.label}" in the channel'
    if scaled:
        # `unit` is that after scale and offset, so only `column` can say what the raw unit is.
        if vouched or column.unit.lower() in _NO_DIMENSION:
            return as_is
        if not (named and (raw_unit := known_unit(named))):
            raise ValueError(
                f"is in {column.unit}, and channel {name} has a scale or an offset, which would be applied "
                f"to it. If the column holds raw readings, {settle}. If not, take out scale and offset"
            )
        target = raw_unit
    elif not (given := known_unit(column.unit)) and column.unit.casefold() != table.unit.text.casefold():
        return _in_an_unknown_unit(column, named, table.unit, as_is, vouched)
    elif given and vouched and _is_but_for_its_base(given, table.unit):
        return as_is
    else:
        target = table.unit
    is_uncertainty = any(other.u_from == name for other in rig.channels.values())
    try:
        factors = conversion(column.unit, target, is_uncertainty, rig.base_conditions)
    except ValueError as error:
        advice = f'. Give it unit = "{column.unit}"' * ("actual volume" in str(error))
        raise ValueError(f"{error} (the unit of channel {name} is {target.text}){advice}") from None
    return Binding(index, *factors, (column.unit,), codes)


def _is_but_for_its_base(given: Unit, unit: Unit) -> bool:
    """As sl/min is l/min, and Nm3/h is not."""
    alike = given.dimension.actual == unit.dimension and math.isclose(given.factor, unit.factor)
    return alike and bool(given.dimension.bases)


def _in_an_unknown_unit(
    column: Column, named: str | None, unit: Unit, as_is: Binding, vouched: bool
) -> Binding:
    """The channel's `column` may say what the unit is: in our words, or by repeating it."""
    written = column.unit or ""
    if named and named != written and known_unit(named):
        factor, offset = conversion(named, unit)
        return replace(as_is, factor=factor, offset=offset)
    try:
        convertible = parse_unit(written).dimension == unit.dimension != NONE
    except ValueError:
        convertible = False
    if vouched and not convertible:
        return as_is
    if convertible or "ambiguous" in why_unknown(written):
        raise ValueError(f'{why_unknown(written)} in the channel, as in column = "{column.name} [UNIT]"')
    raise ValueError(
        f'{why_unknown(written)}. To take it as {unit.text}, write column = "{column.label}" in the channel'
    )
