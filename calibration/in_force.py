"""Puts the register's curves into a pipeline.

A channel gets its tag's whole history, and each scan takes the curve in force at the scan's own time.
So the daemon and a replay agree, and the daemon needs the register again only when it has changed.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..config import Rig
from ..config.units import parse_unit
from ..fusion import Channel, Curve, Pipeline
from ..fusion.curves.base import Uncorrected, conversion
from ..fusion.curves.certified import Succession
from ..fusion.zeros import ZEROS
from ..records.databases import Vigil
from . import times, zeros
from .database import FILE_NAME, RegisterBusyError, RegisterError
from .records import StoredCurve
from .register import Calibration, Register, open_register
from .timeline import timeline

log = logging.getLogger("rigfuse")


def tags_of(rig: Rig) -> dict[str, str]:
    """The tag of each channel that names one."""
    return {name: table.calibration.tag for name, table in rig.channels.items() if table.calibration}


class CurvesInForce:
    """Follows a rig's register and its zeros. What cannot be read spoils values; it never raises."""

    def __init__(self, rig: Rig, live: bool = False) -> None:
        self.newest = 0  # when the last of the curves came into force, in microseconds since 1970
        self._rig = rig
        self._tags = sorted(set(tags_of(rig).values()))
        self._described: dict[str, Any] = {}
        self._seen: object = None
        self._versions: Mapping[str, object] = {}
        self._curves: dict[str, Any] = {}
        self._zeros, self._described_zeros = zeros.ZerosInForce(rig, live), {}
        self._pipeline: Pipeline | None = None
        self._problem = ""
        self._vigil = Vigil(rig.state_dir / FILE_NAME)

    def refresh(self, pipeline: Pipeline) -> bool:
        """Install the register's curves if they differ from those that `pipeline` has. True if they did."""
        described = self._read() if self._tags else {}
        zeroed = self._zeros.describe(described)
        same = (described, zeroed) == (self._described, self._described_zeros)
        if same and (pipeline is self._pipeline or not (described or zeroed)):
            return False
        changed = {tag: each for tag, each in described.items() if each != self._described.get(tag)}
        self._curves.pop(ZEROS, None)
        self._curves |= described_curves(self._rig, changed | zeroed)
        pipeline.use_curves(self._curves)
        self._report(changed)
        self._described, self._described_zeros, self._pipeline = described, zeroed, pipeline
        self.newest = max((at for tag in self._tags for at, _ in described[tag]["changes"]), default=0)
        return True

    def describe(self) -> dict[str, Any]:
        """The installed curves by tag, and any zeros, as JSON data. `described_pipeline` rebuilds them."""
        return self._described | self._described_zeros

    def _read(self) -> dict[str, Any]:
        path = self._rig.state_dir / FILE_NAME
        if not self._vigil.look():
            return self._described
        try:
            # Only the first look may wait for a writer: later ones run between scans.
            with open_register(self._rig.state_dir, patience=0 if self._described else 5) as register:
                if (seen := (self._vigil.stamp, register.size())) == self._seen:
                    self._vigil.read()
                    return self._described
                if not any(seen[1]) and any(tag["changes"] for tag in self._described.values()):
                    raise RegisterError(f"{path}: has been removed or emptied")
                # Only the tags that changed are read again: this holds up the next scan.
                versions = dict.fromkeys(self._tags, ()) | register.versions()
                described = {
                    tag: self._described[tag]
                    if versions[tag] == self._versions.get(tag)
                    else _describe(register, tag)
                    for tag in self._tags
                }
            self._seen, self._versions, self._problem = seen, versions, ""
            return described
        except RegisterError as error:
            if isinstance(error, RegisterBusyError) and self._described:
                return self._described
            if str(error) != self._problem:
                log.error("%s", error)
            self._seen, self._versions, self._problem = None, {}, str(error)
            return {
                tag: self._described.get(tag, {"changes": []}) | {"unreadable": True} for tag in self._tags
            }

    def _report(self, described: Mapping[str, Any]) -> None:
        for name, tag in tags_of(self._rig).items():
            if tag not in described or described[tag].get("unreadable"):
                continue
            channel = self._rig.plan.channels[self._rig.rows[name]]
            _, newest = (described[tag]["changes"] or [(0, None)])[-1]
            if newest is None:
                log.warning("%s: no calibration of %s is in force", name, tag)
            elif problem := mismatch(channel, StoredCurve.model_validate(newest["curve"])):
                log.error("%s: calibration %d of %s %s", name, newest["id"], tag, problem)
            elif self._described:
                log.info("%s: taking up calibration %d of %s", name, newest["id"], tag)


