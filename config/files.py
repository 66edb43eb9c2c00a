"""Files that people edit: reading them in any usual encoding, and replacing them in one step."""

import codecs
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO


def encoding_of(data: bytes) -> str:
    """One that gives the same bytes back, byte order mark included.

    Notepad saves UTF-8 with a mark, UTF-16 and Windows-1252 as readily as the UTF-8 that TOML asks for.
    """
    for mark, name in ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be")):
        if data.startswith(mark):
            return name
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decoded(data: bytes) -> str:
    return data.decode(encoding_of(data), "replace").removeprefix("\ufeff")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, with its permissions, if the body ends with no error.

    A kill or a power cut leaves the old file or the new one.
    """
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
                with suppress(AttributeError, PermissionError):  # Windows, and another user's file
                    os.chown(partial, target.stat().st_uid, target.stat().st_gid)
            yield file
        with partial.open("rb+") as file:  # anew, because a writer may have closed the first
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()
    sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut. Windows neither needs nor allows it."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
