"""The keys of an ASCII instrument and its channels."""

import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ..channels import ChannelTable
from ..errors import RigKeyError, quoted
from ..schema import string
from .base import DeviceTable, PolledTable


def _pattern(value: object) -> re.Pattern[str]:
    try:
        return re.compile(string(value))
    except (re.error, RecursionError, OverflowError) as error:
        hint = ". Name a group with (?P<NAME>...)" if "unknown extension ?<" in str(error) else ""
        raise ValueError(f"is not a regular expression: {error}{hint}") from None


def _bytes(value: object) -> bytes:
    text = string(value)
    if not text:
        raise ValueError("cannot be empty")
    if re.search(r"\\[rn]$", text):
        raise ValueError('ends in a backslash and a letter. Use double quotes, as in "READ\\r"')
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        raise ValueError("may hold only characters up to \\u00FF, each sent as one byte") from None


Bytes = Annotated[bytes, PlainValidator(_bytes)]

_OF_REQUESTS = PolledTable.model_fields.keys() - DeviceTable.model_fields.keys()


class LineChannel(ChannelTable):
    field: str


class LineDevice(PolledTable):
    CHANNEL: ClassVar[type[ChannelTable]] = LineChannel

    reply: Annotated[re.Pattern[str], PlainValidator(_pattern)]
    request: Bytes | None = None  # without one, the instrument streams
    terminator: Bytes | None = None  # without one, CR, LF or both
    decimal: Literal[".", ","] = "."
    max_line: int = Field(1024, ge=8, le=65536)

    @model_validator(mode="after")
    def _a_stream_has_no_requests(self) -> Self:
        if self.request is None and (keys := self.model_fields_set & _OF_REQUESTS):
            raise ValueError(f"{min(keys)} is for an instrument that has a request")
        return self

    def check(self, name: str, channels: Mapping[str, LineChannel]) -> None:
        for channel, table in channels.items():
            if table.field not in self.reply.groupindex:
                fields = quoted(self.reply.groupindex) or "none; name one as in (?P<level>\\S+)"
                raise RigKeyError(
                    f"channels.{channel}.field",
                    f'"{table.field}" is not a named group of devices.{name}.reply, which has {fields}',
                )

    def shares_link_with(self, other: DeviceTable) -> bool:
        return (
            isinstance(other, LineDevice)
            and None not in (self.request, other.request)
            and self.terminator == other.terminator
        )


DEVICE = LineDevice
