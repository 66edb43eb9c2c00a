"""Instrument profiles: the TOML files beside this one, and users' own.

A profile fills in a device's keys and its channels' before they are validated. The text of each one that is
used is added to the rig's, under [profiles], so that a journal says what its scans were read with.
"""

import json
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ..devices import DRIVERS
from ..errors import RigKeyError, quoted, suggestion
from ..files import decoded
from ..schema import Range, Table, UnitText, validate

MAX_BYTES = 1 << 20
_PLACES = ("address", "register", "position", "input")
_SIZES = ("u", "half_width", "expanded")
_SHIPPED = Path(__file__).parent

Keys = dict[str, Any]


class Profile(Table):
    format: Literal[1]
    source: str = ""
    device: Keys
    variables: dict[str, Keys] = Field(min_length=1)


class _Series(Table):
    n: list[Annotated[int, Field(ge=0, le=999)]] = Field(min_length=2, max_length=2)
    step: int = 1


class _Scaling(Table):
    unit: UnitText | None = None
    scale: float = 1.0
    offset: float = 0.0
    range: Range | None = None


def profiles() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def apply_profiles(document: Keys, text: str, base: Path) -> tuple[Keys, str]:
    """The rig file as if its profiles had been typed into it, and its text with theirs added."""
    recorded, devices, channels = (document.get(key, {}) for key in ("profiles", "devices", "channels"))
    if not isinstance(recorded, dict) or not all(isinstance(each, str) for each in recorded.values()):
        raise RigKeyError("profiles", 'is not a section to write. Give the device profile = "FILE.toml"')
    document = {section: tables for section, tables in document.items() if section != "profiles"}
    if not isinstance(devices, dict) or not isinstance(channels, dict):
        return document, text
    texts, devices, channels = dict(recorded), dict(devices), dict(channels)
    for device, keys in devices.items():
        # A plug-in may have a key of this name.
        if isinstance(keys, dict) and "profile" in keys and keys.get("driver", "modbus") in DRIVERS:
            name, key = keys["profile"], f"devices.{device}.profile"
            if not isinstance(name, str):
                raise RigKeyError(key, "must be text, in quotes")
            if name not in texts:
                texts[name] = _read(name, key, base)
            profile = _parse(texts[name], name, key)
            devices[device] = profile.device | {k: value for k, value in keys.items() if k != "profile"}
            _fill(channels, device, profile, name, devices[device].get("driver") == "hart")
            document |= {"devices": devices, "channels": channels}
    if texts and not recorded:
        entries = (
            " = ".join(json.dumps(part, ensure_ascii=False) for part in pair) for pair in texts.items()
        )
        text += "\n[profiles]\n" + "\n".join(entries) + "\n"
    return document, text


