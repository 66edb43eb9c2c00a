"""What the calibration screens show, as JSON data. Call these in the page's language."""

from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np

from ...calibration.comparison import COVERAGE, nominal
from ...calibration.drift import outlook
from ...calibration.records import Customer, Instrument, Person, Report, Stage, Standard
from ...calibration.register import Calibration, register_of
from ...calibration.sheets import fixed_point_plan
from ...calibration.standards import BATH, METERS, REFERENCES, reference_unit
from ...calibration.status import standard_statuses, statuses
from ...calibration.worksheet import cautions, needs_meter
from ...config import Rig
from ...fusion.properties.its90 import SUB_RANGES
from ...reports import presentation as show
from ...reports.language import _, said
from ...workflows.calibration import bench, drafts, overview


def register(rig: Rig) -> dict[str, Any]:
    with register_of(rig) as opened:
        laboratory, certificates, begun = opened.laboratory(), opened.standards(), drafts.started(rig)
        newest = {name: max(reversed(each), key=lambda s: s.expires) for name, each in certificates.items()}
        return {
            "laboratory": laboratory and laboratory.model_dump(),
            "people": [each.model_dump() for each in opened.entries(Person).values()],
            "customers": [each.model_dump() for each in opened.entries(Customer).values()],
            "stations": [each.model_dump() | {"path": each.path} for each in opened.stations().values()],
            "sub_ranges": list(SUB_RANGES),
            "tags": [
                each.as_json()
                | {
                    "details": each.instrument and each.instrument.model_dump(),
                    "place": each.station and each.station.model_dump() | {"path": each.station.path},
                    "awaiting": each.awaiting,
                    "draft": each.tag in begun,
                }
                for each in statuses(rig, opened)
                if each.status != "retired"
            ],
            "standards": [
                row | _standard(newest[row["standard"]])
                for row in standard_statuses(opened)
                if row["status"] != "retired"
            ],
        }


def _standard(standard: Standard) -> dict[str, Any]:
    shown = {"uncertainty": show.uncertainty_text(standard), "reads_in": reference_unit([standard])}
    return standard.model_dump(mode="json", exclude={"curve", "rests_on"}) | shown


def _last(calibration: Calibration) -> dict[str, Any]:
    report = calibration.report
    return {
        "id": calibration.id,
        "number": calibration.number,
        "date": report.date,
        "verdict": show.verdict_text(report),
        "standards": [each.name for each in report.standards],
        "conditions": report.conditions.model_dump(),
        "degree": len(report.curve.parameters) - 1,
        "levels": [level.level for level in report.final.levels],
        "table": report.final.levels and asdict(show.level_grid(report.instrument, report.final)),
    }


def sheet(rig: Rig, tag: str, day: date | None) -> dict[str, Any]:
    offered = bench.offer(rig, tag, day)
    details, standards = offered.instrument, offered.standards
    return {
        "details": details.model_dump(),
        "facts": [pair for pair in show.instrument_facts(details).items() if pair[1]],
        "day": offered.day,
        "needs_meter": needs_meter(details),
        "points": fixed_point_plan(details, 1)[::2] if details.sub_range else None,
        "last": offered.last and _last(offered.last),
        "draft": drafts.load(rig, tag),
        "channels": [name for name, table in rig.channels.items() if table.device],
        **{
            field: list(map(_standard, standards[key]))
            for field, key in (("references", REFERENCES), ("meters", METERS), ("bath", BATH))
        },
    }


def _stage(title: str, instrument: Instrument, stage: Stage) -> dict[str, Any]:
    shown: dict[str, Any] = {
        "title": title,
        "table": asdict(show.level_grid(instrument, stage, with_k=True)),
        "errors": [(p.reference, p.error, p.expanded) for p in stage.levels if p.error is not None],
    }
    if not (curve := stage.curve):
        return shown
    x = np.linspace(*curve.span, 41)
    values = curve.build().quantity(x)
    errors = [] if instrument.sub_range else nominal(instrument).evaluate(x)[0] - values.value
    return shown | {
        "equation": f"{show.equation(curve)}. {show.fit_text(stage)}",
        "coefficients": asdict(show.coefficient_grid(*show.coefficients(curve), correlations=False)),
        "curve": list(zip(values.value.tolist(), map(float, errors), strict=False)),
        "band": list(zip(values.value.tolist(), values.expanded(COVERAGE).tolist(), strict=True)),
        "residuals": [(p.reference, p.residual, 2 * p.u) for p in stage.levels],
    }


def results(report: Report) -> dict[str, Any]:
    instrument, tolerance = report.instrument, report.instrument.tolerance
    stages = (
        {_("As found"): report.found, _("As left"): report.left}
        if report.left
        else {_("Results"): report.found}
    )
    return {
        "stages": [_stage(title, instrument, stage) for title, stage in stages.items()],
        "verdict": report.final.verdict,
        "verdict_text": show.verdict_text(report),
        "cautions": list(map(said, cautions(report))),
        "tolerance": tolerance
        and [(at, tolerance.at(at)) for at in np.linspace(*instrument.range, 21).tolist()],
        "values": asdict(show.value_grid(report, due=False)),
        "budget": asdict(show.budget_grid(report, due=False)[1]),
    }


def history(rig: Rig, tag: str) -> dict[str, Any]:
    past = overview.history(rig, tag)
    details, own = past.instrument, [each.report for each in past.own]
    return {
        "facts": [pair for pair in show.instrument_facts(details).items() if pair[1]],
        "calibrations": [row | {"number": past.numbers[row["id"]]} for row in past.rows],
        "drawn": len(own),
        "outlook": show.outlook_text(outlook(own)) if own else "",
    }
