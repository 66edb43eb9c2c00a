"""A calibration's results as rows of text, for the terminal and the certificate alike."""

import math
from dataclasses import dataclass

import numpy as np

from ..calibration.comparison import COVERAGE, nominal
from ..calibration.drift import Outlook
from ..calibration.records import Amount, Instrument, Interval, Report, Stage, Standard, StoredCurve
from ..fusion import Quantity
from ..fusion.arrays import Array
from ..fusion.curves.fitting import ScaledPolynomial
from ..fusion.properties.callendar import CallendarVanDusen
from ..fusion.properties.its90 import SUB_RANGES
from ..fusion.uncertainty.rounding import rounded
from ..fusion.uncertainty.sources import basis_of, coverage_factor
from . import language
from .language import _, decimal, said


@dataclass(frozen=True)
class TextTable:
    headers: list[str]  # one ending in ">" heads a column of numbers
    rows: list[list[str]]

    def local(self) -> "TextTable":
        """With the language's decimal mark in its columns of numbers, and its units."""
        numbers = [header.endswith(">") for header in self.headers]
        rows = [[decimal(c) if n else c for c, n in zip(row, numbers, strict=True)] for row in self.rows]
        return TextTable(list(map(language.unit, self.headers)), rows)

    def trimmed(self) -> "TextTable":
        """Without its empty columns."""
        kept = [i for i in range(len(self.headers)) if any(row[i] for row in self.rows)]
        return TextTable([self.headers[i] for i in kept], [[row[i] for i in kept] for row in self.rows])


def _dof_text(dof: float) -> str:
    return "∞" if dof > 9999 else f"{dof:.0f}" if dof >= 10 else f"{dof:.2g}"


def _places(step: float) -> int:
    """Decimal places that show one digit more than a step of this size."""
    return min(12, max(0, 1 - math.floor(math.log10(step) + 1e-9)))


def years_to_due(report: Report) -> float:
    return ((report.due - report.date).days + 1) / 365.25


def level_grid(instrument: Instrument, stage: Stage, with_k: bool = False) -> TextTable:
    unit, shown = instrument.unit, instrument.indication_unit
    places, digits = _places(min(level.u for level in stage.levels)), _places(instrument.resolution)

    def number(value: float | None, places: int = places) -> str:
        return "" if value is None else f"{value:z.{places}f}"

    levels = stage.levels
    columns = {
        _("point") if instrument.sub_range else _("level") + ">": [said(level.level) for level in levels],
        "n>": [str(level.count) for level in levels],
        _("reference") + f"\n{unit}>": [number(level.reference) for level in levels],
        f"s\n{unit}>": [number(level.reference_variance**0.5) for level in levels],
        _("indication") + f"\n{shown}>": [number(level.indication, digits) for level in levels],
        f"s\n{shown} >": [number(level.indication_variance**0.5, digits) for level in levels],
        _("error") + f"\n{unit}>": [number(level.error) for level in levels],
        _("error") + "\n" + _("% span") + ">": [
            number(None if p.error is None else 100 * p.error / instrument.span, 3) for p in levels
        ],
        _("hysteresis") + f"\n{unit}>": [number(level.hysteresis) for level in levels],
        f"U\n{unit}>": ["" if p.expanded is None else rounded(0, p.expanded)[1] for p in levels],
        "k>": [f"{p.k:.2f}" if p.k and with_k else "" for p in levels],
        _("verdict"): [said(level.verdict or "") for level in levels],
    }
    if all(level.count == 1 for level in levels):
        columns = {header: cells for header, cells in columns.items() if not header.startswith(("s\n", "n>"))}
    if instrument.sub_range:
        water = next(level.indication for level in levels if level.level == "water")
        columns["W>"] = [f"{level.indication / water:.8f}" for level in levels]
    return (
        TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)]).trimmed().local()
    )


def equation(curve: StoredCurve) -> str:
    if curve.form == "cvd":
        return _("R = R0 (1 + A·t + B·t² + C (t − 100) t³), with t in °C and C only below 0 °C")
    if curve.sub_range:
        formula = SUB_RANGES[curve.sub_range].formula
        return _(
            "ITS-90, {range}: W − W_r = {formula}, with W = R/R(273.16 K) and x = W − 1",
            range=curve.sub_range,
            formula=said(formula),
        )
    terms = ["c0", "c1·x", "c2·x²", "c3·x³", *(f"c{i}·x^{i}" for i in range(4, len(curve.parameters)))]
    series = " + ".join(terms[: len(curve.parameters)])
    unit, shown = language.unit(curve.unit), language.unit(curve.indication_unit)
    return _(
        "Value in {unit} = {series}, with x the indication in {shown}", unit=unit, series=series, shown=shown
    )


