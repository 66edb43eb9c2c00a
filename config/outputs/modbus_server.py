"""The [modbus_server] section."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, field_validator

from ...fusion import Plan
from ..devices.modbus import Order
from ..errors import RigKeyError, suggestion
from ..schema import flatten
from .listening import RawServerTable

SEQ_WIDTH = 2
# What stands at a value's address: name, type, and offset in registers.
FIELDS = (("value", "float32", 0), ("expanded", "float32", 2), ("quality", "uint16", 4), ("age", "uint16", 5))
WIDTH = 6


class ModbusServerTable(RawServerTable):
    values: dict[str, Annotated[int, Field(ge=SEQ_WIDTH, le=65536 - WIDTH)]] = Field(min_length=1)
    order: Order = "ABCD"

    @field_validator("values", mode="before")
    @classmethod
    def _names_may_be_unquoted(cls, values: Any) -> Any:
        return flatten(values) if isinstance(values, dict) else values

    def check(self, plan: Plan) -> None:
        published = plan.units
        for name in self.values:
            if name not in published:
                message = f'"{name}" is not a channel or an output of a model.{suggestion(name, published)}'
                raise RigKeyError("modbus_server.values", message)
        for (first, start), (second, address) in pairwise(
            sorted(self.values.items(), key=lambda each: each[1])
        ):
            if address < start + WIDTH:
                raise RigKeyError(
                    "modbus_server.values",
                    f'"{second}" at {address} overlaps "{first}", which takes {start} to {start + WIDTH - 1}',
                )


SECTION = ModbusServerTable
