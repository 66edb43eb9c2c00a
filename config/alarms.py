"""An [alarms.NAME] table, and the alarm that it makes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from ..fusion import Unit
from .amounts import amount_in
from .errors import RigKeyError, check_published
from .schema import Seconds, Table

Severity = Literal["info", "warning", "critical"]
SEVERITIES = get_args(Severity)


class AlarmTable(Table):
    value: str | None = None
    above: Any = None
    below: Any = None
    deadband: Any = None
    when: Literal["value", "possible", "certain"] = "value"
    quality: Literal["bad", "uncertain"] | None = None
    health: Literal["scanning", "devices", "outputs", "journal", "reload", "any"] | None = None
    delay: Seconds = 0.0
    clear_delay: Seconds = 0.0
    severity: Severity = "warning"
    description: str = Field("", max_length=200)

    @model_validator(mode="after")
    def _watches_one_thing(self) -> Self:
        given = self.model_fields_set
        limited = given & {"above", "below"}
        if self.health:
            if stray := given & {"value", "above", "below", "quality"}:
                raise ValueError(f"has both health and {min(stray)}. Give each its own alarm")
        elif not (self.value and (limited or self.quality)):
            raise ValueError('needs a value with above, below or quality; or else health = "any"')
        if not limited and (stray := given & {"deadband", "when"}):
            raise ValueError(f"{min(stray)} needs above or below beside it")
        return self


@dataclass(frozen=True)
class Alarm:
    """Its numbers are in the value's published unit."""

    name: str
    table: AlarmTable
    above: float = math.inf
    below: float = -math.inf
    deadband: float = 0.0


def build_alarm(name: str, table: AlarmTable, units: Mapping[str, Unit]) -> Alarm:
    key = f"alarms.{name}"
    if table.value is None:
        return Alarm(name, table)
    check_published(f"{key}.value", table.value, units)
    numbers = {}
    for field in table.model_fields_set & {"above", "below", "deadband"}:
        try:
            numbers[field] = amount_in(getattr(table, field), units[table.value], field == "deadband")
        except ValueError as error:
            raise RigKeyError(f"{key}.{field}", str(error)) from None
    alarm = Alarm(name, table, **numbers)
    if alarm.deadband < 0:
        raise RigKeyError(f"{key}.deadband", "cannot be negative")
    if alarm.below + alarm.deadband >= alarm.above - alarm.deadband:
        raise RigKeyError(key, "could never clear: below must be under above, by more than two deadbands")
    return alarm
