"""Which of the logbook's zeros holds on each channel, and when.

A zero holds from its time until the next on its channel. Undoing it brings back the one before. It corrects
one way of turning a reading into a value, so it ends with a new calibration, and lapses if the channel's
scale, offset, unit, curve or place on its device is another in the rig file.

An entry's data: `channel`; `basis` and `calibration`, which say what it was taken with; `shift`, `at`, `u`
and `dof`, as `Zero` has them; and for people `read`, `expanded` and `value` in `unit`, `from`, `to` and
`reason`.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..config import Rig
from ..fusion.zeros import FOREVER, ZEROS, Zero, Zeros
from ..records.databases import Vigil
from ..records.logbook import FILE_NAME, Entry, LogbookError, now, open_logbook

log = logging.getLogger("rigfuse")

KINDS = ("zero", "unzero")
_PLACE = ("device", "address", "field", "topic", "path", "variable", "node", "input", "position", "counter")


def basis_of(rig: Rig, channel: str) -> dict[str, Any]:
    table = rig.channels[channel]
    basis = {
        "unit": [table.unit.factor, table.unit.offset],
        "scale": table.scale,
        "offset": table.offset,
        "curve": table.curve and table.curve.coefficients,
        "calibration": table.calibration and table.calibration.tag,
    }
    places = {key: getattr(table, key, None) for key in _PLACE}
    # A Modbus channel's table and address, however they are written, or an Enron one's number.
    places["register"] = getattr(table, "place", None) or getattr(table, "number", None)
    if table.device and (query_of := getattr(rig.devices[table.device].table, "query_of", None)):
        places["query"] = query_of(table)
    return basis | {key: str(place) for key, place in places.items() if place is not None}


def lapse(rig: Rig, entry: Entry) -> str:
    """The key of the rig file whose change keeps this zero from applying, if there is one."""
    if entry["channel"] not in rig.channels:
        return "name"
    basis, then = basis_of(rig, entry["channel"]), entry["basis"]
    # A rig file for recordings has no devices, so only a place that both name can differ.
    return next((key for key in basis if key in then and basis[key] != then[key]), "")


def calibration_at(rig: Rig, channel: str, curves: Mapping[str, Any], time: int) -> tuple[int | None, int]:
    """The id of the calibration in force, and when that ends. `curves` is as CurvesInForce describes them."""
    tag = rig.channels[channel].calibration
    changes = curves.get(tag.tag, {}).get("changes", []) if tag else []
    current = next((entry for moment, entry in reversed(changes) if moment <= time), None)
    return current and current["id"], next((moment for moment, _ in changes if moment > time), FOREVER)


def timeline(rig: Rig, entries: Sequence[Entry], curves: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each stretch of time with one zero, as JSON data. `entries` are in order of time."""
    stacks: dict[str, list[Entry]] = {}
    stretches: dict[str, list[tuple[int, Entry | None]]] = {}
    for entry in entries:
        stack = stacks.setdefault(entry["channel"], [])
        if entry.kind == "zero":
            stack.append(entry)
        else:
            stack[:] = [zero for zero in stack if zero.id != entry.about]
        stretches.setdefault(entry["channel"], []).append((entry.time, stack[-1] if stack else None))
    found = []
    for channel, changes in stretches.items():
        for (start, zero), (end, _) in zip(changes, [*changes[1:], (FOREVER, None)], strict=True):
            if zero is None or lapse(rig, zero):
                continue
            calibration, until = calibration_at(rig, channel, curves, zero.time)
            if calibration == zero["calibration"] and start < min(end, until):
                own = {key: zero[key] for key in ("channel", "shift", "at", "u", "dof")}
                found.append({"id": zero.id, "start": start, "end": min(end, until)} | own)
    return found


def built(described: Mapping[str, Any]) -> Zeros:
    held = tuple(Zero(**{**each, "dof": each["dof"] or math.inf}) for each in described["held"])
    return Zeros(held, described["unknown"])


class ZerosInForce:
    """Follows a rig's logbook. It never raises, and keeps what it knows while the logbook cannot be read."""

    def __init__(self, rig: Rig, live: bool) -> None:
        self._rig, self._live, self._vigil = rig, live, Vigil(rig.state_dir / FILE_NAME)
        self._entries: list[Entry] | None = None
        self._newest = self._problem = None
        self._curves: object = None
        self._described: dict[str, Any] = {}

    def describe(self, curves: Mapping[str, Any]) -> dict[str, Any]:
        """What to add to the described `curves`. A daemon needs none that has ended."""
        if self._read() or curves != self._curves:
            since = now() if self._live else 0
            held = [each for each in timeline(self._rig, self._entries or [], curves) if each["end"] > since]
            unknown = self._entries is None
            self._described = {ZEROS: {"held": held, "unknown": unknown}} if held or unknown else {}
            self._curves = curves
        return self._described

    def _read(self) -> bool:
        """True if there is news."""
        state_dir = self._rig.state_dir
        if not self._vigil.look():
            return False
        try:
            # Only the first look may wait for a writer: later ones run between scans.
            with open_logbook(state_dir, patience=5 if self._curves is None else 0) as book:
                if (newest := book.newest(*KINDS)) == self._newest:
                    self._vigil.read()
                    return False
                if newest < (self._newest or 0):
                    raise LogbookError(
                        f"{state_dir}: the logbook has lost its zeros. Those known stay in force"
                    )
                self._entries, self._newest = book.entries(KINDS), newest
        except LogbookError as error:
            if str(error) != self._problem and "locked" not in str(error):
                log.error("%s", error)
            self._problem = str(error)
            return False
        for channel, zero in latest(self._entries).items():
            if channel in self._rig.channels and (key := lapse(self._rig, zero)):
                log.warning("%s: zero %d is not applied: the channel's %s has changed", channel, zero.id, key)
        return True


def latest(entries: Sequence[Entry]) -> dict[str, Entry]:
    """Each channel's newest zero that has not been undone."""
    undone = {entry.about for entry in entries if entry.kind == "unzero"}
    return {each["channel"]: each for each in entries if each.kind == "zero" and each.id not in undone}
