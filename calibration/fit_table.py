"""A polynomial through a file of plain points."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..config import Array
from ..config.errors import FieldError
from ..fusion.curves.fitting import Fit, fit_polynomial, least_squares, powers
from ..records.tables import SmallTable, known_unit
from ..records.tables.columns import Column, fold

_UNCERTAINTY = re.compile(r"u(?:95|c|exp|y)?%?(?:\(.*)?|.*(?:uncert|incert|expand|sigma).*")
_EXPANDED = re.compile(r"^U(?![a-z]{2})|(?i:expand|95)")
_STATED_K = re.compile(r"[,; ]{0,3}\bk ?= ?(\d+(?:[.,]\d+)?)[,; ]{0,3}")


@dataclass(frozen=True)
class Fitted:
    fit: Fit  # in plain powers of the indication
    weighted: bool
    unused: tuple[str, ...]  # columns that look like uncertainties, where the fit has no weights


def fit_table(
    table: SmallTable,
    degree: int,
    *,
    indication_column: str | None = None,
    reference_column: str | None = None,
    u_column: str | None = None,
    k: float | None = None,
    through_origin: bool = False,
) -> Fitted:
    indication = table.require(*[indication_column] if indication_column else ("indication", "indicação"))
    reference = table.require(*[reference_column] if reference_column else ("reference", "referência"))
    if indication == reference:
        raise FieldError("reference_column", "is also the column of indications")
    x, y = table.numbers(indication), table.numbers(reference)
    table.columns = tuple(map(_without_k, table.columns))
    others = [i for i in range(len(table.columns)) if i not in (indication, reference)]
    likely = [i for i in others if _UNCERTAINTY.fullmatch(fold(table.columns[i].name))]
    if u_column:
        column = None if u_column == "none" else table.require(u_column)
    else:
        named = [i for i in likely if table.columns[i].name.partition("(")[0].strip() in ("u", "U")]
        column = table.find("u") if len(named) > 1 else next(iter(named), None)
    if column is None and k is not None:
        raise FieldError("k", "needs a column of uncertainties. Name it with {u_column}", "u_column")
    u = None if column is None else _standard(table, column, reference, y, k)
    try:
        with np.errstate(all="ignore"):
            fit = _through_origin(x, y, degree, u) if through_origin else _free(x, y, degree, u)
            finite = np.isfinite(fit.parameters).all() and np.isfinite(fit.covariance).all()
    except ValueError as error:
        raise table.error(str(error)) from None
    if not finite:
        raise table.error("the numbers are too large or too small to fit")
    return Fitted(
        fit, u is not None, tuple(table.columns[i].text for i in likely if u is None and not u_column)
    )


def _without_k(column: Column) -> Column:
    """The name and the unit of a header that has a coverage factor too, such as "U (Pa, k = 2)"."""
    if not _STATED_K.search(column.label):
        return column
    rest = re.sub(r"\( *\)|\[ *\]", "", _STATED_K.sub("", column.label))
    return replace(Column.of(rest), text=column.label)


def _standard(table: SmallTable, column: int, reference: int, y: Array, k: float | None) -> Array:
    """The references' standard uncertainties."""
    own, unit = table.columns[column], table.columns[reference].unit
    if stated := _STATED_K.search(own.text):
        k = k or float(stated[1].replace(",", "."))
    if k is None and _EXPANDED.search(own.name):
        raise FieldError(
            "k",
            f'"{own.text}" is how an expanded uncertainty is written. Give its coverage factor, such as 2, '
            "or 1 if it is a standard uncertainty",
        )
    if k is not None and not 1 <= k <= 100:
        raise FieldError("k", "must be from 1 to 100")
    if own.unit == "%" != unit:
        u = table.numbers(column) / 100 * np.abs(y)
    else:
        u = table.numbers(column, known_unit(unit) if unit else None, difference=True)
    if (u <= 0).any():
        raise table.error(
            f'column "{own.text}" must be greater than zero', table.lines[int(np.argmax(u <= 0))]
        )
    return u / (k or 1)


def _free(x: Array, y: Array, degree: int, u: Array | None) -> Fit:
    shape, fit = fit_polynomial(x, y, degree, u)
    return fit.transformed(shape.unscaling)


def _through_origin(x: Array, y: Array, degree: int, u: Array | None) -> Fit:
    """The constant term is there, as an exact zero, so that the others keep their places."""
    if not degree:
        raise ValueError("a fit through the origin needs a degree of 1 or more")
    return least_squares(powers(x, degree + 1)[1:].T, y, u).transformed(np.eye(degree + 1)[:, 1:])
