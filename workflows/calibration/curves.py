"""Evaluating calibrations, and putting their curves in force or out of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ...calibration import entry
from ...calibration.entry import due_date, enter, prepare
from ...calibration.outside import stated_curve, stated_error
from ...calibration.points import certificate_table
from ...calibration.records import Conditions, Report
from ...calibration.register import Installed, register_of
from ...calibration.sheet_reader import read_sheet
from ...config import InputError, Rig
from ...config.errors import FieldError
from ...records.tables import TableOptions, read_table
from ...records.tables.options import NO_OPTIONS
from .effect import Effect, effect_on, takes_effect
from .inventory import amount

Evaluated = tuple[Installed, Report]


@dataclass(frozen=True)
class Recorded:
    calibrations: tuple[tuple[Report, int | None], ...]  # oldest first, each with its number if it was stored
    effect: Effect
    awaits_approval: bool = False


def evaluate_sheets(
    rig: Rig, sheets: Sequence[Path], table: TableOptions = NO_OPTIONS, degree: int | None = None
) -> list[Evaluated]:
    with register_of(rig) as register:
        return [read_sheet(register, path, table, degree) for path in sheets]


def evaluate_certificate(
    rig: Rig,
    tag: str,
    conditions: Conditions,
    day: date,
    *,
    due: date | None = None,
    coefficients: Sequence[float] | None = None,
    covariance: Sequence[float] | None = None,
    range: tuple[float, float] | None = None,
    points: Path | None = None,
    table: TableOptions = NO_OPTIONS,
    degree: int | None = None,
    expanded: Sequence[str] = (),
    k: float = 2.0,
    dof: float | None = None,
) -> Evaluated:
    """The curve that an outside laboratory states."""
    if (coefficients is None) == (points is None):
        raise FieldError("", "give the curve as either {coefficients} or {points}", "coefficients", "points")
    if (covariance or range) if points else degree:
        message = "{covariance} and {range} go with {coefficients}, and {degree} with {points}"
        raise FieldError("", message, "covariance", "range", "coefficients", "degree", "points")
    if not (expanded or covariance):
        message = "a curve needs its uncertainty: give {expanded}, as the certificate states it"
        raise FieldError("", message, "expanded")
    for field in ("laboratory", "certificate"):
        if not getattr(conditions, field):
            raise FieldError(field, "cannot be empty")
    with register_of(rig) as register:
        installed, today = register.instrument(tag), register.today()
    instrument = installed.details
    common = [stated_error(amount("expanded", expanded, instrument.span), k, dof)] if expanded else []
    try:
        until = due_date(instrument, day, due, today)
        if points:
            stage = certificate_table(read_table(points, table), instrument, degree or 1, common)
        else:
            stage = stated_curve(instrument, coefficients or (), covariance, dof, range, common)
    except ValueError as error:
        raise InputError(f"{instrument.tag}: {error}") from None
    return installed, Report(instrument=instrument, date=day, due=until, conditions=conditions, found=stage)


def record(
    rig: Rig,
    entries: Sequence[Evaluated],
    *,
    from_: int | None = None,
    supersedes: int | None = None,
    reason: str | None = None,
    dry_run: bool = False,
) -> Recorded:
    """Store all the calibrations or none. A dry run gives the same results, and stores nothing."""
    if (supersedes is None) != (not reason):
        raise FieldError("", "{supersedes} and {reason} go together", "supersedes", "reason")
    if supersedes and len(entries) > 1:
        raise FieldError("supersedes", "takes one sheet")
    mistake = (supersedes, reason) if supersedes and reason else None
    with register_of(rig, write=not dry_run) as register:
        moment, ready = takes_effect(rig, from_), list[Evaluated]()
        waits = bool((laboratory := register.laboratory()) and laboratory.approval)
        if waits and from_ is not None:
            raise FieldError("from", "a curve takes effect when it is approved. Give the time then")
        # Oldest first, so that each has the earlier ones for its drift.
        for installed, report in sorted(entries, key=lambda each: each[1].date):
            earlier = [other for held, other in ready if held.id == installed.id]
            ready.append((installed, prepare(register, installed, report, supersedes, earlier)))
        done = [
            (report, None if dry_run else enter(register, installed, report, moment, mistake))
            for installed, report in ready
        ]
        tags = [report.instrument.tag for report, _ in done]
        effect = Effect() if dry_run or waits else effect_on(rig, register, moment, *tags)
        return Recorded(tuple(done), effect, waits)


def approve(rig: Rig, number: int, by: str, from_: int | None = None) -> Effect:
    with register_of(rig, write=True) as register:
        entry.approve(register, number, by, moment := takes_effect(rig, from_))
        return effect_on(rig, register, moment, register.calibration(number).report.instrument.tag)


def withdraw(rig: Rig, number: int, reason: str, from_: int | None = None) -> Effect:
    if not reason:
        raise FieldError("reason", "cannot be empty")
    with register_of(rig, write=True) as register:
        register.withdraw(number, reason, moment := takes_effect(rig, from_))
        return effect_on(rig, register, moment, register.calibration(number).report.instrument.tag)
