"""Where a value's uncertainty comes from, as plain JSON data. What is not a finite number is None."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..pipeline import Pipeline
from ..readings import Readings
from .flags import BAD, GOOD, QUALITIES
from .quantity import Quantity
from .reconciling import Reconciled
from .review import Review
from .sources import Source, basis_of, coverage_factor

Data = dict[str, Any]


def budget(pipeline: Pipeline, readings: Readings, name: str) -> Data:
    """What `rigfuse explain --json` prints, for a block of one scan. KeyError for an unknown name.

    The pipeline is not changed. For an average or a total, the scan must be the last that it evaluated.
    """
    return explain(Review(pipeline, readings), name)


def explain(review: Review, name: str) -> Data:
    with np.errstate(all="ignore"):
        quantity = review.quantity(name)
        data = _published(review, name)
        known = data["value"] is not None
        dof, coverage = float(quantity.dof[0]), review.plan.coverage
        return data | {
            "dof": number(dof) if known else None,
            "k": float(coverage_factor(dof, coverage)) if known else None,
            "coverage": coverage,
            "u_random": number(quantity.u_from("random")) if known else None,
            "u_systematic": number(quantity.u_from("systematic")) if known else None,
            "budget": _rows(review, name, quantity) if known else [],
            "chain": _chain(review, name),
            "merges": _merges(review, name),
            "balances": _balances(review, name),
        }


def correlations(review: Review, names: Sequence[str]) -> list[list[float | None]]:
    """The matrix of correlation coefficients. A value that is bad or exact has None."""
    return _by_pair(review, names, lambda a, b: np.clip(a.correlation(b), -1, 1))


def covariances(review: Review, names: Sequence[str]) -> list[list[float | None]]:
    """The covariance matrix, in products of the published units. A value that is bad has None."""
    return _by_pair(review, names, Quantity.covariance)


def _by_pair(
    review: Review, names: Sequence[str], of: Callable[[Quantity, Quantity], Array]
) -> list[list[float | None]]:
    with np.errstate(all="ignore"):
        quantities = [review.quantity(name) for name in names]
        return [[None if (a.bad | b.bad)[0] else number(of(a, b)) for b in quantities] for a in quantities]


def number(value: Array | float) -> float | None:
    plain = float(np.ravel(value)[0])
    return plain + 0.0 if math.isfinite(plain) else None


def _published(review: Review, name: str) -> Data:
    results, row = review.results, review.pipeline.row.get(name)
    if row is None:
        constant = review.quantity(name)
        numbers = constant.value, constant.u, constant.expanded(review.plan.coverage)
        quality, flags = GOOD, []
    else:
        numbers = results.numbers[:3, row]
        quality, flags = results.quality[row, 0], results.flags_at(0).get(row, [])
    return {
        "name": name,
        **{
            key: None if quality == BAD else number(each)
            for key, each in zip(("value", "u", "expanded"), numbers, strict=True)
        },
        "unit": review.units[name].text,
        "quality": QUALITIES[quality],
        "flags": flags,
    }


def _by_label(quantity: Quantity) -> dict[str, dict[Source, float]]:
    groups: dict[str, dict[Source, float]] = {}
    for source, part in quantity.contributions().items():
        groups.setdefault(source.label, {})[source] = float(part[0])
    return groups


def _origins(review: Review, name: str) -> Iterator[tuple[Quantity, str | None]]:
    """The quantities that the sources first enter, with their units. A model's own errors have none."""
    behind = review.plan.behind([name])
    for constant in behind & review.plan.constants.keys():
        yield review.quantity(constant), review.units[constant].text
    # This scan's uncertainties are not those of the readings in an average or a total.
    if not review.is_cumulative(name):
        for channel in review.pipeline.bank.channels:
            if channel.name in behind:
                yield review.indication(channel.name), channel.indication_unit.text
                yield review.quantity(channel.name), channel.unit.text
        yield from ((error, None) for error in review.context.errors)


