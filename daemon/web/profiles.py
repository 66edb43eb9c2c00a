"""The riser's modelled profile at the present flows, solved at most once in a while for all clients."""

import asyncio
import math
import time
from importlib import import_module
from typing import Any

import numpy as np

from ...fusion import Plan
from ...fusion.riser.profile import axial_profile
from ...fusion.riser.sections import riser_of
from ..scan import Scan
from .worker import Worker

HEIGHTS = 80
LIFETIME = 2.0


class Profiles:
    def __init__(self, plan: Plan, worker: Worker) -> None:
        self._plan = plan
        self._worker = worker
        self._turn = asyncio.Lock()
        self._solved: dict[str, Any] = {}
        self._expires = -math.inf
        # Now, and not at a client's request while scans are running: it takes a second.
        import_module("scipy.integrate")

    async def of(self, scan: Scan) -> dict[str, Any]:
        async with self._turn:
            if time.monotonic() > self._expires:
                self._solved = await self._worker.run(_solve, self._plan, scan)
                self._expires = time.monotonic() + LIFETIME
            return self._solved


def _solve(plan: Plan, scan: Scan) -> dict[str, Any]:
    riser = riser_of(plan, {name: value["value"] for name, value in scan.values.items()})
    if riser is None:
        return {"problem": "the flows are bad or at rest"}
    # Closer together near the inlet, where the solids accelerate.
    heights = riser.height * np.linspace(0, 1, HEIGHTS) ** 2
    try:
        profile = axial_profile(riser, heights)
    except ValueError as error:
        return {"problem": str(error)}
    curves = {
        key: getattr(profile, key).tolist() for key in ("solid_fraction", "solid_velocity", "gas_velocity")
    }
    return {"curves": {"height": heights.tolist(), **curves}}
