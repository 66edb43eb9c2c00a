"""The standards behind a calibration: their corrections, and their type B sources of error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from ..config.units import parse_unit
from ..fusion.arrays import Array
from ..fusion.curves.base import conversion
from ..fusion.curves.fitting import least_squares
from .records import Amount, Error, Standard

# An error of a standard's own curve, and what it does to the value at each level.
Carried = tuple[Error, Array]


def _converting(given: str, wanted: str) -> tuple[float, float] | None:
    """The factor and the offset, or None if the two measure different quantities."""
    own, other = parse_unit(given), parse_unit(wanted)
    if own.dimension != other.dimension:
        return None
    # An uncertainty is a difference, so a gauge standard may serve beside a barometer.
    return conversion(own, other) or (own.factor / other.factor, 0.0)


def scaling(standard: Standard, unit: str) -> tuple[float, float]:
    """From the standard's unit to another. Raises ValueError if it measures another quantity."""
    if not (found := _converting(standard.unit, unit)):
        raise ValueError(f"{standard.name} measures {standard.unit}, which cannot be converted to {unit}")
    factor, offset = found
    if offset and standard.expanded.relative:
        raise ValueError(
            f"{standard.name} has a % of its reading in {standard.unit}, which is not one in {unit}"
        )
    return factor, offset


def check_covers(standard: Standard, unit: str, low: float, high: float) -> None:
    """Raises ValueError if the readings leave the standard's range by more than a hundredth of it."""
    factor, offset = scaling(standard, unit)
    if standard.range:
        start, end = (limit * factor + offset for limit in standard.range)
        if low < start - (end - start) / 100 or high > end + (end - start) / 100:
            raise ValueError(
                f"{standard.name} is certified from {start:g} to {end:g} {unit},"
                f" and the readings go from {low:g} to {high:g}"
            )


def corrected(standards: Sequence[Standard], values: Array, given: str, unit: str) -> Array:
    """What the standards' readings stand for, in `unit`. They are in `given`, which may be a curve's ohms."""
    units = [parse_unit(each) for each in (unit, *(standard.unit for standard in standards))]
    gauge = [each.gauge for each in units]
    mixed = len(set(gauge[1:])) > 1 or (any(gauge) and any(each.absolute for each in units))
    for standard in sorted(standards, key=lambda each: not each.curve):
        if mixed and (standard.curve or standard.corrections):
            raise ValueError(
                f"{standard.name} has corrections to its own readings,"
                " but the references mix gauge pressure with absolute"
            )
        factor, offset = scaling(standard, unit)
        if (curve := standard.curve) and (into := _converting(given, curve.indication_unit)):
            with np.errstate(all="ignore"):
                values, given = curve.values(values * into[0] + into[1]) * factor + offset, unit
        if standard.corrections:
            values = values + factor * np.interp(
                (values - offset) / factor, *np.array(standard.corrections).T
            )
    if given != unit:
        raise ValueError(
            f"the references are in {given}, and no standard here has a curve from that to {unit}"
        )
    if not np.isfinite(values).all():
        raise ValueError("a reading is beyond the standard's curve")
    return values


def reads(meter: Standard, standard: Standard) -> bool:
    """Whether the meter is of what the standard indicates, where that is not what it measures."""
    if not (curve := standard.curve):
        return False
    own, shown, measured = (
        parse_unit(each).dimension for each in (meter.unit, curve.indication_unit, curve.unit)
    )
    return own == shown != measured


def _indications(standard: Standard, unit: str, values: Array) -> Array:
    """What a standard with a curve indicated at these values."""
    assert standard.curve
    x, (factor, offset) = np.linspace(*standard.curve.span, 2001), scaling(standard, unit)
    order = np.argsort(along := standard.curve.values(x))
    return np.interp((values - offset) / factor, along[order], x[order])


def _carried(standard: Standard, unit: str, values: Array, day: date, sensitivity: Array) -> list[Carried]:
    """The errors keep the names that they have on the standard's own channel, so correlations hold."""
    assert standard.curve
    built = standard.curve.build(f"{standard.name}#{standard.calibration}")
    read, factor = _indications(standard, unit, values), scaling(standard, unit)[0]
    parts = built.at(read, (day - standard.issued).days / 365.25)[2] * factor * sensitivity
    common = {"term": f"standard {standard.name}", "shared": True, "through": standard.name}
    return [
        (
            Error(
                name=source.name,
                ensemble=source.ensemble,
                dof=own.dof,
                distribution=own.distribution,
                **common,
            ),
            part,
        )
        for own, source, part in zip(standard.curve.errors, built.basis.sources, parts, strict=True)
    ]


