"""The key `status`, by which a channel takes its quality from another."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ..fusion.diagnostics import Status
from .schema import Table

Bits = Annotated[list[Annotated[int, Field(ge=0, le=52)]], Field(max_length=53)]
Codes = Annotated[list[Annotated[int, Field(ge=-(2**53), le=2**53)]], Field(max_length=64)]


class StatusTable(Table):
    channel: str
    bad_bits: Bits = Field([])
    uncertain_bits: Bits = Field([])
    good_bits: Bits = Field([])
    good_values: Codes = Field([])
    uncertain_values: Codes = Field([])
    bad_values: Codes = Field([])

    @model_validator(mode="after")
    def _says_one_thing_of_each(self) -> Self:
        bits = (self.bad_bits, self.uncertain_bits, self.good_bits)
        values = (self.good_values, self.uncertain_values, self.bad_values)
        if not any(bits + values):
            raise ValueError("needs a rule, such as bad_bits = [3] or good_values = [0]")
        for what, lists in (("bit", bits), ("value", values)):
            named = [item for each in lists for item in set(each)]
            if twice := [item for item in named if named.count(item) > 1]:
                raise ValueError(f"has {what} {twice[0]} in two lists. Keep it in one")
        return self

    def build(self) -> Status:
        bits = (self.bad_bits, self.uncertain_bits, self.good_bits)
        bad, uncertain, good = (sum(1 << bit for bit in set(each)) for each in bits)
        values = map(tuple, (self.good_values, self.uncertain_values, self.bad_values))
        return Status(self.channel, bad, uncertain, good, *values)


def _one_or_several(value: object) -> object:
    if not isinstance(value, dict | list):
        raise ValueError(
            'must be a table like { channel = "level_status", bad_bits = [3] }, or a list of them'
        )
    return [value] if isinstance(value, dict) else value


Statuses = Annotated[list[StatusTable], BeforeValidator(_one_or_several), Field(max_length=8)]
