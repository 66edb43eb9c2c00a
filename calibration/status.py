"""Where each tag stands: for `cal list`, `cal due` and the web page."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from ..config import Rig
from . import times
from .in_force import mismatch, tags_of
from .records import Instrument
from .register import Calibration, Register, open_register
from .timeline import in_force_at

NOTICE = 30  # days


@dataclass(frozen=True)
class TagStatus:
    tag: str
    instrument: Instrument | None  # None for a tag that only the rig file knows
    calibration: Calibration | None  # the one in force
    channels: list[str]
    status: str  # valid, due, expired, uncalibrated, mismatch or unregistered

    def as_json(self) -> dict[str, Any]:
        report = self.calibration and self.calibration.report
        return {
            "tag": self.tag,
            "instrument": self.instrument and self.instrument.description,
            "station": (self.instrument and self.instrument.station) or None,
            "channels": self.channels,
            "id": self.calibration and self.calibration.id,
            "date": report and report.date.isoformat(),
            "due": report and report.due.isoformat(),
            "verdict": report and report.final.verdict,
            "status": self.status,
        }


def expiry(day: date, notice: int = NOTICE) -> str:
    left = (day - date.today()).days
    return "expired" if left < 0 else "due" if left <= notice else "valid"


def statuses(rig: Rig, register: Register, notice: int = NOTICE) -> list[TagStatus]:
    """Every tag of the register or of the rig file."""
    used, now, found = tags_of(rig), times.now(), []
    for tag in sorted({*register.tags(), *used.values()}):
        channels = [name for name in used if used[name] == tag]
        held = register.instruments(tag)
        calibration = in_force_at(now, held, register.calibrations(tag))
        if not calibration:
            status = "uncalibrated" if held else "unregistered"
        elif any(mismatch(rig.plan.channels[rig.rows[name]], calibration.report.curve) for name in channels):
            status = "mismatch"
        else:
            status = expiry(calibration.report.due, notice)
        found.append(TagStatus(tag, held[-1].details if held else None, calibration, channels, status))
    return found


def listing(rig: Rig) -> list[dict[str, Any]]:
    """As JSON data. `id` is what `certificate.certificate_html(rig, id)` takes. Raises InputError."""
    with open_register(rig.state_dir) as register:
        return [status.as_json() for status in statuses(rig, register)]
