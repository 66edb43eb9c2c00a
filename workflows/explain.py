"""Where a value's uncertainty comes from, for readings that are given or for a scan in the journal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Literal

from ..config import InputError, Rig
from ..config.errors import FieldError, suggestion
from ..fusion.uncertainty import budget
from ..fusion.uncertainty.budget import Data
from ..fusion.uncertainty.monte_carlo import Settings, monte_carlo
from ..fusion.uncertainty.regions import first_order_region
from ..fusion.uncertainty.review import Review
from .evaluate import check_names, checked, review_last

MAX_NAMES = 20


@dataclass(frozen=True)
class Explanation:
    report: Data  # as `explain --json` prints it for several names


def explain(
    rig: Rig,
    names: Sequence[str],
    *,
    set_: Mapping[str, float] | None = None,
    seq: int | Literal["latest"] | None = None,
    trials: Settings | None = None,
    plot: Path | None = None,
    progress: Callable[[int, int], None] = lambda done, of: None,
) -> Explanation:
    """`set_` has raw readings by channel, or `seq` names a scan. `progress` counts the trials."""
    names = list(dict.fromkeys(names))
    if not names:
        raise FieldError("names", "at least one is needed")
    if len(names) > MAX_NAMES:
        raise InputError(f"at most {MAX_NAMES} names can be explained together")
    if set_ and seq is not None:
        raise FieldError("seq", "it and {set_} both give the readings. Use one of them", "set_")
    if plot:
        from ..reports.figures import check_ending

        check_ending(plot)

    if seq is None:
        (review, values), lost = _of_readings(rig, names, set_ or {}), []
    else:
        from .explain_journal import recall

        rig, review, values, lost = recall(rig, names, seq)
    if lost and (trials or plot):
        raise FieldError("seq", f"{lost[0]}: {values[names.index(lost[0])]['note']}")

    outcome = monte_carlo(review, names, checked(trials, rig, names), progress) if trials else None
    for value, summary in zip(values, outcome.summaries if outcome else (), strict=False):
        value["monte_carlo"] = summary
    report: Data = {"names": names, "values": dict(zip(names, values, strict=True))}
    if len(names) > 1:
        for key, matrix in {"correlation": budget.correlations, "covariance": budget.covariances}.items():
            report[key] = [
                [None if a in lost or b in lost else x for b, x in zip(names, row, strict=True)]
                for a, row in zip(names, matrix(review, names), strict=True)
            ]
        report["regions"] = [
            first_order_region(values[i], values[j], r)
            for i, j in combinations(range(len(names)), 2)
            if (r := report["correlation"][i][j]) is not None
        ]
        if outcome:
            report["monte_carlo"] = {
                "correlation": outcome.correlation,
                "covariance": outcome.covariance,
                "region": outcome.region,
                "regions": list(outcome.regions.values()),
            }
    if plot:
        from ..reports.plots.budget import plot_report

        plot_report(plot, report, outcome)
    return Explanation(report)


def _of_readings(rig: Rig, names: list[str], raw: Mapping[str, float]) -> tuple[Review, list[Data]]:
    check_names(rig, names)
    behind = rig.plan.behind(names)
    needed = [channel for channel in rig.channels if channel in behind]
    if needed and not raw:
        raise FieldError(
            "set_",
            f"readings are needed for {', '.join(names)}. Give {{set_}} CHANNEL=RAW for {', '.join(needed)}, "
            "or {seq} for a scan in the journal",
            "set_",
            "seq",
        )
    for name in raw:
        if name in rig.constants:
            raise FieldError("set_", f'"{name}" is a constant. Its value is in the rig file')
        if name not in rig.channels:
            raise FieldError("set_", f'"{name}" is not a channel.{suggestion(name, rig.channels)}')
    review = review_last(rig, names, raw)
    values = [budget.explain(review, name) for name in names]
    for value in values:
        if review.is_cumulative(value["name"]):
            value["note"] = "the readings are one scan, so an average or a total here is of that scan alone"
    return review, values