def _describe(register: Register, tag: str) -> dict[str, Any]:
    def entry(calibration: Calibration) -> dict[str, Any]:
        return {
            "id": calibration.id,
            "calibrated": calibration.calibrated,
            "expires": calibration.expires,
            "curve": calibration.report.curve.model_dump(mode="json", exclude_defaults=True),
        }

    changes = timeline(register.instruments(tag), register.calibrations(tag))
    return {"changes": [[moment, calibration and entry(calibration)] for moment, calibration in changes]}


def mismatch(channel: Channel, curve: StoredCurve) -> str | None:
    """Why a curve cannot serve a channel, if it cannot."""
    if not conversion(channel.indication_unit, parse_unit(curve.indication_unit)):
        return f"takes {curve.indication_unit}, and the channel reads {channel.indication_unit.text}"
    if not conversion(parse_unit(curve.unit), channel.unit):
        return (
            f"gives {curve.unit}, and the channel publishes {channel.unit.text}."
            f' Write calibration = {{ tag = "...", unit = "{curve.unit}" }}'
        )
    return None


def described_curves(rig: Rig, described: Mapping[str, Any]) -> dict[str, Any]:
    """The curves by channel, and the zeros, that `CurvesInForce.describe` described."""
    present = times.now()
    return {
        name: _succession(rig.plan.channels[rig.rows[name]], tag, described[tag], present)
        for name, tag in tags_of(rig).items()
        if tag in described
    } | ({ZEROS: zeros.built(described[ZEROS])} if ZEROS in described else {})


def _succession(channel: Channel, tag: str, described: Mapping[str, Any], present: int) -> Curve:
    changes, doubt = described["changes"], "register_unreadable" if described.get("unreadable") else ""
    if doubt and not changes:
        return Uncorrected(doubt)

    def curve(entry: Mapping[str, Any] | None) -> Curve:
        if entry is None:
            return Uncorrected("uncalibrated", conversion(channel.indication_unit, channel.unit))
        stored = StoredCurve.model_validate(entry["curve"])
        into = conversion(channel.indication_unit, parse_unit(stored.indication_unit))
        out_of = conversion(parse_unit(stored.unit), channel.unit)
        if not (into and out_of):
            return Uncorrected("calibration_mismatch")
        built = stored.build(f"{tag}#{entry['id']}", entry["calibrated"], entry["expires"], present)
        return replace(built, into=into, out_of=out_of)

    curves = [curve(None), *(curve(entry) for _, entry in changes)]
    undated = "undated" if len(changes) > 1 else ""
    return Succession(curves, [moment for moment, _ in changes], present, doubt, undated)


def described_pipeline(rig: Rig, described: Mapping[str, Any] | None) -> Pipeline:
    """A pipeline with exactly the curves that produced a journalled scan, whatever the register holds now."""
    pipeline = Pipeline(rig.plan)
    if described:
        pipeline.use_curves(described_curves(rig, described))
    return pipeline


def described_now(rig: Rig) -> dict[str, Any]:
    """The whole history of the rig's curves and zeros, as the register and the logbook have it now."""
    curves = CurvesInForce(rig)
    curves.refresh(Pipeline(rig.plan))
    return curves.describe()


def open_pipeline(rig: Rig) -> Pipeline:
    """A pipeline with the register's curves as they are now."""
    pipeline = Pipeline(rig.plan)
    CurvesInForce(rig).refresh(pipeline)
    return pipeline
