"""The [mqtt] section."""

from typing import Annotated

from pydantic import PlainValidator

from ..endpoints import Socket, socket_of, split_url
from ..schema import Period
from .base import OutputTable


def _broker(value: object) -> Socket:
    parts = split_url(value, ("mqtt",))
    if parts.path.strip("/"):
        raise ValueError("takes no path after the host and port")
    return socket_of(parts, 1883)


class MqttTable(OutputTable):
    url: Annotated[Socket, PlainValidator(_broker)]
    value_period: Period = 1.0


SECTION = MqttTable
