"""An experiment in one zip file, from which another installation gets the same table.

Format 1 has these members. The first four kinds are what the table is worked out from.

    pack.json         the format, the experiment, its points, and which rig file each raw file has
    rigs/N.toml       rig files as they were; rigs/0.toml is that of the day of packing
    curves/N.json     the calibrations and zeros for each, as CurvesInForce describes them
    raw/N.csv         scans, as `export --raw` writes them
    plugins/NAME.py   the files that the rig files name
    logbook.json, table.json, table.csv, report.html

A pack may come from anyone. No name in it ever becomes a path, and no plug-in is loaded unless that is
allowed.
"""

import math
import re
import shutil
import tempfile
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO, cast

import orjson
import tomlkit
from pydantic import BaseModel, Field

from .. import __version__
from ..config import InputError, Rig, parse_rig
from ..config.devices import DRIVERS
from ..config.errors import FieldError
from ..fusion.models import KINDS
from ..records.logbook import now
from ..records.points import PointTable, Window
from ..records.tables import Recording
from ..reports.points import as_csv, as_json
from . import logbook, points
from .experiment_report import report_of
from .export import export
from .logbook import MAX_NAME, checked_text
from .point_table import table_of
from .stretch import Recorded, Run, Setting, Span, cut, document_of

FORMAT = 1
MAX_TEXT = 64 << 20  # bytes of any member but the raw ones
MAX_RATIO = 200  # of a raw member to its compressed size


class _Raw(BaseModel):
    rig: int


class _Manifest(BaseModel):
    reach: int
    points: list[Window] = Field(max_length=points.MAX_WINDOWS)
    raw: list[_Raw]
    rigfuse: str = Field(max_length=40, pattern=r"^[\w.+-]*$")


def pack(rig: Rig, output: BinaryIO, name: str | None = None, points_only: bool = False) -> PointTable:
    """With `points_only`, it has just the scans that the table needs."""
    chosen, recorded = logbook.experiment(rig, name, "name"), Recorded(rig)
    end = chosen.stop or now()
    table = points.table(rig, points.Choice(experiment=chosen.name))
    windows = [point.window for point in table.points]
    spans = [Span(each.start - recorded.reach, each.end) for each in windows]
    texts, raws = {rig.text: 0}, []
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for span in _merged(spans + [Span(chosen.start, end)] * (not points_only)):
            runs = groupby(recorded.record.setups(*span), key=lambda run: run[0].rig_file)
            starts = [(text, next(group)[1]) for text, group in runs]
            for (text, start), (_, stop) in zip(starts, [*starts[1:], ("", span.end)], strict=False):
                raws.append({"rig": texts.setdefault(text, len(texts))})
                with archive.open(f"raw/{len(raws)}.csv", "w", force_zip64=True) as member:
                    export(rig, cast(BinaryIO, member), from_=start, to=stop, raw=True)
        plugins = {}
        for text, n in texts.items():
            archive.writestr(f"rigs/{n}.toml", text)
            archive.writestr(f"curves/{n}.json", orjson.dumps(recorded.setting(text).curves))
            for path in tomllib.loads(text)["rig"].get("plugins", []):
                plugins.setdefault(PureWindowsPath(path).name, rig.path.parent / Path(path).expanduser())
        for plugin, path in plugins.items():
            archive.write(path, f"plugins/{plugin}")
        manifest = {
            "format": FORMAT,
            "rigfuse": __version__,
            "experiment": asdict(chosen),
            "reach": recorded.reach,
            "points": windows,
            "raw": raws,
        }
        entries = logbook.entries(rig, chosen.start, end + 1, superseded=True)
        for member, data in (("pack.json", manifest), ("logbook.json", entries)):
            archive.writestr(member, orjson.dumps(data, option=orjson.OPT_INDENT_2))
        archive.writestr("table.json", as_json(table))
        archive.writestr("table.csv", as_csv(table))
        archive.writestr("report.html", report_of(rig, chosen, table))
    return table


def _merged(spans: Sequence[Span]) -> list[Span]:
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start <= merged[-1].end:
            span = Span(merged[-1].start, max(span.end, merged.pop().end))
        merged.append(span)
    return merged