def _rows(review: Review, name: str, quantity: Quantity) -> list[Data]:
    origins: dict[str, tuple[dict[Source, float], str | None]] = {}
    for origin, unit in _origins(review, name):
        for label, parts in _by_label(origin).items():
            if 0 < math.hypot(*parts.values()) < math.inf:
                origins.setdefault(label, (parts, unit))

    shares = dict(zip(quantity.basis.sources, quantity.basis.shares(quantity.parts)[:, 0], strict=True))
    variance = sum(shares.values())
    rows = []
    for label, parts in _by_label(quantity).items():
        contribution = math.hypot(*parts.values())
        if not contribution and label not in origins:
            continue
        # A source with no size of its own to show is given as its effect on the result.
        effect = parts if len(parts) > 1 else dict.fromkeys(parts, contribution)
        own, unit = origins.get(label) or (effect, review.units[name].text)
        u = math.hypot(*own.values())
        direction = sum(part * own.get(source, 0.0) for source, part in parts.items())
        first = next(iter(parts))
        sizes = np.array(list((parts if contribution else own).values()))[:, None]
        rows.append(
            {
                "source": label,
                "u": u,
                "unit": unit,
                "sensitivity": math.copysign(contribution / u, direction) + 0.0,
                "contribution": contribution,
                "share": float(sum(shares[s] for s in parts) / variance) + 0.0 if variance > 0 else 0.0,
                "effect": first.effect,
                "distribution": first.distribution,
                "dof": number(basis_of(tuple(parts if contribution else own)).dof(sizes)),
            }
        )
    return sorted(rows, key=lambda row: -row["contribution"])


def _chain(review: Review, name: str) -> list[Data]:
    """Each value on the way: channels from their raw readings, then constants, then models' outputs."""
    behind, bank = review.plan.behind([name]), review.pipeline.bank
    zeros = {zero.channel: {"zero": {"id": zero.id, "shift": zero.shift}} for zero in bank.zeros}
    links = [
        _published(review, channel.name)
        | {
            "kind": "channel",
            "raw": number(review.readings.raw[row]),
            "indication": number(review.indication(channel.name).value),
            "indication_unit": channel.indication_unit.text,
            "curve": channel.curve is not None,
        }
        | zeros.get(channel.name, {})
        for row, channel in enumerate(bank.channels)
        if channel.name in behind
    ]
    links += [
        _published(review, each) | {"kind": "constant"} for each in review.plan.constants if each in behind
    ]
    for step in review.plan.steps:
        outputs = [output for output, _ in step.outputs.values() if output in behind]
        links += [_published(review, output) | {"kind": "model"} for output in outputs]
    return links


def _merges(review: Review, name: str) -> list[Data]:
    behind, merges = review.plan.behind([name]), []
    for key, inputs in review.context.merged.items():
        if key.partition(".")[0] not in behind:
            continue
        merged, unit = review.context.decisions[key], review.units.get(key)
        rows = [
            {
                "name": each,
                "value": number(unit.from_si(quantity.value) if unit else quantity.value),
                "u": None if quantity.bad[0] else number(quantity.u / (unit.factor if unit else 1)),
                "weight": number(weight),
            }
            for (each, quantity), weight in zip(inputs.items(), merged.weights, strict=True)
        ]
        merges.append(
            {
                "name": key,
                "unit": unit.text if unit else None,
                "inputs": rows,
                "chi2": number(merged.chi2),
                "dof": int(merged.dof[0]),
            }
        )
    return merges


def _balances(review: Review, name: str) -> list[Data]:
    """The test of each reconciliation behind a value."""
    behind, tests = review.plan.behind([name]), []
    for step in review.plan.steps:
        found = review.context.decisions.get(step.model.name)
        if step.model.name not in behind or not isinstance(found, Reconciled):
            continue
        rows = []
        for each, score in zip(step.model.merges, found.first.scores[0], strict=True):
            read, result = _published(review, each), _published(review, step.outputs[each][0])
            unit, other = review.units[each], review.units[result["name"]]
            reconciled = None if result["value"] is None else unit.from_si(other.to_si(result["value"]))
            rows.append(
                {key: read[key] for key in ("name", "value", "u", "unit")}
                | {"reconciled": reconciled, "score": number(score) or None}
            )
        names = np.array(step.model.merges)
        tests.append(
            {
                "name": step.model.name,
                "inputs": rows,
                "chi2": number(found.first.chi2),
                "dof": int(found.first.dof[0]),
                "consistent": bool(found.first.consistent[0]),
                "excluded": next(iter(names[found.excluded[0]].tolist()), None),
                "suspects": names[found.suspects[0]].tolist(),
            }
        )
    return tests
