"""Reads a rig file and checks its sections against each other."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, field_validator

from ..fusion import DEFAULT_COVERAGE, Plan
from ..fusion.pipeline import Step
from .alarms import AlarmTable, build_alarm
from .channels import ChannelTable, build_channel
from .conditions import AtmosphereKey, Bases
from .constants import ConstantTable, build_constants
from .devices import DRIVERS, DeviceTable, device_table
from .errors import InputError, RigKeyError, quoted, suggestion
from .files import decoded
from .journal import ArchiveTable, JournalTable
from .models import ModelBuilder
from .outputs import SECTIONS, OutputTable, output_table
from .outputs.listening import ListeningTable
from .plugins import Plugin, Plugins
from .points import PointsTable, build_points
from .profiles import apply_profiles
from .rig import Device, Rig
from .schema import FilePath, Period, Table, check_name, string, validate
from .times import parse_zone
from .uncertainty import check_shared
from .units import as_released

MAX_BYTES = 8 << 20

_SECTIONS = (
    "rig",
    "journal",
    "archive",
    "devices",
    "channels",
    "constants",
    "models",
    "alarms",
    "points",
    *SECTIONS,
)


class RigTable(Table):
    name: str
    period: Period = 1.0
    state_dir: FilePath | None = None
    plugins: list[FilePath] = Field([], max_length=100)
    coverage: float = Field(DEFAULT_COVERAGE, ge=0.5, lt=1)
    time_zone: Annotated[tzinfo, PlainValidator(lambda value: parse_zone(string(value)))] | None = None
    language: Literal["en", "pt-BR"] = "en"
    atmosphere: AtmosphereKey | None = None
    base_conditions: Bases = Field({})

    @field_validator("name")
    @classmethod
    def _fits_a_topic(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise ValueError("may have at most 64 letters, digits, underscores, hyphens and points")
        return name


def load_rig(path: str | Path) -> Rig:
    """The rig in a file. Raises InputError, naming the file and the key, if anything is wrong with it."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a rig file may have at most {MAX_BYTES >> 20} MiB")
    return parse_rig(decoded(data), path)


def parse_rig(text: str, path: str | Path = "rig.toml") -> Rig:
    """The rig in `text`, as if it were the file at `path`."""
    path = Path(path)
    text = re.sub(r"\r\n?", "\n", text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_syntax_error(text, error)}") from None
    try:
        document, text = apply_profiles(document, text, path.absolute().parent)
    except RigKeyError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        return _build(document, text, path)
    except RigKeyError as error:
        # A file of release 0.1 may add up only as pint reads it, with a flow in SLPM as a power, say.
        with suppress(RigKeyError), as_released(str(error)):
            return _build(document, text, path)
        raise InputError(f"{path}: {error}") from None


def _syntax_error(text: str, error: Exception) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error))
    if not found:
        return f"is not valid TOML: {error}"
    line = text.split("\n")[int(found[2]) - 1]
    hint = ". Write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) else ""
    if "Unescaped" in found[1]:
        hint = ". Put a pattern or a Windows path in single quotes"
    return f"line {found[2]}, column {found[3]}: {found[1]}{hint}"


def _build(document: dict[str, Any], text: str, path: Path) -> Rig:
    base = path.absolute().parent
    for section in document:
        if section not in _SECTIONS:
            raise RigKeyError(section, f"is not a section of a rig file.{suggestion(section, _SECTIONS)}")
    if "rig" not in document:
        raise RigKeyError("rig", "this section is required, with the rig's name")
    header = validate(RigTable, document["rig"], "rig", base)
    tables = {
        section: _named(document, section) for section in ("devices", "channels", "constants", "models")
    }
    _refuse_shared_names(tables)
    if not tables["channels"] and not tables["models"]:
        raise RigKeyError("channels", "a rig needs at least one channel or model")

    plugins = Plugins(header.plugins)
    plugged = {
        name: plugins.find("DRIVER", table.get("driver"), DRIVERS, f"devices.{name}.driver")
        for name, table in tables["devices"].items()
    }
    devices = {
        name: _device(name, table, base, plugged[name], plugins) for name, table in tables["devices"].items()
    }
    _refuse_shared_links(devices)
    channels = {name: _channel(name, table, devices, base) for name, table in tables["channels"].items()}
    constants = {
        name: validate(ConstantTable, table, f"constants.{name}", base)
        for name, table in tables["constants"].items()
    }
    plan = Plan(tuple(build_channel(name, channels) for name in channels), build_constants(constants), ())
    check_shared(plan)
    units = plan.units | {name: constant.unit for name, constant in constants.items()}
    zone, air = header.time_zone or UTC, header.atmosphere
    builder = ModelBuilder(
        tables["models"], units, plugins, zone, plan.constants, air, header.base_conditions
    )
    steps = builder.steps()
    builder.check_atmosphere()
    plan = replace(plan, steps=steps, coverage=header.coverage)

    outputs = {
        name: validate(output_table(name), document[name], name, base)
        for name in SECTIONS
        if name in document
    }
    for output in outputs.values():
        output.check(plan)
    _refuse_shared_ports(outputs)
    alarms = {
        name: build_alarm(name, validate(AlarmTable, table, f"alarms.{name}", base), plan.units)
        for name, table in _named(document, "alarms").items()
    }
    for output in outputs.values():
        output.check_alarms(alarms)
    state_dir = header.state_dir or base / "state"
    attached = {
        name: _attach(name, table, channels, header, state_dir, plugged[name])
        for name, table in devices.items()
    }
    for device in attached.values():
        if doubts := device.table.check_models(device.channels, tables["models"], plan.constants):
            plan = replace(plan, steps=tuple(_doubted(step, doubts) for step in plan.steps))
    journal = validate(JournalTable, document.get("journal", {}), "journal", base)
    # Whoever set a retention and has not heard of the archive means older scans to be gone.
    archive = ArchiveTable().model_copy(update={"retention": journal.retention})
    if "archive" in document:
        archive = validate(ArchiveTable, document["archive"], "archive", base)
    return Rig(
        path=path,
        text=text,
        name=header.name,
        period=header.period,
        state_dir=state_dir,
        devices=attached,
        channels=channels,
        constants=constants,
        models=tables["models"],
        outputs=outputs,
        plan=plan,
        alarms=alarms,
        points=build_points(validate(PointsTable, document.get("points", {}), "points", base), plan.units),
        journal=journal,
        archive=archive,
        time_zone=header.time_zone,
        language=header.language,
        base_conditions=header.base_conditions,
    )


