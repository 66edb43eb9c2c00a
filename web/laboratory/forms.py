"""What the calibration screens send, as typed, turned into the workflows' values."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any, get_args

from ...calibration.records import Conditions, Customer, Instrument, Person, Reading, Role, Standard, Station
from ...calibration.sheets import TEXTS
from ...calibration.standards import BATH, METERS, REFERENCES
from ...calibration.times import parse_day
from ...calibration.worksheet import AMBIENT, MAX_ROWS, MAX_TEXT, SheetError, Worksheet
from ...config import Rig
from ...config.channels import check_tag
from ...config.errors import FieldError
from ...config.numbers import parse_number
from ...config.units import sure_unit
from ...workflows.calibration import curves, inventory, people
from ...workflows.calibration.effect import Effect
from ..writes import Form, number_in

MAX_LINE = 200
_SHARES = {"span": r"of span|d[ao] (?:faixa|span|amplitude)", "reading": r"of reading|da leitura"}
_FIELDS = {REFERENCES: "references", METERS: "meters", BATH: "bath"}


def line(text: str) -> str:
    if len(text) > MAX_LINE or not (text := " ".join(text.split())).isprintable():
        raise ValueError(f"must be at most {MAX_LINE} printable characters")
    return text


def paragraph(text: str) -> str:
    if len(text) > MAX_TEXT:
        raise ValueError(f"has more than the limit of {MAX_TEXT} characters")
    return text


def whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 19 and low <= int(text) <= high):
            raise ValueError(f"must be a whole number from {low} to {high}")
        return int(text)

    return parse


class Typed(Form):
    """With numbers in the page's language."""

    def __init__(self, data: dict[str, Any], language: str) -> None:
        self.data, self.language = data, language

    def number(self, text: str) -> float:
        return number_in(self.language, text)

    def size(self, text: str) -> float:
        if not (value := self.number(text)) > 1e-30:
            raise ValueError("must be greater than zero")
        return value

    def sizes(self, text: str) -> list[str]:
        """Such as "0,1 + 0,5 % da faixa", as the workflows take it."""
        found = []
        for part in re.split(r"(?<![eE])\+", text):
            amount, percent, of = part.partition("%")
            share = next(
                (name for name, words in _SHARES.items() if re.fullmatch(words, of.strip(), re.I)), ""
            )
            if percent and not share:
                raise ValueError('write a percentage as "0.5 % of span" or "0.5 % of reading"')
            found.append(f"{self.size(amount)!r}" + f"% of {share}" * bool(share))
        return found

    def ends(self, name: str, rising: bool = True) -> tuple[float, float] | None:
        if self.get(name) is None and self.get(f"{name}_high") is None:
            return None
        low, high = self.need(name, self.number), self.need(f"{name}_high", self.number)
        if low == high or (rising and low > high):
            raise FieldError(name, "the lower end must come first")
        return low, high

    def pairs(self, text: str) -> list[tuple[float, float]]:
        rows = [re.split(r"[\s;]+", row.strip()) for row in paragraph(text).splitlines() if row.strip()]
        if any(len(row) != 2 for row in rows):
            raise ValueError("each line has a reading and its correction, with a space between")
        return [(self.number(reading), self.number(correction)) for reading, correction in rows]

    def texts(self, *names: str) -> dict[str, Any]:
        return {name: self.get(name, line) or "" for name in names}

    def names(self, field: str) -> list[str]:
        found = self.data.get(field) or []
        if not (
            isinstance(found, list) and len(found) <= 50 and all(isinstance(each, str) for each in found)
        ):
            raise FieldError(field, "must be a list of names")
        return [each[:MAX_LINE] for each in found]


def _unit(text: str) -> str:
    """The register has one spelling of these, whichever the page shows."""
    return sure_unit({"°C": "degC", "ºC": "degC", "°F": "degF", "Ω": "ohm"}.get(text, text)).text


def laboratory(rig: Rig, form: Typed) -> None:
    texts = form.texts("name", "address", "contact", "accreditation", "prefix")
    flags = {name: form.flag(name) for name in ("approval", "due_date")}
    people.put_laboratory(rig, texts | flags, b"" if form.flag("no_logo") else None)


def person(rig: Rig, form: Typed) -> None:
    roles = [role for role in get_args(Role) if form.flag(role)]
    people.put_named(rig, Person, form.need("name", line), form.texts("title") | {"roles": roles})


def customer(rig: Rig, form: Typed) -> None:
    people.put_named(rig, Customer, form.need("name", line), form.texts("address", "contact"))


def station(rig: Rig, form: Typed) -> None:
    inventory.put_station(
        rig, Station(name=form.need("name", line), **form.texts("network", "company")), new=True
    )


