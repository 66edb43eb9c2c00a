"""Sends recorded scans to MQTT or InfluxDB again, with no cursor and beside a running daemon."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager

import aiohttp

from ..config import Rig
from ..config.outputs.influxdb import InfluxTable
from ..config.outputs.mqtt import MqttTable
from ..drivers.tls import connection_problem
from ..records.scan import Scan
from .outputs import influx_apis, mqtt_link
from .outputs.line_protocol import encode, thinned
from .publish import UndeliveredError
from .tasks import cancel

# Takes scans in order. Gives how many points the other end will never take, and the last reason.
Send = Callable[[Sequence[Scan]], Awaitable[tuple[int, str]]]


@asynccontextmanager
async def sender(rig: Rig, name: str) -> AsyncIterator[Send]:
    """Raises UndeliveredError at the first failure: whoever runs the command can try again."""
    table = rig.outputs[name]
    assert isinstance(table, MqttTable | InfluxTable)
    try:
        async with _mqtt(table, rig.name) if isinstance(table, MqttTable) else _influxdb(table) as send:
            yield send
    except (mqtt_link.BrokerError, mqtt_link.RefusedError, influx_apis.NotNowError) as error:
        raise UndeliveredError(f"{name}: {table.url}: {error}") from None
    except aiohttp.ClientResponseError:
        raise UndeliveredError(f"{name}: {table.url}: its reply is not HTTP") from None
    except (aiohttp.ClientError, OSError) as error:
        raise UndeliveredError(f"{name}: {table.url}: {connection_problem(error)}") from None


@asynccontextmanager
async def _mqtt(table: MqttTable, rig: str) -> AsyncIterator[Send]:
    topic = f"{table.prefix(rig)}/scan"
    async with mqtt_link.connection(table, mqtt_link.credentials(table)) as client:

        async def send(scans: Sequence[Scan]) -> tuple[int, str]:
            sent = [client.deliver(topic, scan.json) for scan in scans]
            try:
                for each in sent:
                    await each
            except mqtt_link.LostError:
                if client.refusal:
                    raise mqtt_link.BrokerError(f"it refuses them: {client.refusal}") from None
                raise
            finally:
                await cancel(sent)
            return 0, ""

        yield send


@asynccontextmanager
async def _influxdb(table: InfluxTable) -> AsyncIterator[Send]:
    lines, before = influx_apis.Sender(), None
    async with influx_apis.connect(table) as write:

        async def send(scans: Sequence[Scan]) -> tuple[int, str]:
            nonlocal before
            chosen, before = thinned(scans, table.period, before), scans[-1]
            return await lines.send(write, [line for scan in chosen for line in encode(scan)]), lines.refusal

        yield send
