"""The AGA8 DETAIL equation of state, from pyaga8, and where it can be trusted."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyaga8

from .arrays import Array, Mask

GAS_CONSTANT = 8.31451  # the value that the equation was fitted with

COMPONENTS = (
    *("methane", "nitrogen", "carbon_dioxide", "ethane", "propane", "isobutane", "n_butane"),
    *("isopentane", "n_pentane", "hexane", "heptane", "octane", "nonane", "decane"),
    *("hydrogen", "oxygen", "carbon_monoxide", "water", "hydrogen_sulfide", "helium", "argon"),
)

# Relative standard uncertainties of Z: half of the 0.1 % and 0.5 % that are claimed at k = 2.
U_USUAL, U_WIDER, U_OUTSIDE = 0.0005, 0.0025, 0.005
USUAL_TEMPERATURE, USUAL_PRESSURE = (263.15, 338.15), 12e6
WIDER_TEMPERATURE, WIDER_PRESSURE = (225.0, 350.0), 35e6
# In mol %, for pipeline-quality gas and for the wider range: the least methane, and the most of the rest.
LEAST_METHANE = (70.0, 50.0)
MOST = {
    ("nitrogen",): (20.0, 50.0),
    ("carbon_dioxide",): (20.0, 30.0),
    ("ethane",): (10.0, 20.0),
    ("propane",): (3.5, 5.0),
    ("isobutane", "n_butane"): (1.5, 6.0),
    ("isopentane", "n_pentane"): (0.5, 0.5),
    ("hexane",): (0.15, 0.2),
    ("heptane",): (0.05, 0.1),
    ("octane", "nonane", "decane"): (0.05, 0.05),
    ("hydrogen",): (10.0, 10.0),
    ("carbon_monoxide",): (3.0, 3.0),
    ("helium",): (0.5, 0.5),
    ("water",): (0.015, 0.02),
    ("oxygen",): (0.02, 2.0),
    ("hydrogen_sulfide",): (0.02, 0.02),
    ("argon",): (0.02, 0.05),
}

_library: Any = pyaga8  # it has no type information


class _Solver(threading.local):
    """One a thread, as it has state, and takes as long to make as fifty solutions."""

    def __init__(self) -> None:
        self.detail = _library.Detail()
        self.gas: object = None


_solver = _Solver()


def properties(
    names: Sequence[str], pressure: float, temperature: float, *amounts: float
) -> tuple[float, float, float]:
    """Z, the molar mass in kg/mol and the isentropic exponent. Normalises the amounts."""
    detail = _solver.detail
    if _solver.gas != (names, amounts):
        if min(amounts) < 0:
            raise ValueError("an amount is negative")
        composition, total = _library.Composition(), sum(amounts)
        for name, amount in zip(names, amounts, strict=True):
            setattr(composition, name, amount / total)
        detail.set_composition(composition)
        _solver.gas = (names, amounts)
    detail.pressure, detail.temperature = pressure / 1000, temperature
    detail.calc_density()
    detail.calc_properties()
    if not (detail.dp_dd > 0 and detail.z > 0):
        raise ValueError("the state is not stable")
    return detail.z, detail.mm / 1000, detail.kappa


def composition_beyond(percent: Mapping[str, Array]) -> tuple[Mask, Mask]:
    """Whether a normalised gas is beyond pipeline quality, and whether it is beyond the wider range."""
    slack = 1 + 1e-9
    methane = percent.get("methane", np.zeros(1))
    beyond = [methane * slack < least for least in LEAST_METHANE]
    for group, limits in MOST.items():
        if present := [percent[name] for name in group if name in percent]:
            beyond = [so | (sum(present) > most * slack) for so, most in zip(beyond, limits, strict=True)]
    return beyond[0], beyond[1]


def z_uncertainty(
    pressure: Array, temperature: Array, beyond: tuple[Mask, Mask]
) -> tuple[Array, dict[str, Mask]]:
    """Z's relative standard uncertainty, and which conditions are outside the method's range."""

    def outside(limits: tuple[float, float]) -> Mask:
        return (temperature < limits[0] - 1e-9) | (temperature > limits[1] + 1e-9)

    wider = outside(USUAL_TEMPERATURE) | (pressure > USUAL_PRESSURE) | beyond[0]
    limits = {
        "pressure": pressure > WIDER_PRESSURE,
        "temperature": outside(WIDER_TEMPERATURE),
        "composition": beyond[1],
    }
    unknown = limits["pressure"] | limits["temperature"] | limits["composition"]
    return np.where(unknown, U_OUTSIDE, np.where(wider, U_WIDER, U_USUAL)), limits
