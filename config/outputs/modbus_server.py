"""The [modbus_server] section."""

from collections.abc import Collection
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, field_validator

from ...fusion import Plan
from ..devices.modbus import Order
from ..errors import RigKeyError, check_published, suggestion
from ..schema import flatten
from .listening import RawServerTable

SEQ_WIDTH = 2
# What stands at a value's address: name, type, and offset in registers.
FIELDS = (("value", "float32", 0), ("expanded", "float32", 2), ("quality", "uint16", 4), ("age", "uint16", 5))
WIDTH = 6


class ModbusServerTable(RawServerTable):
    values: dict[str, Annotated[int, Field(ge=SEQ_WIDTH, le=65536 - WIDTH)]] = Field(min_length=1)
    alarms: dict[str, Annotated[int, Field(ge=SEQ_WIDTH, le=65535)]] = Field({})
    order: Order = "ABCD"

    @field_validator("values", mode="before")
    @classmethod
    def _names_may_be_unquoted(cls, values: Any) -> Any:
        return flatten(values) if isinstance(values, dict) else values

    def check(self, plan: Plan) -> None:
        published = plan.units
        for name in self.values:
            check_published("modbus_server.values", name, published)
        places = [(address, WIDTH, name, "values") for name, address in self.values.items()]
        places += [(address, 1, name, "alarms") for name, address in self.alarms.items()]
        for (start, width, first, _), (address, _, second, key) in pairwise(
            sorted(places, key=lambda each: each[0])
        ):
            if address < start + width:
                raise RigKeyError(
                    f"modbus_server.{key}",
                    f'"{second}" at {address} overlaps "{first}", which takes {start} to {start + width - 1}',
                )

    def check_alarms(self, alarms: Collection[str]) -> None:
        for name in self.alarms:
            if name not in alarms:
                raise RigKeyError(
                    "modbus_server.alarms", f'"{name}" is not an alarm.{suggestion(name, alarms)}'
                )


SECTION = ModbusServerTable