def is_pack(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or zipfile.is_zipfile(path)


def packed_table(path: Path, values: Sequence[str] = (), allow_plugins: bool = False) -> PointTable:
    """Worked out again from the raw readings. A remark says whether it is the table that was packed."""
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            return _Opened(archive, path, Path(folder), allow_plugins).table(values)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: is not a pack, or is damaged: {str(error)[:200]}") from None
    except (LookupError, ValueError, TypeError, AttributeError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: is not a pack, or a part of it is wrong: {cause}") from None


class _Opened:
    def __init__(self, archive: zipfile.ZipFile, path: Path, folder: Path, allow_plugins: bool) -> None:
        self._archive, self._path, self._folder, self._allow_plugins = archive, path, folder, allow_plugins
        self._settings: dict[int, Setting] = {}
        manifest = orjson.loads(self._read("pack.json"))
        if manifest["format"] > FORMAT:
            found = int(manifest["format"])
            raise InputError(f"{path}: has format {found}, and this rigfuse knows {FORMAT}. Upgrade rigfuse")
        self._manifest = _Manifest.model_validate(manifest)

    def table(self, values: Sequence[str]) -> PointTable:
        manifest, rig = self._manifest, self._setting(0).rig
        for window in manifest.points:
            for text in (window.name, *window.labels, *window.labels.values()):
                checked_text("", text, 3 * MAX_NAME, needed=False)
        spans = [Span(each.start, each.end) for each in manifest.points]
        table = table_of(rig, manifest.points, cut(self._runs(), spans, manifest.reach), values)
        if differing := _differing(table, orjson.loads(self._read("table.json"))):
            remark = (
                f"these DIFFER from the table that rigfuse {manifest.rigfuse} packed: {', '.join(differing)}"
            )
        else:
            remark = "worked out from the raw readings, and the same as the table that was packed"
        return replace(table, remarks=[remark])

    def _read(self, member: str) -> bytes:
        if self._archive.getinfo(member).file_size > MAX_TEXT:
            raise InputError(f"{self._path}: its {member} has more than {MAX_TEXT >> 20} MiB")
        with self._archive.open(member) as file:
            return file.read(MAX_TEXT)

    def _runs(self) -> Iterator[Run]:
        for n, raw in enumerate(self._manifest.raw, 1):
            setting, member = self._setting(raw.rig), self._archive.getinfo(f"raw/{n}.csv")
            if member.file_size > MAX_RATIO * member.compress_size + MAX_TEXT:
                raise InputError(f"{self._path}: its {member.filename} unpacks to more than readings would")
            with self._archive.open(member) as packed, (self._folder / "raw.csv").open("wb") as file:
                shutil.copyfileobj(packed, file)
            yield from (Run(setting, part.readings) for part in Recording(setting.rig, Path(file.name)))

    def _setting(self, n: int) -> Setting:
        if n not in self._settings:
            # Read as the loader will read it.
            text = re.sub(r"\r\n?", "\n", self._read(f"rigs/{n}.toml").decode())
            if _lacks_a_profile(tomllib.loads(text)):
                raise InputError(f"{self._path}: its rigs/{n}.toml names a profile that it does not hold")
            if foreign := _foreign(document_of(text)):
                if not self._allow_plugins:
                    message = f"{self._path} needs a plug-in, {foreign[0][:80]!r}, which is a program"
                    raise FieldError(
                        "", f"{message}. If you trust its maker, add {{allow_plugins}}", "allow_plugins"
                    )
                text = self._with_plugins(text)
            rig = parse_rig(text, self._folder / f"{n}.toml")
            self._settings[n] = Setting(rig, orjson.loads(self._read(f"curves/{n}.json")))
        return self._settings[n]

    def _with_plugins(self, text: str) -> str:
        document: Any = tomlkit.parse(text)
        names = [PureWindowsPath(path).name for path in document["rig"].get("plugins", [])]
        for name in names:
            if not re.fullmatch(r"\w[\w .-]{0,99}\.py", name):
                raise InputError(f"{self._path}: a plug-in may not be called {name[:80]!r}")
            (self._folder / name).write_bytes(self._read(f"plugins/{name}"))
        document["rig"]["plugins"] = names
        return tomlkit.dumps(document)


def _lacks_a_profile(document: dict[str, Any]) -> bool:
    """The loader would take its name for a path."""
    held = document.get("profiles", {})
    return any(
        "profile" in keys and keys.get("driver", "modbus") in DRIVERS and keys["profile"] not in held
        for keys in document.get("devices", {}).values()
    )


def _foreign(document: dict[str, Any]) -> list[str]:
    """The plug-ins that a rig file would load: its own files, and installed ones."""
    found = [str(path) for path in document["rig"].get("plugins", [])]
    for section, key, built_in in (("models", "kind", KINDS), ("devices", "driver", DRIVERS)):
        found += [str(each[key]) for each in document.get(section, {}).values() if each[key] not in built_in]
    return found


def _differing(table: PointTable, packed: list[dict[str, Any]]) -> list[str]:
    """To a millionth of the uncertainty, as another processor may round otherwise."""

    def same(new: dict[str, Any], old: dict[str, Any]) -> bool:
        return new["quality"] == old["quality"] and (
            new["quality"] == "bad"
            or all(
                math.isclose(new[key], old[key], abs_tol=1e-6 * old["u"])
                for key in ("value", "u", "expanded")
            )
        )

    pairs = [(table.values(point), old["values"]) for point, old in zip(table.points, packed, strict=True)]
    return [
        name
        for name in table.units
        if not all(same(new[name], old[name]) for new, old in pairs if name in old)
    ]