def _read(name: str, key: str, base: Path) -> str:
    if not name.endswith(".toml") and name not in profiles():
        hint = suggestion(name, profiles())
        raise RigKeyError(
            key, f"must be a file whose name ends in .toml, or one of {quoted(profiles())}.{hint}"
        )
    try:
        with (base / name if name.endswith(".toml") else _SHIPPED / f"{name}.toml").open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise RigKeyError(key, f"{name} cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_BYTES:
        raise RigKeyError(key, f"{name} is larger than {MAX_BYTES >> 20} MiB")
    return decoded(data)


def _parse(text: str, name: str, key: str) -> Profile:
    try:
        profile = validate(Profile, tomllib.loads(text), "", Path())
        variables = dict(pair for each in profile.variables.items() for pair in _numbered(*each))
        return profile.model_copy(update={"variables": variables})
    except (RigKeyError, ValueError, RecursionError) as error:
        raise RigKeyError(key, f"{name}: {error}") from None


def _numbered(name: str, keys: Keys) -> Iterator[tuple[str, Keys]]:
    """A variable with {n} in its name stands for one for each input."""
    if "{n}" not in name:
        yield name, keys
        return
    own = {key: keys[key] for key in _Series.model_fields if key in keys}
    series = validate(_Series, own, f"variables.{name}", Path())
    rest = json.dumps({key: value for key, value in keys.items() if key not in own}, default=str)
    for i, n in enumerate(range(series.n[0], series.n[1] + 1)):
        each = json.loads(rest.replace("{n}", str(n)))
        places = {key: each[key] + i * series.step for key in _PLACES if isinstance(each.get(key), int)}
        yield name.replace("{n}", str(n)), each | places


def _fill(channels: Keys, device: str, profile: Profile, source: str, converts: bool) -> None:
    """Give each of the device's channels its variable's keys, and add the status words that they need."""
    own = [
        name
        for name, keys in channels.items()
        if isinstance(keys, dict) and keys.get("device") == device and "variable" in keys
    ]
    carriers = {str(channels[name]["variable"]): name for name in own}

    def carrier(variable: object) -> str:
        if (variable := str(variable)) not in carriers:
            name = carriers[variable] = f"{device}_{variable}"
            if name in channels:
                raise RigKeyError(f"channels.{name}", f"is a name that {source} needs. Rename the channel")
            channels[name] = {"device": device, "variable": variable}
            own.append(name)
        return carriers[variable]

    for variable, keys in profile.variables.items():
        if own and "heartbeat" in keys:
            carrier(variable)
    for name in own:  # which grows meanwhile
        keys = dict(channels[name])
        if (variable := str(keys.pop("variable"))) not in profile.variables:
            hint = suggestion(variable, profile.variables) or f" It has {', '.join(profile.variables)}"
            raise RigKeyError(
                f"channels.{name}.variable", f'"{variable}" is not a variable of {source}.{hint}'
            )
        given = dict(profile.variables[variable])
        if "status" in given and "status" not in keys:
            given["status"] = [
                rule | {"channel": carrier(rule["channel"])}
                if isinstance(rule, dict) and "channel" in rule
                else rule
                for rule in (given["status"] if isinstance(given["status"], list) else [given["status"]])
            ]
        channels[name] = given | keys | _scaling(given, keys, f"channels.{name}", converts)


def _resized(statement: Mapping[str, Any], factor: float) -> Keys:
    """Its uncertainties that are plain numbers, and so are in the variable's unit."""
    sizes = {key: statement[key] * factor for key in _SIZES if type(statement.get(key)) in (int, float)}
    if isinstance(entries := statement.get("uncertainty"), list):
        sizes["uncertainty"] = [e | _resized(e, factor) if isinstance(e, dict) else e for e in entries]
    return sizes


def _of_reading(statement: Mapping[str, Any]) -> bool:
    """Whether any of its uncertainties is a part of the reading."""
    entries = statement.get("uncertainty")
    return any("reading" in str(statement.get(key)) for key in _SIZES) or (
        isinstance(entries, list) and any(isinstance(e, dict) and _of_reading(e) for e in entries)
    )


def _scaling(given: Mapping[str, Any], own: Mapping[str, Any], key: str, converts: bool) -> Keys:
    """A channel's scale and offset act on the profile's value. Without them, its unit is converted to.

    A driver that `converts` gives its raw readings in the channel's unit, whatever the scale.
    """
    first, second = (
        validate(_Scaling, {k: keys[k] for k in _Scaling.model_fields if k in keys}, key, Path())
        for keys in (given, own)
    )
    scale, offset = second.scale, second.offset
    if first.unit and second.unit and not own.keys() & {"scale", "offset"}:
        try:
            scale, offset = first.unit.conversion(second.unit)
        except ValueError as error:
            raise RigKeyError(f"{key}.unit", f"the variable {error}. Give a scale, or a curve") from None
    keys: Keys = {"scale": first.scale * scale, "offset": first.offset * scale + offset}
    if converts and first.unit and second.unit:
        with suppress(ValueError):  # the driver then flags every reading
            factor, shift = first.unit.conversion(second.unit)
            keys["scale"] /= factor
            keys["offset"] -= shift * keys["scale"]
    if offset and _of_reading({name: value for name, value in given.items() if name not in own}):
        raise RigKeyError(
            key,
            'the profile\'s "% of reading" counts from another zero. Give the channel its own uncertainty',
        )
    if "curve" in given and "curve" not in own and (scale, offset) != (1, 0):
        raise RigKeyError(key, "the profile's curve takes the variable as it is. Leave out unit and scale")
    keys |= {name: size for name, size in _resized(given, abs(scale)).items() if name not in own}
    if isinstance(ends := given.get("loop_range"), list) and "loop_range" not in own:
        keys["loop_range"] = [end * scale + offset if type(end) in (int, float) else end for end in ends]
    if first.range and not second.range:
        keys["range"] = sorted(end * scale + offset for end in first.range)
    if (
        "loop" in (*given, *own)
        and "loop_range" not in own
        and first.unit
        and str(first.unit.dimension) == "A"
    ):
        keys["loop_range"] = [amperes / first.unit.factor * scale + offset for amperes in (0.004, 0.02)]
    return keys
