"""From what a technician entered, in a file or on the page, to a calibration."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from ..config import InputError
from ..config.units import parse_unit
from ..fusion.curves.base import conversion
from . import comparison, fixed_points
from .chain import Chain, check_covers, corrected, reads, scaling
from .comparison import ReadingError
from .database import RegisterError
from .entry import authoriser, due_date
from .records import Conditions, Instrument, Person, Reading, Report, Stage, Standard
from .register import Register
from .standards import BATH, METERS, REFERENCES, reference_unit, standard_on

MAX_ROWS = 2000
MAX_TEXT = 4000
# Each with its unit and what it can be.
AMBIENT = {"temperature": ("degC", -70, 70), "humidity": ("%", 1, 100), "pressure": ("kPa", 50, 120)}
BATH_MARGIN = 1.0  # kelvin beyond its survey


class SheetError(ValueError):
    """It concerns the sheet's line `key`, or reading `index` of those as found or as `left`, or the whole."""

    def __init__(self, message: str, key: str = "", index: int | None = None, left: bool = False) -> None:
        super().__init__(message)
        self.key, self.index, self.left = key, index, left


@dataclass(frozen=True)
class Worksheet:
    instrument: Instrument
    day: date
    conditions: Conditions
    standards: Mapping[str, Sequence[str]]  # names, under REFERENCES, METERS and BATH
    found: Sequence[Reading]
    left: Sequence[Reading] = ()
    due: date | None = None
    degrees: tuple[int, int] = (1, 1)  # as found and as left
    reference_unit: str = ""  # where the references are a standard's own indications, such as ohms
    cells: Sequence[str] = field(default_factory=list)  # at fixed points: the standard on each reading's row


@contextmanager
def _at(key: str = "", index: int | None = None, left: bool = False, stage: str = "") -> Iterator[None]:
    try:
        yield
    except RegisterError:
        raise
    except ReadingError as error:
        raise SheetError(f"{stage}{error}", key, error.index, left) from None
    except (InputError, ValueError) as error:
        raise SheetError(getattr(error, "message", str(error)), key, index, left) from None


def needs_meter(instrument: Instrument) -> bool:
    """Whether it indicates another quantity than it measures, which something must have read."""
    return not conversion(parse_unit(instrument.indication_unit), parse_unit(instrument.unit))


def evaluate(register: Register, sheet: Worksheet) -> Report:
    """Raises SheetError unless all of it is in order."""
    instrument, conditions = sheet.instrument, sheet.conditions
    with _at("due" if sheet.due and sheet.day <= register.today() else "date"):
        due = due_date(instrument, sheet.day, sheet.due, register.today())
    for name, (unit, low, high) in AMBIENT.items():
        if (value := getattr(conditions, name)) is not None and not low <= value <= high:
            message = f"the ambient {name} is {value:g} {unit}, which is not from {low} to {high}"
            raise SheetError(message, f"ambient {name}")
    if conditions.authoriser and register.entries(Person):
        with _at("authoriser"):
            authoriser(register, conditions.authoriser, "authoriser")
    for left, readings in enumerate((sheet.found, sheet.left)):
        for i, reading in enumerate(readings):
            if max(abs(reading.reference), abs(reading.indication)) > 1e30:
                raise SheetError("has a number too large to be a reading", "", i, bool(left))
    if not sheet.found:
        raise SheetError("has no readings")

    named = {key: _standards(register, sheet, key) for key in (REFERENCES, METERS, BATH)}
    bridges = [each for each in named[REFERENCES] if any(reads(each, other) for other in named[REFERENCES])]
    named[REFERENCES] = [each for each in named[REFERENCES] if each not in bridges]
    for key, standards in named.items():
        for standard in standards:
            with _at(key):
                scaling(standard, instrument.indication_unit if key == METERS else instrument.unit)
    chain = Chain(named[REFERENCES], named[METERS], next(iter(named[BATH]), None), bridges, sheet.day)
    # An indication is no finer than the meter that read it.
    steps = [each.resolution * scaling(each, instrument.indication_unit)[0] for each in chain.indication]
    as_read = instrument.model_copy(update={"resolution": max([instrument.resolution, *steps])})
    standards, found, left = (_at_fixed_points if instrument.sub_range else _by_comparison)(
        register, replace(sheet, instrument=as_read), chain
    )
    return Report(
        instrument=instrument,
        date=sheet.day,
        due=due,
        conditions=conditions,
        standards=standards,
        found=found,
        left=left,
    )


def _standard(register: Register, sheet: Worksheet, name: str, kind: str) -> Standard:
    standard = standard_on(register, name, sheet.day)
    if standard.calibration and standard.name == sheet.instrument.tag:
        raise ValueError("an instrument cannot be its own reference")
    if standard.kind != kind:
        raise ValueError(f"{standard.name} is a {standard.kind}, not a {kind}")
    return standard


def _standards(register: Register, sheet: Worksheet, key: str) -> list[Standard]:
    with _at(key):
        names = sheet.standards.get(key, ())
        if key == BATH and len(names) > 1:
            raise ValueError("must name one bath")
        return [_standard(register, sheet, name, "bath" if key == BATH else "standard") for name in names]


def _refuse_repeats(standards: Sequence[Standard]) -> None:
    names = [standard.name for standard in standards]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SheetError(f"{repeated[0]} is named twice among the standards")


