"""The [influxdb] section."""

from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from ..endpoints import socket_of, split_url
from ..schema import Period, Seconds
from .base import OutputTable


def _server(value: object) -> str:
    parts = split_url(value, ("http", "https"))
    socket_of(parts, 80)
    return parts.geturl().rstrip("/")


class InfluxTable(OutputTable):
    url: Annotated[str, PlainValidator(_server)]
    database: str | None = Field(None, min_length=1)
    retention_policy: str | None = None
    org: str | None = None
    bucket: str | None = Field(None, min_length=1)
    token_env: str | None = None
    timeout: Period = 10.0
    flush_period: Seconds = 1.0

    @model_validator(mode="after")
    def _names_one_api(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("needs either database (the 1.x API) or bucket (the version 2 API)")
        if self.database and (self.org or self.token_env):
            raise ValueError("org and token_env belong with bucket, not with database")
        if self.bucket and self.retention_policy:
            raise ValueError("retention_policy belongs with database, not with bucket")
        return self


SECTION = InfluxTable
