"""The table of points for the page. Each point is worked out once, as a job of its own."""

import time
from dataclasses import replace

from ..calibration.in_force import described_now
from ..daemon.hub import Hub
from ..records.logbook import now
from ..records.points import Point, PointTable, Window
from ..workflows import logbook, points
from ..workflows.point_table import differences, point_of, table_of
from ..workflows.stretch import Recorded, Span
from .worker import Worker
from .writes import Form

MAX_POINTS = 500
HASTE = 2.0  # seconds of work, after which the page gets what there is
SETTLED = 10_000_000  # microseconds after a point's end, by which its last scan has come if it ever will


class PointCache:
    def __init__(self, hub: Hub, worker: Worker) -> None:
        self._hub, self._rig, self._worker = hub, hub.rig, worker
        self._known: dict[int | None, Point] = {}
        self._curves: object = None

    async def table(self, query: Form, hasty: bool = False) -> tuple[PointTable, list[Window], int]:
        """With the points that it does not have yet, and how many earlier ones it leaves out."""
        windows, curves = await self._worker.run(self._windows, query.get("experiment"))
        earlier, windows = max(len(windows) - MAX_POINTS, 0), windows[-MAX_POINTS:]
        if curves != self._curves or len(self._known) > 2 * MAX_POINTS:
            self._known, self._curves = {}, curves
        known, recorded, empty = self._known, Recorded(self._rig), table_of(self._rig, [], [])

        def work_out(window: Window) -> None:
            if window.id not in known:
                (stretch,) = recorded.stretches([Span(window.start, window.end)])
                known[window.id] = point_of(self._rig, window, stretch, empty.units)

        latest, deadline = self._hub.latest, time.monotonic() + HASTE
        written = latest.time if latest and latest.seq <= self._hub.journal.last_seq else 0
        reached = max(written + round(1e6 * self._rig.period), now() - SETTLED)
        for window in windows:
            due = window.id not in known and window.end <= min(reached, now())
            if due and not (hasty and time.monotonic() > deadline):
                await self._worker.run(work_out, window)
        table = replace(empty, points=[known[each.id] for each in windows if each.id in known])
        waiting = [each for each in windows if each.id not in known]
        if (minus := query.get("minus")) and minus not in (each.name for each in waiting):
            table = await self._worker.run(differences, table, minus)
        elif minus:
            table = replace(empty, minus=minus)
        return table, waiting, earlier

    def _windows(self, experiment: str | None) -> tuple[list[Window], object]:
        """Without an experiment, those that belong to none."""
        if experiment:
            chosen = logbook.experiment(self._rig, experiment)
            windows = points.logged(self._rig, chosen.start, chosen.stop)
        else:
            windows = points.loose(self._rig)
        return windows, windows and described_now(self._rig)
