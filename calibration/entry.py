"""Entering instruments and results in the register, and the rules for doing so."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from ..config.errors import FieldError, InputError, suggestion
from ..config.units import parse_unit
from ..fusion.curves.base import conversion
from ..fusion.properties.its90 import SUB_RANGES
from ..fusion.units import TEMPERATURE
from . import times
from .database import FORMAT
from .drift import with_drift
from .records import Instrument, Person, Report, Standard, Station, ice_point
from .register import Installed, Register

# What a stored curve depends on, and so cannot be corrected once there is one.
_IDENTITY = ("serial", "unit", "indication_unit", "indication_range", "form", "sub_range")


def place(register: Register, station: Station, another: bool) -> tuple[Station, Station | None]:
    """Add a station, or move its company's station of that name. Gives it, and where it was if it moved."""
    known = register.stations()
    owners = {s.company for s in known.values() if s.network == station.network and s.company}
    if station.network and not station.company and len(owners) > 1:
        raise FieldError("company", f"is needed: more than one has a network {station.network}")
    company = station.company or (owners.pop() if station.network and owners else "")
    station = station.model_copy(update={"company": company})
    if station in known.values():
        return station, None
    same = {
        key: s
        for key, s in known.items()
        if s.name == station.name and not another and (not company or s.company in ("", company))
    }
    if len(same) > 1:
        message = f'more than one station is called "{station.name}". Name its {{company}}, or add {{new}}'
        raise FieldError("", message, "company", "new")
    key, before = same.popitem() if same else (None, None)
    if before and not station.network:
        return before, None
    register.put_station(station, key)
    for other, s in known.items():
        if company and other != key and (s.network, s.company) == (station.network, ""):
            register.put_station(s.model_copy(update={"company": company}), other)  # its owner was not known
    return station, before


def describe(tag: str, given: Mapping[str, Any], before: Instrument | None) -> Instrument:
    """An instrument from the fields that are given. The others stay as they were `before`."""
    given = {name: value for name, value in given.items() if value is not None}
    known = before.model_dump() if before else {}
    if "r0" in given and "sub_range" in given:
        raise FieldError("", "a thermometer is either {cvd} or {its90}", "cvd", "its90")
    if "r0" in given or "sub_range" in given:
        known |= {"indication_unit": "ohm", "indication_range": None, "r0": None, "sub_range": None}
        known = {"unit": "degC"} | known | {"form": "cvd" if "r0" in given else "its90"}
    if before and given.get("unit", before.unit) != before.unit:
        # These were numbers in the old unit.
        same = before.indication_unit == before.unit
        stale = ("range", *(("indication_unit", "resolution") if same else ()))
        known = {name: value for name, value in known.items() if name not in stale}
    if before and given.get("indication_unit", before.indication_unit) != before.indication_unit:
        known = {
            name: value for name, value in known.items() if name not in ("indication_range", "resolution")
        }

    fields = known | given | {"tag": tag}
    if fields.get("sub_range") is not None:
        spelled = {name.lower(): name for name in SUB_RANGES}.get(fields["sub_range"].lower())
        if not spelled:
            raise FieldError("its90", f"the sub-ranges are {', '.join(SUB_RANGES)}")
        fields |= {"sub_range": spelled, "range": _limits(spelled, fields.get("unit") or "degC")}
    if missing := [name for name in ("serial", "unit", "range", "resolution") if not fields.get(name)]:
        raise FieldError("", f"{tag} needs " + ", ".join(f"{{{name}}}" for name in missing), *missing)
    instrument = Instrument.model_validate(
        fields | {"indication_unit": fields.get("indication_unit") or fields["unit"]}
    )
    _check(instrument)
    return instrument


def _check(instrument: Instrument) -> None:
    unit, indication = parse_unit(instrument.unit), parse_unit(instrument.indication_unit)
    if instrument.form == "polynomial":
        if not instrument.indication_range and not conversion(indication, unit):
            raise FieldError(
                "",
                f"{{indication_range}} is required: what the instrument shows, in {indication.text},"
                " at the two ends of its range",
                "indication_range",
            )
        return
    if unit.dimension != TEMPERATURE or unit.factor != 1 or unit.difference:
        raise FieldError("unit", f"a platinum thermometer's is degC or K, not {unit.text}")
    if conversion(indication, parse_unit("ohm")) != (1, 0) or instrument.indication_range:
        raise FieldError(
            "", "a platinum thermometer indicates ohm, and takes no {indication_range}", "indication_range"
        )
    low, high = (end - ice_point(instrument.unit) for end in instrument.range)
    if instrument.form == "cvd" and not -200.001 <= low < high <= 850.001:
        raise FieldError("range", "the Callendar–Van Dusen equation holds from -200 to 850 degC")


def _limits(sub_range: str, unit: str) -> tuple[float, float]:
    low, high = (round(limit - 273.15 + ice_point(unit), 6) for limit in SUB_RANGES[sub_range].limits)
    return low, high


def amend(register: Register, installed: Installed, details: Instrument) -> None:
    changed = [name for name in _IDENTITY if getattr(details, name) != getattr(installed.details, name)]
    if details.indication_range and details.range != installed.details.range:
        changed.append("range")  # the same 12 mA now stands for something else
    if changed and any(each.instrument == installed.id for each in register.calibrations(details.tag)):
        raise FieldError(
            "",
            f"{details.tag} has calibrations, so its {changed[0].replace('_', ' ')} cannot change."
            " For another instrument, or one set up anew, add {replace}",
            "replace",
        )
    register.amend_instrument(installed.id, details)


