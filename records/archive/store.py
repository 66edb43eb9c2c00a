"""The archive's files.

A part is two files of one name, under `raw` and under `minutes`, in a folder for its day. It has consecutive
scans of one setup, one era and one hour. The raw file is renamed into place last and deleted first, so a part
exists exactly while that does. Files are never changed, and their names are the only index.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ... import __version__
from ...config import Array, InputError, Readings
from ...config.files import sync_folder
from ..journal.checkpoints import HOUR
from ..journal.format import DamagedError, Setup, decode_layout
from ..piece import Checkpoint, Piece
from ..scan import Layout, iso_time
from ..scan_block import ScanBlock
from ..summary import Summary
from .parquet import Table, encode

FOLDER = "archive"
FORMAT_VERSION = 1

_NAME = re.compile(r"(\d+)-(\d+)-(\d\d)h\.parquet")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_NUMBERS = ("value", "u", "expanded", "value_age")
_BY_VALUE = ("usable", "mean", "least", "greatest", "expanded", "quality")


class GoneError(InputError):
    """A part was deleted after it was listed."""


@dataclass(frozen=True, order=True, slots=True)
class Part:
    first: int  # seqs
    last: int
    hour: int  # when that begins, in microseconds since 1970

    @property
    def name(self) -> str:
        when = iso_time(self.hour)
        return f"{when[:10]}/{self.first:012d}-{self.last:012d}-{when[11:13]}h.parquet"


@dataclass(frozen=True)
class Head:
    """What both files of a part say of it."""

    layout: Layout
    after: int  # the seq of the scan before it
    start: int  # the times of its first scan and its last
    end: int
    clock: float  # of its last scan


class Archive:
    """Any call may raise InputError, naming the file."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / FOLDER

    def parts(self, start: int | None = None, end: int | None = None) -> list[Part]:
        """In the order taken: those whose hour overlaps the range. Only its days' folders are listed."""
        low, high = -(2**63) if start is None else start, 2**63 if end is None else end
        return sorted(
            part
            for day, midnight in self._days()
            if low < midnight + 24 * HOUR and midnight < high
            for part in self._of_day(day, midnight)
            if low < part.hour + HOUR and part.hour < high
        )

    def next_to(self, moment: int, later: bool) -> list[Part]:
        """The parts of the nearest day before or after that of `moment`."""
        today = moment - moment % (24 * HOUR)
        for day, midnight in sorted(self._days(), reverse=not later):
            if midnight != today and (midnight > today) == later and (found := self._of_day(day, midnight)):
                return sorted(found)
        return []

    def _days(self) -> list[tuple[str, int]]:
        days = filter(_DAY.fullmatch, _names(self.folder / "raw"))
        return [(day, (date.fromisoformat(day) - date(1970, 1, 1)).days * 24 * HOUR) for day in days]

    def _of_day(self, day: str, midnight: int) -> list[Part]:
        matches = filter(None, map(_NAME.fullmatch, _names(self.folder / "raw" / day)))
        return [Part(int(found[1]), int(found[2]), midnight + int(found[3]) * HOUR) for found in matches]

    def paths(self, part: Part) -> tuple[Path, Path]:
        return self._path("raw", part), self._path("minutes", part)

    def _path(self, kind: str, part: Part) -> Path:
        return self.folder / f"{kind}/{part.name}"

    def head(self, part: Part) -> Head:
        raw, minutes = self.paths(part)
        with _open(minutes if minutes.exists() else raw) as table:
            return _head(table.metadata)

    def setup(self, part: Part) -> Setup:
        with _open(self._path("raw", part)) as table:
            return _setup(table.metadata)

    def has_checkpoint(self, part: Part) -> bool:
        with _open(self._path("raw", part)) as table:
            return table.metadata["checkpoint"] is not None

    def piece(self, part: Part) -> Piece:
        with _open(self._path("raw", part)) as table:
            about, seqs, time = table.metadata, table["seq"], table["time"]
            setup, published = _setup(about), None
            layout = setup.layout

            def stacked(names: Sequence[str], key: str, kind: type = float) -> Array:
                return np.array([table[f"{name}.{key}"] for name in names], kind).reshape(-1, len(seqs))

            kinds = {"raw": float, "fault": np.uint8, "age": float, "fresh": bool}
            by_channel = (stacked(layout.names[: layout.channels], *each) for each in kinds.items())
            readings = Readings(time, table["clock"], *by_channel, dated=True)
            if states := about.get("states"):
                names = [f"published.{name}" for name in layout.names]
                numbers = np.array([stacked(names, key) for key in _NUMBERS])
                states = [(quality, tuple(flags)) for quality, flags in states]
                published = ScanBlock(layout, seqs, time, numbers, stacked(names, "state", np.intp), states)
            checkpoint = about["checkpoint"] and Checkpoint(**about["checkpoint"])
            return Piece(setup, about["era"], seqs, readings, published, checkpoint)

    def minutes(self, part: Part) -> tuple[Layout, Summary]:
        with _open(self._path("minutes", part)) as table:
            layout = _head(table.metadata).layout
            values = len(layout.names)
            shared = (table[key][: table.metadata["rows"] // values] for key in ("time", "seq", "scans"))
            return layout, Summary(*shared, *(table[key].reshape(values, -1) for key in _BY_VALUE))

    def add(self, part: Part, files: tuple[bytes, bytes]) -> None:
        """Returns once it is on the disk. Raises OSError."""
        unfinished = self.folder / "unfinished"
        try:
            for path, data in reversed([*zip(self.paths(part), files, strict=True)]):
                path.parent.mkdir(parents=True, exist_ok=True)
                with unfinished.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                unfinished.replace(path)
                for folder in path.parents[:4]:
                    sync_folder(folder)
        finally:
            with suppress(OSError):
                unfinished.unlink()

    def remove(self, part: Part) -> None:
        for path in self.paths(part):
            path.unlink(missing_ok=True)
            with suppress(OSError):
                path.parent.rmdir()

    def size(self, part: Part) -> int:
        """In whole blocks of the disk, which is what small files take."""
        size = 0
        for path in self.paths(part):
            with suppress(OSError):
                size += -(-path.stat().st_size // 4096) * 4096
        return size

    def sweep(self, parts: Sequence[Part]) -> None:
        """Delete the summary that a kill left without its raw file, at either end of `parts`."""
        held = range(parts[0].first, parts[-1].last + 1) if parts else ()
        found = ((path, _NAME.fullmatch(path.name)) for path in self.folder.glob("minutes/*/*.parquet"))
        orphans = [path for path, name in found if name and int(name[1]) not in held]
        # A kill leaves one. With more, the raw files have been moved, and may come back.
        if len(orphans) == 1:
            orphans[0].unlink()


def encoded(piece: Piece, minutes: Summary) -> tuple[Part, tuple[bytes, bytes]]:
    """A part, and its two files."""
    setup, readings, published = piece.setup, piece.readings, piece.published
    layout, (start, end) = setup.layout, readings.time[[0, -1]].tolist()
    part = Part(int(piece.seqs[0]), int(piece.seqs[-1]), start - start % HOUR)
    head = {
        "format": FORMAT_VERSION,
        "written_by": __version__,
        "layout": layout,
        "after": piece.checkpoint.after if piece.checkpoint else part.first - 1,
        "start": start,
        "end": end,
        "clock": float(readings.clock[-1]),
    }
    about = {"era": piece.era, "rig_file": setup.rig_file, "curves": setup.curves}
    about["checkpoint"] = piece.checkpoint and asdict(piece.checkpoint)
    raw = {"seq": piece.seqs, "time": readings.time.astype("datetime64[us]"), "clock": readings.clock}
    for row, name in enumerate(layout.names[: layout.channels]):
        raw[f"{name}.raw"], raw[f"{name}.fault"] = readings.raw[row], readings.faults[row]
        raw[f"{name}.age"], raw[f"{name}.fresh"] = readings.age[row], readings.fresh[row]
    if published:
        about["states"] = published.states
        for row, name in enumerate(layout.names):
            raw |= {f"published.{name}.{key}": published.numbers[i, row] for i, key in enumerate(_NUMBERS)}
            raw[f"published.{name}.state"] = published.codes[row].astype(np.int64)

    values = len(layout.names)
    summary = {
        "time": np.tile(minutes.time.astype("datetime64[us]"), values),
        "name": np.array(layout.names, object).repeat(len(minutes)),
        "unit": np.array(layout.units, object).repeat(len(minutes)),
        "seq": np.tile(minutes.seq, values),
        "scans": np.tile(minutes.scans, values),
    } | {key: getattr(minutes, key).ravel() for key in _BY_VALUE}
    return part, (encode(raw, head | about), encode(summary, head))


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208  A year has 9,000, and paths are slow to make.
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


@contextmanager
def _open(path: Path) -> Iterator[Table]:
    try:
        with path.open("rb") as file:
            table = Table(file)
            if (version := table.metadata["format"]) > FORMAT_VERSION:
                raise InputError(f"{path}: has format {version}, from a later rigfuse. Upgrade rigfuse")
            yield table
    except FileNotFoundError:
        raise GoneError(f"{path}: is missing") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except ValueError as error:
        cause = error if str(error).startswith("it") else "its metadata cannot be read"
        raise DamagedError(
            f"{path}: is damaged: {cause}. Restore it from a copy, or move it and its namesake away to read "
            "the rest"
        ) from None


def _head(about: dict[str, Any]) -> Head:
    layout = decode_layout(orjson.dumps(about["layout"]).decode())
    return Head(layout, about["after"], about["start"], about["end"], about["clock"])


def _setup(about: dict[str, Any]) -> Setup:
    return Setup(_head(about).layout, about["rig_file"], about["curves"])