def _doubted(step: Step, doubts: Mapping[str, tuple[str, str]]) -> Step:
    name = step.model.name
    return replace(step, doubts=(*step.doubts, doubts[name])) if name in doubts else step


def _named(document: Mapping[str, Any], section: str) -> dict[str, dict[str, Any]]:
    tables = document.get(section, {})
    if not isinstance(tables, dict):
        raise RigKeyError(section, f"must hold named tables, as in [{section}.NAME]")
    for name, table in tables.items():
        check_name(f"{section}.{name}", name)
        if not isinstance(table, dict):
            example = '{ value = 998, unit = "kg/m^3" }' if section == "constants" else f"[{section}.{name}]"
            raise RigKeyError(f"{section}.{name}", f"must be a table, as in {example}")
    return tables


def _refuse_shared_names(tables: Mapping[str, Mapping[str, Any]]) -> None:
    owners: dict[str, str] = {}
    for section in ("channels", "constants", "models"):
        for name in tables[section]:
            if owners.setdefault(name, section) != section:
                raise RigKeyError(f"{section}.{name}", f"has the same name as {owners[name]}.{name}")


def _device(
    name: str, table: dict[str, Any], base: Path, plugin: Plugin | None, plugins: Plugins
) -> DeviceTable:
    key, driver = f"devices.{name}", table.get("driver")
    if plugin:
        with plugin.blamed(key):
            return validate(plugin.device_table, table, key, base)
    if driver not in DRIVERS:
        known = plugins.names("DRIVER", DRIVERS)
        hint = suggestion(str(driver), known) if driver else ""
        raise RigKeyError(f"{key}.driver", f"must be one of {quoted(known)}.{hint}")
    return validate(device_table(driver), table, key, base)


def _refuse_shared_links(devices: Mapping[str, DeviceTable]) -> None:
    first_on: dict[str, str] = {}
    for name, device in devices.items():
        first = first_on.setdefault(str(device.url.endpoint), name)
        if first == name:
            continue
        key = f"devices.{name}.url"
        if device.url.endpoint != devices[first].url.endpoint:
            raise RigKeyError(key, f"is the same port as devices.{first}, with other line settings")
        if not device.shares_link_with(devices[first]):
            raise RigKeyError(key, f"is also that of devices.{first}, and the two cannot share a link")


def _refuse_shared_ports(outputs: Mapping[str, OutputTable]) -> None:
    first_on: dict[object, str] = {}
    for name, table in outputs.items():
        if isinstance(table, ListeningTable) and (first := first_on.setdefault(table.listen, name)) != name:
            raise RigKeyError(f"{name}.listen", f"is also that of {first}. Give each server its own port")


def _channel(
    name: str, table: dict[str, Any], devices: Mapping[str, DeviceTable], base: Path
) -> ChannelTable:
    key, device = f"channels.{name}", table.get("device")
    if device is None:
        if placed := table.keys() & {"address", "register", "field"}:
            raise RigKeyError(f"{key}.device", f"is required where a channel has {min(placed)}")
        return validate(ChannelTable, table, key, base)
    if not isinstance(device, str) or device not in devices:
        raise RigKeyError(f"{key}.device", f'"{device}" is not a device.{suggestion(str(device), devices)}')
    return validate(devices[device].CHANNEL, table, key, base)


def _attach(
    name: str,
    table: DeviceTable,
    channels: Mapping[str, ChannelTable],
    header: RigTable,
    state_dir: Path,
    plugin: Plugin | None,
) -> Device:
    own = {channel: settings for channel, settings in channels.items() if settings.device == name}
    table.check(name, own)
    period = table.reading_period(header.period)
    if table.max_age is not None and table.max_age < period:
        raise RigKeyError(f"devices.{name}.max_age", f"is shorter than the {period:g} s between its readings")
    return Device(name, table, own, period, table.max_age or 3 * period, plugin, header.time_zone, state_dir)
