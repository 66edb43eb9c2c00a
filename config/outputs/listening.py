"""The keys of the sections that open a port."""

from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, model_validator

from ..endpoints import Socket, socket_of
from ..schema import string
from .base import OutputTable


def _address(value: object) -> Socket:
    text = string(value)
    parts = urlsplit(f"//{text}")
    if parts.path or "@" in text:
        raise ValueError('must be a host and a port, as in "127.0.0.1:8080"')
    return socket_of(parts, None)


def _network(value: object) -> IPv4Network | IPv6Network:
    try:
        return ip_network(string(value))
    except ValueError:
        raise ValueError('must be an address or a network, as in "192.0.2.7" or "192.0.2.0/24"') from None


class ListeningTable(OutputTable):
    listen: Annotated[Socket, PlainValidator(_address)]
    max_clients: int = Field(64, ge=1, le=512)


class RawServerTable(ListeningTable):
    """A protocol with no way to log in, so clients are known by their address."""

    allow: list[Annotated[IPv4Network | IPv6Network, PlainValidator(_network)]] = Field([])

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        if not self.listen.loopback and not self.allow:
            raise ValueError(
                f'listens on {self.listen}, beyond loopback, so list its clients: allow = ["192.0.2.0/24"]'
            )
        return self

    def admits(self, host: str) -> bool:
        address = ip_address(host)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return any(address in network for network in self.allow) if self.allow else address.is_loopback
