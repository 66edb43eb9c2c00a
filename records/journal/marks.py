"""The little that must outlive the journal itself: where `seq` stands, the cursors, the models' memory.

Two files are written in turn, so that a power cut spoils at most the newer. Each is overwritten in place,
which needs no free space.
"""

import os
import zlib
from pathlib import Path
from typing import Any

import orjson

from ...config.files import sync_folder
from .format import FORMAT_VERSION, check_version

FILE_NAMES = ("marks-a", "marks-b")
_BLOCK = 4096


class Marks:
    def __init__(self, state_dir: Path) -> None:
        self._paths = [state_dir / name for name in FILE_NAMES]
        found = [_read(path) for path in self._paths]
        self._turn = 0 if found[0].get("serial", 0) <= found[1].get("serial", 0) else 1
        self.found: dict[str, Any] = found[1 - self._turn]  # empty if neither can be read

    def write(self, marks: dict[str, Any]) -> None:
        """Returns once they are on the disk. `marks["serial"]` must rise with each call."""
        body = orjson.dumps({"format": FORMAT_VERSION} | marks)
        data = b"%08x %s\n" % (zlib.crc32(body), body)
        path = self._paths[self._turn]
        new = not path.exists()
        with path.open("wb" if new else "r+b") as file:
            file.write(data + b" " * (-len(data) % _BLOCK))
            file.flush()
            os.fsync(file.fileno())
        if new:
            sync_folder(path.parent)
        self._turn = 1 - self._turn


def _read(path: Path) -> dict[str, Any]:
    try:
        crc, _, body = path.read_bytes().partition(b"\n")[0].partition(b" ")
    except OSError:
        return {}
    if crc != b"%08x" % zlib.crc32(body) or not body:
        return {}
    marks = orjson.loads(body)
    check_version(marks["format"], path)
    return marks
