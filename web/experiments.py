"""The routes of the logbook: experiments, notes, zeros, points and alarms."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from aiohttp import web

from ..config.amounts import parse_duration
from ..config.errors import FieldError
from ..daemon.hub import Hub
from ..records.logbook import Entry, now, open_logbook
from ..records.scan import iso_time
from ..reports.language import speaking
from ..reports.logbook import wording
from ..workflows import alarms, logbook, points, zero
from ..workflows.stretch import Span
from .downloads import Downloads
from .point_cache import PointCache
from .replies import json_reply
from .worker import Worker
from .writes import Form

MAX_ENTRIES, SHOWN = 1000, 200


def _id(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 18):
        raise ValueError("must be the id of an entry")
    return int(text)


def _entry(entry: Entry) -> dict[str, Any]:
    """A rig file's text stays out: the page shows neither it nor where its secrets are."""
    data = {
        key: each
        for key, each in entry.data.items()
        if key != "basis" and (key, entry.kind) != ("text", "rig")
    }
    data |= {key: iso_time(data[key]) for key in ("from", "to") if key in data}
    head = {"id": entry.id, "kind": entry.kind, "time": iso_time(entry.time), "about": entry.about}
    return data | head | {"recorded": iso_time(entry.recorded), "wording": wording(entry)}


def _experiment(each: logbook.Experiment) -> dict[str, Any]:
    return asdict(each) | {"start": iso_time(each.start), "stop": each.stop and iso_time(each.stop)}


