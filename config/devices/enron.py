"""The keys of a flow computer that speaks Enron Modbus, of its channels and of its archives."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ..channels import ChannelTable
from ..errors import RigKeyError
from ..schema import Table
from .modbus import ModbusChannel, ModbusDevice, Order

TypeName = Literal["bool", "int16", "uint16", "int32", "uint32", "float32"]
DateFormat = Literal["MMDDYY", "DDMMYY", "YYMMDD"]
TimeFormat = Literal["HHMMSS", "HHMM"]

ARCHIVE_REGISTERS = {"daily": 701, "hourly": 702}
MAX_COLUMNS = 60  # with the date and the time, as many floats as one reply holds

_TYPE_BY_THOUSAND: dict[int, TypeName] = {1: "bool", 3: "int16", 5: "int32", 7: "float32"}


class EnronChannel(ChannelTable):
    # The key is "register", which pydantic's base class already has as a method.
    number: Annotated[int, Field(alias="register", ge=0, le=65535)]
    type: TypeName | None = None
    order: Order | None = None  # without one, the device's

    @property
    def kind(self) -> TypeName:
        kind = self.type or _TYPE_BY_THOUSAND.get(self.number // 1000)
        if kind is None:
            raise ValueError(
                f"register {self.number} is not among the booleans (1001–), int16 (3001–), int32 (5001–) "
                "or float32 (7001–), so it needs a type"
            )
        return kind

    @property
    def size(self) -> int:
        """In bytes, and zero for a bit."""
        return 0 if self.kind == "bool" else int(self.kind[-2:]) // 8

    @model_validator(mode="after")
    def _is_a_value(self) -> Self:
        if self.number in ARCHIVE_REGISTERS.values():
            raise ValueError(f"register {self.number} is an archive. `rigfuse archive` reads those")
        if self.kind == "bool" and self.order:
            raise ValueError("a boolean has no byte order")
        if self.size:
            # So that a code such as 0x8000 is read with the type's sign, as on any Modbus device.
            alike = {"unit": "1", "address": 0, "type": self.kind, "invalid": self.invalid}
            self.invalid[:] = ModbusChannel.model_validate(alike).invalid
        return self


class Archive(Table):
    """A ring of records, each a date, a time and some values."""

    number: Annotated[int | None, Field(alias="register", ge=0, le=65535)] = None
    records: int = Field(ge=1, le=65535)
    first_index: int = Field(1, ge=0, le=1)
    columns: list[Annotated[str, StringConstraints(min_length=1, max_length=200)]] = Field(
        [], max_length=MAX_COLUMNS
    )
    date_format: DateFormat = "MMDDYY"
    time_format: TimeFormat = "HHMMSS"

    @property
    def indices(self) -> range:
        return range(self.first_index, self.first_index + self.records)

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        names = ["time", "index", "note", *self.columns]
        if twice := [name for name in self.columns if names.count(name) > 1]:
            raise ValueError(f'the CSV file would have two columns called "{twice[0]}"')
        return self


class EnronDevice(ModbusDevice):
    CHANNEL: ClassVar[type[ChannelTable]] = EnronChannel

    addresses_per_value: int = Field(1, ge=1, le=2)  # of a 32-bit value
    order: Order = "ABCD"
    hourly: Archive | None = None
    daily: Archive | None = None

    @property
    def archives(self) -> dict[str, tuple[int, Archive]]:
        """The register and the layout of each archive, by name."""
        stated = {"hourly": self.hourly, "daily": self.daily}
        return {
            name: (ARCHIVE_REGISTERS[name] if archive.number is None else archive.number, archive)
            for name, archive in stated.items()
            if archive
        }

    def span(self, channel: EnronChannel) -> int:
        """The number of addresses that a channel takes."""
        return self.addresses_per_value if channel.size == 4 else 1

    def check(self, name: str, channels: Mapping[str, EnronChannel]) -> None:
        registers = [register for register, _ in self.archives.values()]
        if len(set(registers)) < len(registers):
            raise RigKeyError(f"devices.{name}.daily.register", "is also the hourly archive's")
        words = {table.number: channel for channel, table in channels.items() if table.size}
        for channel, table in channels.items():
            key, last = f"channels.{channel}.register", table.number + self.span(table) - 1
            if table.size and table.number in registers:
                raise RigKeyError(key, f"{table.number} is an archive of devices.{name}")
            if last > 65535:
                raise RigKeyError(key, "runs past the end of the table")
            if last != table.number and last in words:
                raise RigKeyError(
                    key,
                    f'with two addresses a value it also takes {last}, which is where "{words[last]}" is',
                )


DEVICE = EnronDevice
