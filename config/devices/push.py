"""The keys of values that are sent to the daemon, or typed in."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pydantic import model_validator

from ..channels import ChannelTable
from ..endpoints import Socket, Url
from ..outputs.base import has_secret
from ..outputs.web import token_from
from ..schema import FilePath
from .base import DeviceTable
from .messages import MessageDevice, TimedChannel


@dataclass(frozen=True)
class _NoPort(Socket):
    def __str__(self) -> str:
        return "the web server"


NO_PORT = Url("http", _NoPort("localhost", 0))


class PushDevice(MessageDevice):
    CHANNEL: ClassVar[type[ChannelTable]] = TimedChannel
    SCHEMES: ClassVar[tuple[str, ...]] = ("tcp",)

    url: Url = NO_PORT  # where it listens for lines
    token_env: str | None = None
    token_file: FilePath | None = None

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        guarded, address = has_secret(self, "token"), self.url.endpoint
        if guarded and self.url == NO_PORT:
            raise ValueError("its token is for lines, so it needs a url. HTTP takes the write token of [web]")
        if not guarded and isinstance(address, Socket) and not address.loopback:
            raise ValueError(
                f"listens on {address}, beyond loopback, so it needs a token: "
                'token_env = "RIGFUSE_PUSH_TOKEN", or token_file'
            )
        return self

    def token(self, name: str) -> str | None:
        return token_from(f"devices.{name}.token", self.token_env, self.token_file)

    def shares_link_with(self, other: DeviceTable) -> bool:
        return self.url == NO_PORT


DEVICE = PushDevice
