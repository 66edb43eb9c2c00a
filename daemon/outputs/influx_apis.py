"""InfluxDB's two write APIs, behind one call."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import aiohttp

from ...config.outputs.base import secret
from ...config.outputs.influxdb import InfluxTable


@dataclass(frozen=True)
class Reply:
    status: int
    text: str = ""


Write = Callable[[bytes], Awaitable[Reply]]


def connect(table: InfluxTable) -> AbstractAsyncContextManager[Write]:
    """The write call raises aiohttp.ClientError, OSError or TimeoutError if no reply comes."""
    return _version_1(table) if table.database else _version_2(table)


@asynccontextmanager
async def _version_1(table: InfluxTable) -> AsyncIterator[Write]:
    query = {"db": table.database or ""} | ({"rp": table.retention_policy} if table.retention_policy else {})
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(table.timeout)) as session:

        async def write(lines: bytes) -> Reply:
            async with session.post(
                f"{table.url}/write", params=query, data=lines, allow_redirects=False
            ) as reply:
                return Reply(reply.status, (await reply.content.read(4096)).decode(errors="replace"))

        yield write


@asynccontextmanager
async def _version_2(table: InfluxTable) -> AsyncIterator[Write]:
    # Imported here: it takes a second and some 25 MB, which users of the 1.x API need not pay.
    client_type: Any = import_module("influxdb_client.client.influxdb_client_async").InfluxDBClientAsync
    from influxdb_client.rest import ApiException

    token = secret("influxdb.token_env", table.token_env)
    async with client_type(table.url, token, table.org or "-", timeout=round(table.timeout * 1000)) as client:
        api = client.write_api()

        async def write(lines: bytes) -> Reply:
            try:
                return Reply(204 if await api.write(table.bucket, record=lines) else 200)
            except ApiException as error:
                body = error.body or b""
                return Reply(
                    error.status or 0, body.decode(errors="replace") if isinstance(body, bytes) else body
                )

        yield write
