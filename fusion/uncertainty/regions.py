"""Elliptical coverage regions of pairs of values (JCGM 102, 6.5 and 7.7)."""

import math
from collections.abc import Sequence

from scipy.special import chdtri, fdtri

from .budget import Data


def region(names: Sequence[str], centre: Sequence[float], u: Sequence[float], r: float, k: float) -> Data:
    """The points y with (y − centre)ᵀ covariance⁻¹ (y − centre) ≤ k²."""
    covariance = r * u[0] * u[1]
    return {
        "names": list(names),
        "centre": list(centre),
        "covariance": [[u[0] ** 2, covariance], [covariance, u[1] ** 2]],
        "correlation": r,
        "k": k,
    }


def first_order_region(a: Data, b: Data, r: float) -> Data:
    """Of two explained values: that of a bivariate t, with the fewer degrees of freedom of the two."""
    coverage, dof = a["coverage"], min(each["dof"] or math.inf for each in (a, b))
    k = math.sqrt(chdtri(2, 1 - coverage) if dof > 1e6 else 2 * fdtri(2, dof, coverage))
    names, centre, u = ([a[key], b[key]] for key in ("name", "value", "u"))
    return region(names, centre, u, r, k)