def _corrected(sheet: Worksheet, chain: Chain, readings: Sequence[Reading]) -> list[Reading]:
    """The readings with the standards' corrections, which must cover them."""
    if not readings:
        return []
    unit, shown = sheet.instrument.unit, sheet.instrument.indication_unit
    read = np.array([(each.reference, each.indication) for each in readings])
    with _at(REFERENCES):
        given, references = sheet.reference_unit or unit, read[:, 0]
        if chain.bridges and sheet.reference_unit:
            references = corrected(chain.bridges, references, given, given)
        elif any(each.corrections or each.curve for each in chain.bridges):
            raise ValueError("the bridge has corrections, so the references must be its own readings")
        references = corrected(chain.reference, references, given, unit)
    with _at(METERS):
        indications = corrected(chain.indication, read[:, 1], shown, shown)
    readings = [
        each.model_copy(
            update={"reference": r, "indication": i, "as_read": (each.reference, each.indication)}
        )
        if (r, i) != (each.reference, each.indication)
        else each
        for each, r, i in zip(readings, references.tolist(), indications.tolist(), strict=True)
    ]
    # Level by level, so that a mistyped reading is reported on its own line and not as out of range.
    middles = np.array([comparison.middle(readings, group) for group in comparison.by_level(readings)]).T
    for key, standards, of, values in zip(
        (REFERENCES, METERS), (chain.reference, chain.indication), (unit, shown), middles, strict=True
    ):
        for standard in standards:
            with _at(key):
                check_covers(standard, of, values.min(), values.max())
    with _at(REFERENCES):
        chain.check_bridges(unit, middles[0])
    return readings


def _by_comparison(_: Register, sheet: Worksheet, chain: Chain) -> tuple[list[Standard], Stage, Stage | None]:
    instrument, adjusted = sheet.instrument, bool(sheet.left)
    if not chain.reference:
        raise SheetError("needs at least one standard", REFERENCES)
    if instrument.form == "polynomial" and _lacks_meter(instrument, sheet.conditions, chain.all):
        raise SheetError(
            f'name the meter that read the {instrument.indication_unit} under "indication standards":'
            ' its uncertainty counts. If the instrument shows them itself, write "none" there',
            METERS,
        )
    # One bridge may read both the standard and the instrument. Its error is then one, and partly cancels.
    standards = replace(chain, bridges=[each for each in chain.bridges if each not in chain.indication]).all
    _refuse_repeats(standards)
    found, left = (_corrected(sheet, chain, readings) for readings in (sheet.found, sheet.left))
    common = chain.errors(instrument.unit, instrument.indication_unit)
    with _at(stage="as found, " if adjusted else ""):
        as_found = comparison.evaluate(instrument, found, sheet.degrees[0], common, chain, final=not adjusted)
    with _at(left=True, stage="as left, "):
        as_left = comparison.evaluate(instrument, left, sheet.degrees[1], common, chain) if adjusted else None
    return standards, as_found, as_left


def _at_fixed_points(
    register: Register, sheet: Worksheet, chain: Chain
) -> tuple[list[Standard], Stage, None]:
    instrument, readings = sheet.instrument, []
    cells: dict[str, Standard] = {}
    for i, (reading, name) in enumerate(zip(sheet.found, sheet.cells, strict=True)):
        with _at(index=i):
            if not name and reading.level not in cells:
                raise ValueError(f'column "standard" is empty. Name the one that realised {reading.level}')
            cell = _standard(register, sheet, name, "standard") if name else cells[reading.level]
            if cells.setdefault(reading.level, cell) != cell:
                raise ValueError(f"{reading.level} was realised by {cells[reading.level].name} further up")
            readings += _corrected(sheet, Chain([cell], chain.indication), [reading])
    standards = [*{cell.name: cell for cell in cells.values()}.values(), *chain.indication]
    _refuse_repeats(standards)
    with _at():
        meters = Chain(indication=chain.indication, day=sheet.day)
        return standards, fixed_points.evaluate(instrument, readings, cells, meters), None


def _lacks_meter(instrument: Instrument, conditions: Conditions, standards: Sequence[Standard]) -> bool:
    shown = parse_unit(instrument.indication_unit).dimension
    return (
        needs_meter(instrument)
        and not (conditions.scope == "loop" or conditions.no_meter or conditions.laboratory)
        and shown != parse_unit(instrument.unit).dimension
        and all(parse_unit(each.unit).dimension != shown for each in standards)
    )


def cautions(report: Report) -> list[str]:
    """What its uncertainty may leave out, and what may be wrong with it."""
    instrument, final, warnings = report.instrument, report.final, []
    unread = [instrument.indication_unit] * _lacks_meter(instrument, report.conditions, report.standards)
    unread += [
        reference_unit([s]) for s in report.standards if not any(reads(m, s) for m in report.standards)
    ]
    for shown in filter(None, unread):
        warnings.append(f"No meter of the {shown} is among the standards, so its uncertainty is left out.")
    used = [level.reference for stage in (report.found, final) for level in stage.levels]
    for bath in report.standards:
        if bath.kind == "bath" and bath.range:
            (factor, offset), unit = scaling(bath, instrument.unit), instrument.unit
            low, high = (end * factor + offset for end in bath.range)
            margin = BATH_MARGIN / parse_unit(unit).factor
            if min(used) < low - margin or max(used) > high + margin:
                warnings.append(
                    f"{bath.name} was surveyed from {low:.4g} to {high:.4g} {unit}, and is used outside that,"
                    f" from {min(used):.4g} to {max(used):.4g}. Its terms may be larger there."
                )
    if final.dof and (final.chi2 or 0) > 10 * final.dof:
        warnings.append(
            "The levels lie far from the curve. Look for a mistyped reading, or try a higher degree."
        )
    return list(dict.fromkeys(warnings))