def coefficients(curve: StoredCurve) -> tuple[list[str], Array, Array]:
    """Names, values and covariance, as the equation has them, without the errors common to all levels."""
    shape, values = curve.shape(), np.array(curve.parameters)
    own = [error.parameters for error in curve.errors if error.parameters and not error.through]
    rows = np.array(own).reshape(-1, len(values))
    if isinstance(shape, ScaledPolynomial):
        names, values, rows = (
            [f"c{i}" for i in range(len(values))],
            shape.unscaling @ values,
            rows @ shape.unscaling.T,
        )
    elif isinstance(shape, CallendarVanDusen):
        names, values = ["R0", "A", "B", "C"], shape.coefficients
        rows = np.hstack([rows[:, :1], (rows[:, 1:] - rows[:, :1] * values[1:]) / values[0]])
        rows[np.abs(rows) < 1e-14 * np.abs(values)] = 0
    else:
        names = ["R(273.16 K)", *SUB_RANGES[curve.sub_range or ""].terms]
    return names, values, rows.T @ rows


def coefficient_grid(
    names: list[str], values: Array, covariance: Array, correlations: bool = True
) -> TextTable:
    u = np.sqrt(np.diag(covariance))
    headers, names = [_("coefficient"), _("value") + ">"], list(map(decimal, names))
    if not u.any():
        return TextTable(headers, [[n, f"{v:.10g}"] for n, v in zip(names, values, strict=True)]).local()
    others = range(len(names) - 1 if correlations and len(names) <= 4 else 0)
    return TextTable(
        [*headers, "u>", *(_("r with {name}", name=names[j]) + ">" for j in others)],
        [
            [name, f"{values[i]:.10g}", f"{u[i]:.3g}" if u[i] else _("not fitted")]
            + [f"{covariance[i, j] / (u[i] * u[j]):.5f}" if j < i and u[i] * u[j] else "" for j in others]
            for i, name in enumerate(names)
        ],
    ).local()


def round_steps(low: float, high: float) -> Array:
    """Four to nine round numbers. An end may lie a hundredth of the range beyond the readings."""
    span = high - low
    power = 10.0 ** math.floor(math.log10(span / 8))
    step = next(power * each for each in (1, 2, 2.5, 5, 10) if span / (power * each) <= 8.2)
    return step * np.arange(math.ceil((low - span / 100) / step), math.floor((high + span / 100) / step) + 1)


def _round_indications(report: Report) -> Array:
    curve, instrument = report.curve, report.instrument
    if report.format < 2:
        step = 10.0 ** math.floor(math.log10((curve.span[1] - curve.span[0]) / 100))
        return (
            np.round(np.linspace(math.ceil(curve.span[0] / step), math.floor(curve.span[1] / step), 5)) * step
        )
    if instrument.form == "polynomial":
        return round_steps(*curve.span)
    # A thermometer's table is by temperature. Newton's method finds the resistances.
    x = np.linspace(*curve.span, 201)
    wanted = round_steps(*curve.values(x)[[0, -1]])
    found = np.interp(wanted, curve.values(x), x)
    for _step in range(3):
        values, slopes, _gradient = curve.shape().evaluate(found)
        found = found + np.nan_to_num((wanted - values) / slopes)
    return found[np.isfinite(curve.values(found))]


def value_grid(report: Report, due: bool = True) -> TextTable:
    """The curve at round points."""
    curve, built, x = report.curve, report.curve.build(), _round_indications(report)
    today, at_due = built.quantity(x), built.quantity(x, years_to_due(report))
    k = coverage_factor(today.dof, COVERAGE)
    plain = report.format < 2 or curve.form == "polynomial"
    shown = "z.10g" if plain else f".{_places(report.instrument.resolution) - 1}f"
    values = [rounded(value, expanded) for value, expanded in zip(today.value, k * today.u, strict=True)]
    columns = {
        _("indication") + f"\n{curve.indication_unit}>": [format(each, shown) for each in x],
        _("value") + f"\n{curve.unit}>": [value for value, _u in values],
    }
    if report.format > 1 and curve.form == "polynomial":
        corrections = zip(today.value - nominal(report.instrument).evaluate(x)[0], k * today.u, strict=True)
        columns[_("correction") + f"\n{curve.unit}>"] = [rounded(*each)[0] for each in corrections]
    columns[f"U\n{curve.unit}>"] = [expanded for _value, expanded in values]
    columns |= {"k>": [f"{each:.2f}" for each in k], _("dof") + ">": list(map(_dof_text, today.dof))}
    if report.drift and due:
        k_due = coverage_factor(at_due.dof, COVERAGE)
        columns[_("U when due") + f"\n{curve.unit}>"] = [rounded(0, each)[1] for each in k_due * at_due.u]
        columns["k >"] = [f"{each:.2f}" for each in k_due]
    return TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)]).local()


