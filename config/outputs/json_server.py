"""The [json_server] section."""

from .listening import RawServerTable

SECTION = RawServerTable