def replace(register: Register, installed: Installed, details: Instrument, since: int) -> None:
    register.check_in_service(details.tag)
    if installed.since is not None and since <= installed.since:
        raise FieldError(
            "from",
            f"the present instrument was installed later, at {times.shown(installed.since, register.zone)}",
        )
    register.add_instrument(details, since)


def add_standard(register: Register, standard: Standard) -> None:
    if standard.expires < standard.issued:
        raise FieldError("expires", f"{standard.expires} is before {{date}}, {standard.issued}", "date")
    register.check_in_service(standard.name, standard.issued)
    if earlier := register.standards().get(standard.name):
        last = earlier[-1]
        if last.kind != standard.kind:
            raise InputError(f"{standard.name} is already the name of a {last.kind}")
        kept = {name: getattr(standard, name) or getattr(last, name) for name in ("description", "serial")}
        standard = standard.model_copy(update=kept)
    register.add_standard(standard)


def retire(register: Register, name: str, last_day: date | None, reason: str) -> None:
    """Take a tag, a standard or a bath out of service, or with no `last_day` put it back."""
    if name not in (known := {*register.tags(), *register.standards()}):
        raise InputError(f'"{name}" is not in the register.{suggestion(name, known)}')
    if last_day is None and name not in register.retirements():
        raise InputError(f"{name} is not retired")
    if last_day and last_day > register.today():
        raise FieldError("date", f"{last_day} is in the future")
    register.add_retirement(name, last_day, reason)


def used_after(register: Register, name: str, day: date) -> list[int]:
    """The calibrations, not withdrawn, that rest on a standard on a later day."""
    return sorted(
        each.id
        for tag in register.tags()
        for each in register.calibrations(tag)
        if not each.withdrawal
        and each.report.date > day
        and any(standard.name == name for standard in each.report.standards)
    )


def due_date(instrument: Instrument, day: date, stated: date | None, today: date) -> date:
    """Raises ValueError if the dates cannot be."""
    if day > today:
        raise ValueError(f"the date of the calibration, {day}, is in the future")
    if stated and stated <= day:
        raise ValueError(f"the due date, {stated}, must come after the calibration's, {day}")
    return stated or times.months_after(day, instrument.interval)


def prepare(
    register: Register,
    installed: Installed,
    report: Report,
    mistaken: int | None = None,
    alongside: Sequence[Report] = (),
) -> Report:
    """The report with its copies from the register, and its drift. It supersedes `mistaken`.

    `alongside` are the instrument's earlier sheets of the same command, which are not in the register yet.
    """
    tag = report.instrument.tag
    register.check_in_service(tag, report.date)
    if mistaken and (other := register.calibration(mistaken).report.instrument.tag) != tag:
        raise InputError(f"calibration {mistaken} is of {other}, not {tag}. Use `rigfuse cal withdraw`")
    history = [
        each
        for each in register.calibrations(tag)
        if each.instrument == installed.id and not each.withdrawal and each.id != mistaken
    ]
    for each in history:
        if _evidence(each.report) == _evidence(report):
            raise FieldError(
                "",
                f"{tag}: this was already recorded, as calibration {each.id}."
                f" To correct that one, add {{supersedes}} {each.id} {{reason}} TEXT",
                "supersedes",
                "reason",
            )
    if _evidence(report) in map(_evidence, alongside):
        raise InputError(f"{tag}: the sheet of {report.date} is given twice")
    station = register.stations().get(report.instrument.station)
    copies: dict[str, Any] = {
        "station": station,
        "customer": register.customer_of(report.instrument, station),
    }
    copies["authoriser"] = register.entries(Person).get(report.conditions.authoriser)
    report = report.model_copy(update=copies | {"laboratory": register.laboratory(), "format": FORMAT})
    return with_drift(report, [*(each.report for each in history if each.sound), *alongside])


def enter(
    register: Register,
    installed: Installed,
    report: Report,
    in_force: int,
    supersedes: tuple[int, str] | None = None,
) -> int:
    """Store a prepared report, and withdraw the calibration it supersedes for the reason given."""
    id = register.add_calibration(
        installed.id, report.model_copy(update={"supersedes": supersedes}), in_force
    )
    if supersedes:
        mistaken = register.calibration(supersedes[0])
        # A curve in force stays so until its successor is approved.
        if not (mistaken.sound and register.calibration(id).unapproved):
            register.withdraw(*supersedes, in_force, successor=id)
    return id


def authoriser(register: Register, name: str, field: str) -> Person:
    allowed = {
        key: person for key, person in register.entries(Person).items() if "authoriser" in person.roles
    }
    if name not in allowed:
        raise FieldError(field, f'"{name}" is not an authoriser in the register.{suggestion(name, allowed)}')
    return allowed[name]


def approve(register: Register, id: int, by: str, in_force: int) -> None:
    calibration = register.calibration(id)
    if calibration.withdrawal or not calibration.unapproved:
        raise InputError(f"calibration {id} is not awaiting approval")
    register.approve(id, authoriser(register, by, "by"), in_force)
    if (supersedes := calibration.report.supersedes) and not register.calibration(supersedes[0]).withdrawal:
        register.withdraw(*supersedes, in_force, successor=id)


def _evidence(report: Report) -> object:
    return report.date, report.final.readings, report.conditions.certificate
