"""The [influxdb] section."""

from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..endpoints import socket_of, split_url
from ..schema import FilePath, Period, Seconds
from .base import ClientTable, Label, has_secret, secret_from


def _server(value: object) -> str:
    parts = split_url(value, ("http", "https"))
    socket_of(parts, 80)
    return parts.geturl().rstrip("/")


class InfluxTable(ClientTable):
    url: Annotated[str, PlainValidator(_server)]
    database: Label | None = None
    retention_policy: Label | None = None
    org: Label | None = None
    bucket: Label | None = None
    token_env: str | None = None
    token_file: FilePath | None = None
    flush_period: Seconds = 1.0
    period: Period | None = None
    gzip: bool = False

    @property
    def secure(self) -> bool:
        return self.url.startswith("https")

    def token(self) -> str | None:
        return secret_from("influxdb.token", self.token_env, self.token_file)

    @model_validator(mode="after")
    def _names_one_api(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("needs either database (the 1.x API) or bucket (the version 2 API)")
        if (has_secret(self, "token") or self.org) and self.database:
            raise ValueError("org, token_env and token_file belong with bucket, not with database")
        if self.bucket and (self.retention_policy or self.username):
            raise ValueError("retention_policy and username belong with database, not with bucket")
        self.check_credentials(self.secure, "https")
        return self


SECTION = InfluxTable
