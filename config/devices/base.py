"""The keys that every device has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import ValidationInfo, field_validator

from ..channels import ChannelTable
from ..endpoints import Url, parse_url
from ..schema import Period, Table, folder


class DeviceTable(Table):
    CHANNEL: ClassVar[type[ChannelTable]]  # the keys of this driver's channels
    SCHEMES: ClassVar[tuple[str, ...]] = ("serial", "tcp")
    DEFAULT_PORT: ClassVar[int | None] = None

    driver: str
    url: Url
    timeout: Period = 1.0
    period: Period | None = None
    max_age: Period | None = None

    @field_validator("url", mode="plain")
    @classmethod
    def _parse_url(cls, value: object, info: ValidationInfo) -> Url:
        return parse_url(value, cls.SCHEMES, folder(info), cls.DEFAULT_PORT)

    def reading_period(self, scan_period: float) -> float:
        """The time between this device's readings."""
        return max(self.period or 0.0, scan_period)

    def check(self, name: str, channels: Mapping[str, Any]) -> None:
        """Raise RigKeyError if the device's channels do not fit it."""

    def shares_link_with(self, other: DeviceTable) -> bool:
        """Whether both can take turns on one port or connection."""
        return False
