"""Raw readings that a person gives, by channel, put through a rig's pipeline."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..calibration.in_force import open_pipeline
from ..config import InputError, Rig
from ..config.errors import suggestion
from ..fusion import Fault, Readings
from ..fusion.arrays import Array
from ..fusion.uncertainty.monte_carlo import Settings
from ..fusion.uncertainty.review import Review

# Scans evaluated at once, which bounds the memory that their sensitivities take.
BLOCK = 8192


def checked(settings: Settings, rig: Rig, names: Sequence[str]) -> Settings:
    try:
        settings.limit(len(names), rig.plan.coverage)
    except ValueError as error:
        raise InputError(f"Monte Carlo: {error}") from None
    return settings


def check_names(rig: Rig, names: Iterable[str]) -> None:
    known = [*rig.plan.units, *rig.constants]
    for name in names:
        if name in known:
            continue
        if outputs := [other for other in known if other.startswith(f"{name}.")]:
            raise InputError(f'{rig.path}: "{name}" has several outputs. Name one, such as "{outputs[0]}"')
        hint = suggestion(name, known)
        raise InputError(f'{rig.path}: "{name}" is not a channel, a constant or an output of a model.{hint}')


def review_last(
    rig: Rig, names: Sequence[str], raw: Mapping[str, ArrayLike] | None, times: ArrayLike | None = None
) -> Review:
    """The last of the scans, with the earlier ones in its averages and totals."""
    check_names(rig, names)
    readings, pipeline = readings_of(rig, {} if raw is None else raw, times), open_pipeline(rig)
    if not len(readings):
        raise InputError("there is no scan to explain")
    for start in range(0, len(readings), BLOCK):
        pipeline.evaluate(readings[start : start + BLOCK])
    return Review(pipeline, readings[-1:])


def readings_of(rig: Rig, raw: Mapping[str, ArrayLike], times: ArrayLike | None) -> Readings:
    """A channel that is left out, or NaN, has no reading. Scans with no date take the present's curves."""
    columns = {name: _column(name, raw[name]) for name in raw}
    for name in columns.keys() - rig.channels.keys():
        raise InputError(f'{rig.path}: "{name}" is not a channel.{suggestion(str(name), rig.channels)}')
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    moments = None if times is None else _moments(times)
    if moments is not None:
        lengths["the time"] = len(moments)
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"the arrays differ in length: {', '.join(f'{k} has {n}' for k, n in lengths.items())}"
        )
    count = next(iter(lengths.values()), 1)

    values = np.full((len(rig.channels), count), np.nan)
    for name, column in columns.items():
        values[rig.rows[name]] = column
    if moments is None:
        clock, stamps = np.arange(count) * rig.period, None
    else:
        clock, stamps = _clock(moments)
    if stamps is None:
        stamps = np.full(count, time.time_ns() // 1000)
    faults = np.where(np.isnan(values), Fault.EMPTY, Fault.NONE).astype(np.uint8)
    return replace(Readings.of(values, clock), time=stamps, faults=faults, dated=True)


def _column(name: str, values: ArrayLike) -> Array:
    try:
        # A masked element's hidden number must not pass for a reading.
        column = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be numbers") from None
    if column.ndim > 1:
        raise InputError(f"{name}: must be a number or a one-dimensional array")
    return column


def _moments(times: ArrayLike) -> Array:
    """pandas gives times that have a zone as objects, unless it is asked for UTC."""
    zoned = getattr(getattr(times, "dtype", None), "tz", None)
    return np.atleast_1d(np.asarray(times, "datetime64[us]") if zoned else times)


def _clock(moments: Array) -> tuple[Array, Array | None]:
    """Seconds, and the dates in microseconds if there are any."""
    stamps = None
    if moments.dtype.kind == "M":
        stamps = moments.astype("datetime64[us]").astype(np.int64)
        moments = moments - moments[:1]
    clock = moments / np.timedelta64(1, "s") if moments.dtype.kind == "m" else _column("the time", moments)
    if not (np.abs(clock) < 1e12).all() or (np.diff(clock) < 0).any():
        raise InputError("the time: must be known on every scan, and never go back")
    return clock, stamps
