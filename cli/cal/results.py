"""A calibration's results, for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..common import show, table
from . import options

if TYPE_CHECKING:
    from ...calibration.records import Report
    from ...config import Rig
    from ...reports.presentation import TextTable
    from ...workflows.calibration.curves import Evaluated


def show_grid(grid: TextTable, title: str | None = None) -> None:
    show(table(*grid.headers, rows=grid.rows, title=title), "")


def show_report(report: Report) -> None:
    from ...calibration.worksheet import cautions
    from ...reports import presentation

    print(f"{report.instrument.tag}, {report.instrument.description}, calibrated on {report.date}\n")
    for title, stage in (("As found", report.found), ("As left", report.left)):
        if stage and stage.levels:
            show_grid(presentation.level_grid(report.instrument, stage), title if report.left else None)
    print(f"{presentation.equation(report.curve)}. {presentation.fit_text(report.final)}".strip(), end="\n\n")
    show_grid(presentation.coefficient_grid(*presentation.coefficients(report.curve)))
    show_grid(presentation.value_grid(report))
    for caution in cautions(report):
        print(f"Warning: {caution}")
    print(f"Verdict: {presentation.verdict_text(report)}. Due on {report.due}.")


def record_and_show(
    rig: Rig,
    entries: Sequence[Evaluated],
    since: str | None,
    supersedes: int | None,
    reason: str | None,
    dry_run: bool,
) -> None:
    from ...calibration.times import shown
    from ...workflows.calibration.curves import record

    from_ = options.since(since, rig)
    recorded = record(rig, entries, from_=from_, supersedes=supersedes, reason=reason, dry_run=dry_run)
    effect = recorded.effect
    for i, (report, id) in enumerate(recorded.calibrations):
        print("\n" * bool(i), end="")
        show_report(report)
        if not id:
            print("Nothing was stored.")
        elif recorded.awaits_approval:
            print(f"Recorded as calibration {id}. It is not in force until `rigfuse cal approve`.")
        else:
            print(f"Recorded as calibration {id}, with effect from {shown(effect.moment, rig.time_zone)}.")
    if effect.consequences:
        print(*effect.consequences, sep="\n")
        if not since:
            print("Earlier scans keep their values in a replay.")
        effect.wait()
