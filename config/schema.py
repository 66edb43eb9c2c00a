"""The base of every table of the rig file, its value types, and the wording of its errors."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from ..fusion.units import TIME, Unit
from .errors import RigKeyError, suggestion
from .units import parse_amount, parse_unit

_NAME = re.compile(r"[^\W\d][\w-]{0,63}")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)


def check_name(key: str, name: str) -> None:
    """Names go into topics, line protocol and spreadsheet headers, so they hold nothing those react to."""
    if not _NAME.fullmatch(name):
        raise RigKeyError(
            key, "a name starts with a letter and has at most 64 letters, digits, underscores and hyphens"
        )


def string(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text, in quotes")
    return value


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted column.water_height as a table in a table."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _seconds(value: object) -> float:
    seconds = parse_amount(value, TIME)
    if not 0 <= seconds <= 1e10:
        raise ValueError("must be a time from zero to 300 years")
    return seconds


def _at_least_a_millisecond(seconds: float) -> float:
    if seconds < 0.001:
        raise ValueError("must be at least 1 ms")
    return seconds


def _path(value: object, info: ValidationInfo) -> Path:
    if "\0" in string(value):
        raise ValueError("is not a path")
    return folder(info) / Path(string(value)).expanduser()


def folder(info: ValidationInfo) -> Path:
    """The rig file's folder, which its paths are relative to."""
    return (info.context or {}).get("folder", Path())


def _range(value: object) -> tuple[float, float]:
    if not (isinstance(value, list) and len(value) == 2 and all(type(end) in (int, float) for end in value)):
        raise ValueError("must be two numbers, as in [0, 2000]")
    if not value[0] < value[1]:
        raise ValueError("the lower end must come first")
    return float(value[0]), float(value[1])


Seconds = Annotated[float, PlainValidator(_seconds)]
Period = Annotated[Seconds, AfterValidator(_at_least_a_millisecond)]
UnitText = Annotated[Unit, PlainValidator(lambda value: parse_unit(string(value)))]
FilePath = Annotated[Path, PlainValidator(_path)]
Range = Annotated[tuple[float, float], PlainValidator(_range)]
Dof = Annotated[float, Field(ge=1, allow_inf_nan=True)]

UNBOUNDED = (-math.inf, math.inf)


def validate(table: type[T], data: object, key: str, base: Path) -> T:
    """`data` as a `table`, or the first thing wrong with it. `key` is its place in the file."""
    try:
        return table.model_validate(data, context={"folder": base})
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the more useful to hear of.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
        raise RigKeyError(f"{key}{place}".lstrip("."), _explain(table, error)) from None


_WORDING = {
    "missing": "is required",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list, in square brackets",
    "string_type": "must be text, in quotes",
    "float_type": "must be a number, without quotes and with a decimal point",
    "int_type": "must be a whole number, without quotes",
    "bool_type": "must be true or false",
    "too_short": "has too few items",
    "too_long": "has too many items",
}


def _explain(table: type[Table], error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        *outer, name = error["loc"]
        keys = _keys(table, outer)
        return "is not a key here." + (suggestion(str(name), keys) or f" The keys are {', '.join(keys)}")
    if error["type"] == "value_error":
        return str(error.get("ctx", {}).get("error"))
    return _WORDING.get(error["type"]) or re.sub(r"^\w+ should", "must", error["msg"]).replace("'", '"')


def _keys(table: type[Table], path: list[int | str]) -> list[str]:
    for part in path:
        if isinstance(part, str) and part in table.model_fields:
            table = _inner(table.model_fields[part].annotation) or table
    return [field.alias or name for name, field in table.model_fields.items()]


def _inner(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_inner, get_args(annotation))), None)