class Experiments:
    """Writes wait for the disk on a thread of their own, so a long trend does not hold up a note."""

    def __init__(self, hub: Hub, worker: Worker) -> None:
        self._hub, self._rig, self._worker = hub, hub.rig, worker
        self._points = PointCache(hub, worker)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/panel/logbook", self._overview),
            web.get("/panel/points", self._panel_points),
            web.get("/panel/download/{kind}", Downloads(self._rig).serve),
            web.get("/api/v1/alarms", self._alarms),
            web.get("/api/v1/logbook", self._logbook),
            web.get("/api/v1/points", self._table),
            web.post("/api/v1/acknowledgements", self._acknowledge),
            web.post("/api/v1/experiments/start", self._start),
            web.post("/api/v1/experiments/stop", self._stop),
            web.post("/api/v1/notes", self._note),
            web.post("/api/v1/points", self._point),
            web.post("/api/v1/withdrawals", self._withdraw),
            web.post("/api/v1/zeros", self._zero),
            web.post("/api/v1/zeros/undo", self._undo),
            web.post("/panel/zero-duration", self._zero_duration),
        ]

    def _moment(self, text: str) -> int:
        return logbook.parse_moment(text, self._rig.time_zone)

    async def _added(self, workflow: Callable[..., Entry], *arguments: Any) -> web.Response:
        return json_reply(_entry(await asyncio.to_thread(workflow, self._rig, *arguments)))

    async def _overview(self, request: web.Request) -> web.Response:
        """Only the revision, if the page has that one."""

        def read() -> dict[str, Any]:
            with open_logbook(self._rig.state_dir) as book:
                revision = f"{book.newest()}-{self._hub.stage.curves.newest}"
            if revision == request.query.get("revision"):
                return {"revision": revision}
            with speaking("pt-BR" if request.query.get("language") == "pt-BR" else None):
                return {
                    "revision": revision,
                    "experiments": [_experiment(each) for each in logbook.experiments(self._rig)],
                    "entries": [_entry(each) for each in logbook.entries(self._rig, last=SHOWN)],
                    "zeros": [_entry(each) | {"lapsed": why} for each, why in zero.standing(self._rig)],
                    "duration": points.usual_duration(self._rig),
                }

        return json_reply(await self._worker.run(read))

    async def _logbook(self, request: web.Request) -> web.Response:
        query = Form(dict(request.query), ("from", "to", "language"))
        span = query.get("from", self._moment), query.get("to", self._moment)

        def read() -> list[dict[str, Any]]:
            with speaking("pt-BR" if query.get("language") == "pt-BR" else None):
                return [_entry(each) for each in logbook.entries(self._rig, *span, last=MAX_ENTRIES)]

        return json_reply({"entries": await self._worker.run(read)})

    async def _panel_points(self, request: web.Request) -> web.Response:
        table, waiting, earlier = await self._points.table(
            Form(dict(request.query), ("experiment", "minus")), hasty=True
        )
        later = [{"id": each.id, "name": each.name, "left": (each.end - now()) / 1e6} for each in waiting]
        units = {name: unit.text for name, unit in table.units.items()}
        return json_reply(
            {
                "points": table.json(),
                "waiting": later,
                "earlier": earlier,
                "headline": table.headline,
                "units": units,
            }
        )

    async def _table(self, request: web.Request) -> web.Response:
        table, _, earlier = await self._points.table(Form(dict(request.query), ("experiment", "minus")))
        return json_reply({"points": table.json(), "earlier": earlier})

    async def _alarms(self, _: web.Request) -> web.Response:
        return json_reply({"alarms": [state.json for state in self._hub.alarms.states.values()]})

    async def _acknowledge(self, request: web.Request) -> web.Response:
        name = (await Form.of(request, "alarm")).need("alarm")
        await self._hub.alarms.sync()  # so that the raising which the person sees is in the logbook
        reply = await self._added(alarms.acknowledge, name)
        await self._hub.alarms.sync()
        return reply

    async def _start(self, request: web.Request) -> web.Response:
        form = await Form.of(request, "name", "description", "operator", "at")
        texts = form.need("name"), form.get("description") or "", form.get("operator") or ""
        started = await asyncio.to_thread(logbook.start, self._rig, *texts, form.get("at", self._moment))
        return json_reply(_experiment(started))

    async def _stop(self, request: web.Request) -> web.Response:
        at = (await Form.of(request, "at")).get("at", self._moment)
        return json_reply(_experiment(await asyncio.to_thread(logbook.stop, self._rig, at)))

    async def _note(self, request: web.Request) -> web.Response:
        form = await Form.of(request, "text", "at", "corrects")
        at, corrects = form.get("at", self._moment), form.get("corrects", _id)
        return await self._added(logbook.note, form.need("text"), at, corrects)

    async def _point(self, request: web.Request) -> web.Response:
        form = await Form.of(request, "name", "label", "duration", "from", "to", "corrects")
        name, labels = form.get("name") or "", points.parse_labels((form.get("label") or "").split(";"))
        if (corrects := form.get("corrects", _id)) is not None:
            return await self._added(points.correct, corrects, name, labels if "label" in form.data else None)
        if form.get("from") or form.get("to"):
            span = Span(form.need("from", self._moment), form.need("to", self._moment))
            return await self._added(points.add, span, name, labels)
        return await self._added(points.begin, form.get("duration", parse_duration), name, labels)

    async def _withdraw(self, request: web.Request) -> web.Response:
        return await self._added(logbook.withdraw, (await Form.of(request, "id")).need("id", _id))

    async def _order(self, request: web.Request) -> tuple[zero.Order, float]:
        form = await Form.of(request, "channel", "duration", "value", "u", "force", "reason")
        order = zero.Order(
            [form.need("channel")],
            form.get("duration", parse_duration),
            form.get("value") or 0.0,
            form.get("u") or 0.0,
            form.flag("force"),
            form.get("reason") or "",
        )
        return order, await asyncio.to_thread(zero.duration_of, self._rig, order)

    async def _zero_duration(self, request: web.Request) -> web.Response:
        """The page does the waiting itself, since a request may not last as long as a zero may."""
        return json_reply({"duration": (await self._order(request))[1]})

    async def _zero(self, request: web.Request) -> web.Response:
        order, seconds = await self._order(request)
        if self._hub.stalled:
            raise FieldError("", "scanning has stalled")
        span = Span(now() - round(seconds * 1e6), now())
        return json_reply(_entry((await self._worker.run(zero.zero_over, self._rig, order, span))[0]))

    async def _undo(self, request: web.Request) -> web.Response:
        form = await Form.of(request, "channel", "retroactive")
        undone = await asyncio.to_thread(
            zero.undo, self._rig, [form.need("channel")], form.flag("retroactive")
        )
        return json_reply(_entry(undone[0]))