def budget_grid(report: Report, due: bool = True) -> tuple[float, TextTable]:
    """The indication where the uncertainty is largest, and the budget there, on the due date or the day."""
    curve, built, years = report.curve, report.curve.build(), years_to_due(report) * due
    x = np.linspace(*curve.span, 101)
    at = int(np.argmax(built.quantity(x, years).u))
    whole = built.quantity(x[at : at + 1], years)
    total, rows = float(whole.u[0]), []
    places = _places(total or 1.0) + 1
    for term, error in {error.term: error for error in curve.errors if due or not error.yearly}.items():
        own = [i for i, each in enumerate(curve.errors) if each.term == term]
        part = Quantity(whole.value, basis_of(tuple(whole.basis.sources[i] for i in own)), whole.parts[own])
        u, shape = float(part.u[0]), said("normal" if error.through else error.distribution)
        share = f"{100 * (u / total) ** 2:.1f}" if total else ""
        rows.append([said(term), error.type, shape, f"{u:.{places}f}", _dof_text(part.dof[0]), share])
    k = float(coverage_factor(whole.dof, COVERAGE)[0])
    rows.append([_("combined"), "", "", f"{total:.{places}f}", _dof_text(whole.dof[0]), "100.0"])
    rows.append([_("expanded, k = {k}", k=decimal(f"{k:.2f}")), "", "", rounded(0, k * total)[1], "", ""])
    headers = [
        _("source"),
        _("type"),
        _("distribution"),
        f"u\n{curve.unit}>",
        _("dof") + ">",
        _("share") + "\n%>",
    ]
    return float(x[at]), TextTable(headers, rows).local()


def fit_text(stage: Stage) -> str:
    if stage.chi2 is None or not stage.dof:
        return ""
    chi2, widening = decimal(f"{stage.chi2:.4g}"), decimal(f"{math.sqrt(stage.chi2 / stage.dof):.3g}")
    if stage.dof == 1:
        text = _("χ² = {chi2} on 1 degree of freedom.", chi2=chi2)
    else:
        text = _("χ² = {chi2} on {dof} degrees of freedom.", chi2=chi2, dof=stage.dof)
    if stage.chi2 > stage.dof:
        text += " " + _("The fit's uncertainty is widened by √(χ²/ν) = {factor}.", factor=widening)
    return text


def verdict_text(report: Report) -> str:
    if report.instrument.sub_range:
        return _("pass, as ITS-90 accepts this thermometer")
    if not report.final.verdict:
        return _("none, as the instrument has no tolerance")
    if report.left:
        found, left = said(report.found.verdict or ""), said(report.final.verdict)
        return _("{found} as found, {left} as left", found=found, left=left)
    return said(report.final.verdict)


def amount_text(amount: Amount, unit: str) -> str:
    return language.unit(decimal(amount.text(unit))).replace("% of reading", _("% of reading"))


def uncertainty_text(standard: Standard) -> str:
    if standard.kind != "bath":
        return f"U = {amount_text(standard.expanded, standard.unit)}, k = {decimal(f'{standard.k:g}')}"
    terms = ", ".join(f"{said(term)} {u:.2g}" for term, u in standard.survey.items())
    return language.unit(decimal(f"u: {terms} {standard.unit}"))


def range_text(ends: Interval, unit: str) -> str:
    return _("{low} to {high} {unit}", low=float(ends[0]), high=float(ends[1]), unit=language.unit(unit))


def instrument_facts(instrument: Instrument) -> dict[str, str | None]:
    output = instrument.indication_range
    return {
        _("Tag"): instrument.tag,
        _("Serial number"): instrument.serial,
        _("Make"): instrument.make,
        _("Model"): instrument.model,
        _("Range"): range_text(instrument.range, instrument.unit),
        _("Indication"): output and range_text(output, instrument.indication_unit),
        _("Resolution"): language.unit(decimal(f"{instrument.resolution:g} {instrument.indication_unit}")),
        _("Tolerance"): instrument.tolerance and f"± {amount_text(instrument.tolerance, instrument.unit)}",
    }


def outlook_text(outlook: Outlook) -> str:
    if outlook.limit is None:
        return ""
    if not outlook.reached:
        return _("At this rate of drift, the tolerance is not reached within 50 years.")
    if outlook.reached == outlook.days[-1]:
        return _("It was outside its tolerance on {day}.", day=outlook.reached)
    return _("At this rate of drift, the tolerance is expected to be reached on {day}.", day=outlook.reached)