def with_carried(
    errors: Sequence[Error], carried: Sequence[Carried], design: Array, u: Array, size: int
) -> list[Error]:
    """Each carried error moves the curve as the fit would follow it. One that comes twice is one error."""
    merged = {error.name: error for error in errors}
    for error, effect in carried:
        moved = np.zeros(size)
        moved[: design.shape[1]] = least_squares(design, effect, u).parameters
        error = merged.get(error.name, error)
        merged[error.name] = error.model_copy(
            update={
                "parameters": (moved + (error.parameters or 0.0)).tolist(),
                "through": error.through or error.name,
            }
        )
    return list(merged.values())


def standard_uncertainty(standard: Standard, unit: str) -> Amount:
    factor, _ = scaling(standard, unit)
    return Amount(
        fixed=standard.expanded.fixed * factor / standard.k, relative=standard.expanded.relative / standard.k
    )


def certificate_error(standard: Standard, **effect: object) -> Error:
    """Named after the certificate, so that all the instruments calibrated against it share the error."""
    fields = {"name": f"{standard.name}#{standard.certificate}", "term": f"standard {standard.name}"}
    return Error.model_validate(fields | {"shared": True, "dof": standard.dof, **effect})


@dataclass(frozen=True)
class Chain:
    reference: list[Standard] = field(default_factory=list)
    indication: list[Standard] = field(default_factory=list)  # the meters that read the instrument's output
    bath: Standard | None = None
    bridges: list[Standard] = field(default_factory=list)  # the meters that read a reference's own output
    day: date = date.min  # of the calibration, by which a curve has drifted

    @property
    def all(self) -> list[Standard]:
        return [*self.reference, *self.bridges, *self.indication, *([self.bath] if self.bath else [])]

    def _bridged(self, unit: str, references: Array) -> Iterator[tuple[Standard, str, Array, Array]]:
        """Each bridge, the unit and the size of what it read, and the references' slopes against that."""
        for bridge in self.bridges:
            standard = next(each for each in self.reference if reads(bridge, each))
            assert standard.curve
            read = _indications(standard, unit, references)
            slopes = standard.curve.shape().evaluate(read)[1] * scaling(standard, unit)[0]
            yield bridge, standard.curve.indication_unit, read, slopes

    def check_bridges(self, unit: str, references: Array) -> None:
        for bridge, own, read, _ in self._bridged(unit, references):
            check_covers(bridge, own, read.min(), read.max())

    def resolution(self, unit: str, references: Array) -> float:
        """The coarsest among the reference standards and their bridges."""
        steps = [each.resolution * scaling(each, unit)[0] for each in self.reference]
        for bridge, own, _, slopes in self._bridged(unit, references):
            steps.append(bridge.resolution * scaling(bridge, own)[0] * float(np.abs(slopes).max()))
        return max(steps, default=0.0)

    def carried(
        self, unit: str, shown: str, references: Array, indications: Array, slopes: Array
    ) -> list[Carried]:
        """From the standards that were calibrated here, and their bridges."""
        uses = [(each, unit, references, np.ones(len(slopes))) for each in self.reference]
        uses += [(each, shown, indications, -slopes) for each in self.indication]
        found = [c for each, of, at, by in uses if each.curve for c in _carried(each, of, at, self.day, by)]
        for bridge, own, read, by in self._bridged(unit, references):
            if bridge.curve:
                found += _carried(bridge, own, read, self.day, by)
            else:
                u = standard_uncertainty(bridge, own)
                found.append((certificate_error(bridge), by * (u.fixed + u.relative * np.abs(read))))
        return found

    def errors(self, unit: str, indication_unit: str) -> list[Error]:
        """From the others."""
        errors = [
            certificate_error(each, value=standard_uncertainty(each, unit))
            for each in self.reference
            if not each.curve
        ]
        errors += [
            certificate_error(each, indication=standard_uncertainty(each, indication_unit))
            for each in self.indication
            if not each.curve
        ]
        if self.bath:
            factor, _ = scaling(self.bath, unit)
            # Not shared: each instrument sat in its own place in the bath, at its own time.
            errors += [
                Error(
                    name=f"bath_{term}",
                    term=f"bath, {term}",
                    distribution="rectangular",
                    value=Amount(fixed=u * factor),
                )
                for term, u in self.bath.survey.items()
            ]
        return errors
