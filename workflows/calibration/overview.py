"""Where the register's instruments and standards stand, and one tag's past."""

from dataclasses import dataclass
from typing import Any

from ...calibration.records import Instrument
from ...calibration.register import Calibration, register_of
from ...calibration.status import SETTLED, standard_statuses, statuses, tag_history
from ...config import Rig

Row = dict[str, Any]


@dataclass(frozen=True)
class Standing:
    instruments: list[Row]
    standards: list[Row]
    awaiting: list[tuple[int, str]]  # approval: each calibration's number, and its tag


@dataclass(frozen=True)
class History:
    instrument: Instrument
    rows: list[Row]  # every calibration under the tag
    numbers: dict[int, str]  # as their certificates have them
    own: list[Calibration]  # this instrument's that stand, in order of date


def standing(rig: Rig, days: int = 30, only_due: bool = False) -> Standing:
    """What expires within `days` is due. With `only_due`, the soonest come first."""
    with register_of(rig) as register:
        found, standards = statuses(rig, register, days), standard_statuses(register, days)
    tags = [each.as_json() for each in found]
    if only_due:
        tags, standards = (
            sorted((row for row in rows if row["status"] not in SETTLED), key=lambda row: row[key] or "")
            for rows, key in ((tags, "due"), (standards, "expires"))
        )
    return Standing(tags, standards, [(id, each.tag) for each in found for id in each.awaiting])


def history(rig: Rig, tag: str, serial: str | None = None) -> History:
    """Of the present instrument, unless `serial` names an earlier one."""
    with register_of(rig) as register:
        installed = register.instrument(tag, serial)
        made, rows = (
            register.calibrations(installed.details.tag),
            tag_history(register, installed.details.tag),
        )
    own = sorted((c for c in made if c.instrument == installed.id and c.sound), key=lambda c: c.report.date)
    return History(installed.details, rows, {c.id: c.number for c in made}, own)
