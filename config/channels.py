"""A channel's table: how a raw reading becomes a calibrated value."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from ..fusion import Channel, Component, Polynomial
from .errors import RigKeyError, suggestion
from .schema import UNBOUNDED, Dof, Range, Table, UnitText
from .uncertainty import Uncertain


class CurveTable(Table):
    coefficients: list[float] = Field(min_length=2, max_length=16)
    covariance: list[list[float]] | None = None
    dof: Dof = math.inf
    range: Range = UNBOUNDED
    unit: UnitText | None = None


class ChannelTable(Uncertain):
    """The keys of every channel. A driver's subclass adds where on the device it is."""

    device: str | None = None
    column: str | None = None
    unit: UnitText
    scale: float = 1.0
    offset: float = 0.0
    range: Range = UNBOUNDED
    invalid: list[float] = Field([], max_length=32)
    curve: CurveTable | None = None

    @model_validator(mode="after")
    def _scale_keeps_the_reading(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be zero")
        return self


def build_channel(name: str, tables: Mapping[str, ChannelTable]) -> Channel:
    key, table = f"channels.{name}", tables[name]
    span = table.range[1] - table.range[0]
    components = table.components(key, name, span if span < math.inf else None, channel=True)
    curve = None
    if table.curve:
        stated = table.curve
        try:
            curve = Polynomial(
                f"{name}.curve", stated.coefficients, stated.covariance, stated.dof, stated.range
            )
        except ValueError as error:
            raise RigKeyError(f"{key}.curve.covariance", str(error)) from None
    return Channel(
        name=name,
        unit=(table.curve and table.curve.unit) or table.unit,
        indication_unit=table.unit,
        scale=table.scale,
        offset=table.offset,
        range=table.range,
        invalid=tuple(table.invalid),
        components=tuple(_with_reporter(component, name, tables) for component in components),
        curve=curve,
    )


def _with_reporter(component: Component, name: str, tables: Mapping[str, ChannelTable]) -> Component:
    reporter, key = component.reported_by, f"channels.{name}.u_from"
    if not reporter:
        return component
    if reporter not in tables or reporter == name:
        others = [other for other in tables if other != name]
        raise RigKeyError(key, f'"{reporter}" is not another channel.{suggestion(reporter, others)}')
    given, wanted = tables[reporter].unit, tables[name].unit
    if given.dimension != wanted.dimension:
        raise RigKeyError(key, f'"{reporter}" is in {given.text}, which cannot be converted to {wanted.text}')
    if tables[reporter].curve:
        raise RigKeyError(
            key, f'"{reporter}" carries an uncertainty, so it takes scale and offset but no curve'
        )
    return replace(component, reported_factor=given.factor / wanted.factor)