def instrument(rig: Rig, form: Typed) -> None:
    tag, sub_range = form.need("tag", check_tag), form.get("sub_range", line)
    given = form.texts("make", "model", "customer") | {
        "serial": form.need("serial", line),
        "station": form.get("station") or "",
        "unit": form.need("unit", _unit),
        "range": form.ends("range"),
        "indication_unit": form.get("indication_unit", _unit),
        "indication_range": form.ends("indication_range", rising=False),
        "resolution": form.need("resolution", form.size),
        "interval": form.get("interval", whole(1, 240)),
        "r0": form.get("r0", form.size),
        "sub_range": sub_range,
        "is_standard": form.flag("is_standard"),
    }
    drift = form.get("drift", form.sizes)
    tolerance, replace = form.get("tolerance", form.sizes) or (), form.flag("replace")
    if drift and len(drift) > 1:
        raise FieldError("drift", "must be one number")
    inventory.put_instrument(
        rig, tag, given, tolerance=tolerance, drift=drift[0] if drift else None, replace=replace, whole=True
    )


def certified(form: Typed) -> Standard:
    """What a standard and a bath have in common."""
    return Standard(
        name=form.need("name", check_tag),
        unit=form.need("unit", _unit),
        issued=form.need("date", parse_day),
        expires=form.need("expires", parse_day),
        **form.texts("description", "serial", "certificate", "laboratory"),
    )


def standard(rig: Rig, form: Typed) -> None:
    details, ends = certified(form), form.ends("range")
    stated = {
        "range": ends,
        "expanded": inventory.amount(
            "expanded", form.need("expanded", form.sizes), ends and ends[1] - ends[0]
        ),
        "k": form.need("k", form.size),
        "dof": form.get("dof", whole(1, 10**9)),
        "resolution": form.get("resolution", form.size) or 0.0,
        "corrections": form.get("corrections", form.pairs) or [],
    }
    inventory.add_standard(rig, Standard.model_validate(details.model_dump() | stated))


def approve(rig: Rig, form: Typed) -> Effect:
    return curves.approve(rig, form.need("id", whole(1, 10**18)), form.need("by", line))


def withdraw(rig: Rig, form: Typed) -> Effect:
    return curves.withdraw(rig, form.need("id", whole(1, 10**18)), form.need("reason", line))


ENTRIES = {
    each.__name__: each
    for each in (laboratory, person, customer, station, instrument, standard, approve, withdraw)
}


def _readings(form: Typed, points: bool, suffix: str) -> list[Reading]:
    readings = []
    for i in range(form.need("count", whole(1, MAX_ROWS))):
        if (way := form.get(f"direction.{i}")) not in (None, "up", "down"):
            raise FieldError(f"direction.{i}", "must be up or down")
        reading = {
            "level": form.need(f"level.{i}", line)
            if points
            else f"{form.need(f'level.{i}', parse_number):zg} %",
            "direction": way,
            **{name: form.need(f"{name}{suffix}.{i}", form.number) for name in ("reference", "indication")},
        }
        readings.append(Reading.model_validate(reading))
    return readings


def worksheet(form: Typed, details: Instrument) -> Worksheet:
    """A row's fields end in its number, as `indication_left.3` does."""
    day: date = form.need("date", parse_day)
    form.need("operators")
    given: dict[str, Any] = {key: form.get(key, paragraph) or "" for key in TEXTS}
    given |= {name: form.get(name, form.number) for name in AMBIENT}
    conditions = Conditions(
        **given, scope="loop" if form.flag("whole_loop") else "instrument", no_meter=form.flag("no_meter")
    )
    found = _readings(form, bool(details.sub_range), "")
    as_found, as_left = (form.get(name, whole(1, 3)) or 1 for name in ("degree", "degree_left"))
    return Worksheet(
        details,
        day,
        conditions,
        {key: form.names(field) for key, field in _FIELDS.items()},
        found,
        _readings(form, False, "_left") if form.flag("adjusted") and not details.sub_range else [],
        form.get("due", parse_day),
        (as_found, as_left),
        form.get("reference_unit", _unit) or "",
        [form.get(f"standard.{i}", line) or "" for i in range(len(found))],
    )


def placed(error: SheetError) -> FieldError:
    """Beside the input that it concerns."""
    if error.index is None:
        return FieldError(_FIELDS.get(error.key, error.key.removeprefix("ambient ")), str(error))
    column = "reference" if re.search(r"the reference \S+ is far", str(error)) else "indication"
    return FieldError(f"{column}{'_left' * error.left}.{error.index}", str(error))
