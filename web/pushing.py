"""Values for `push` channels: from programs, and typed on the page."""

import asyncio
import time

from aiohttp import web

from ..config.errors import FieldError, suggestion
from ..config.times import moment, on_the_clock, parse_time
from ..daemon.hub import Hub
from ..drivers.payloads import Reading
from ..drivers.push import PushDriver
from ..workflows import logbook
from .replies import RefusedError, json_reply, printable
from .writes import Form, json_object, number_in


class Pushing:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/values", self._several),
            web.post("/api/v1/values/{name}", self._one),
            web.post("/panel/value", self._typed),
        ]

    def _owners(self) -> dict[str, PushDriver]:
        drivers = [each for each in self._hub.drivers() if isinstance(each, PushDriver)]
        return {channel: driver for driver in drivers for channel in driver.device.channels}

    def _driver(self, name: str) -> PushDriver:
        if name not in (owners := self._owners()):
            message = f'"{printable(name)}" is not a channel of a push device.{suggestion(name, owners)}'
            raise RefusedError(404, message)
        return owners[name]

    async def _one(self, request: web.Request) -> web.Response:
        driver = self._driver(name := request.match_info["name"])
        try:
            entry = await json_object(request, driver.table.max_size)
        except RefusedError as error:
            driver.reject(name, str(error))
            raise
        return _outcome(driver.accept({name: entry}))

    async def _several(self, request: web.Request) -> web.Response:
        entries, problems = await json_object(request), {}
        owners = self._owners()
        for name in entries.keys() & owners.keys():
            problems |= owners[name].accept({name: entries[name]})
        for name in entries.keys() - owners.keys():
            self._driver(name)
        return _outcome(problems)

    async def _typed(self, request: web.Request) -> web.Response:
        """A slip of the hand is refused, and leaves the value before it standing."""
        form = await Form.of(request, "channel", "value", "time", "language")
        driver = self._driver(name := form.need("channel"))
        value = form.need("value", lambda text: number_in(form.get("language"), text))
        box, now = driver.inbox.boxes[name], time.time()
        rig = self._hub.rig
        channel, zone = rig.channels[name], rig.time_zone
        if not channel.range[0] <= value <= channel.range[1]:
            raise FieldError("value", "is outside the range, {:g} to {:g}".format(*channel.range))
        when = form.get("time", lambda text: moment(parse_time(text), zone) / 1e6) or now
        if now - when > box.max_age:
            raise FieldError("time", "is so long ago that the value would be stale at once")
        if when > now:
            raise FieldError("time", "is in the future")
        text = f"{name} = {value:.15g} {channel.unit.text}"
        if when != now:
            text += f" @ {on_the_clock(round(when * 1e6), zone).isoformat(timespec='seconds')}"
        await asyncio.to_thread(logbook.note, rig, text)
        await self._driver(name).enter(name, Reading((value - channel.offset) / channel.scale, time=when))
        return json_reply({"until": when + box.max_age})


def _outcome(problems: dict[str, str]) -> web.Response:
    for name, problem in problems.items():
        raise FieldError(name, problem)
    return json_reply({})
