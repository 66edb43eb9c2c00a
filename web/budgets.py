"""The budget of a value in the newest scan, worked out on a twin of the pipeline."""

from typing import Any

from ..fusion import Pipeline
from ..fusion.uncertainty.budget import budget
from ..records.scan import Scan, iso_time
from ..workflows.explain_journal import agrees
from .replies import RefusedError
from .worker import Worker


class Budgets:
    def __init__(self, pipeline: Pipeline, worker: Worker) -> None:
        self._pipeline = pipeline
        self._worker = worker
        self._taken: tuple[Scan, Pipeline] | None = None

    async def of(self, name: str, scan: Scan) -> dict[str, Any]:
        """`scan` must be the newest: the twin is taken here, between scans, and once for each."""
        if self._taken is None or self._taken[0] is not scan:
            self._taken = scan, self._pipeline.twin()
        found = await self._worker.run(budget, self._taken[1], scan.readings, name)
        if not agrees(found, scan.values[name]):
            message = "the rig or a calibration has changed since the newest scan; ask again after the next"
            raise RefusedError(503, message, {"Retry-After": "1"})
        # A flag that judges a run of scans is the live pipeline's to raise.
        published = {key: scan.values[name][key] for key in ("quality", "flags")}
        return {"seq": scan.seq, "time": iso_time(scan.time)} | found | published
