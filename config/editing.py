"""Changes single values in a rig file, and leaves its comments, layout and encoding as they were."""

from __future__ import annotations

import os
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from .errors import InputError
from .files import encoding_of, replacing
from .load import parse_rig
from .rig import Rig

Key = tuple[str, ...]
Changes = Mapping[Key, str | None]  # each key's new value as TOML, or None to remove it


def edited(text: str, changes: Changes) -> str:
    """Raises ValueError unless the result reads as the same document with just these changes."""
    wanted = tomllib.loads(text)
    for key, value in changes.items():
        table = wanted
        for part in key[:-1]:
            table = table[part]
        table.pop(key[-1], None)
        table |= {} if value is None else {key[-1]: tomllib.loads(f"x = {value}")["x"]}
    text = _changed(text, changes)
    if _sorted(tomllib.loads(text)) != _sorted(wanted):
        raise ValueError("the change would alter something else")
    return text


def update_rig_file(rig: Rig, changes: Changes, backup: Path) -> None:
    """Put the changes into the file as it is now, in one step, after copying it to `backup`."""
    target = rig.path.resolve()
    try:
        data = target.read_bytes()
        encoding = encoding_of(data)
        text = data.decode(encoding)
        mark, text = ("\ufeff", text[1:]) if text.startswith("\ufeff") else ("", text)
        if parse_rig(text, rig.path).text != rig.text:
            raise ValueError("it was edited in the meantime")
        text = edited(text, changes)
        parse_rig(text, rig.path)
        if not os.access(target, os.W_OK):
            raise ValueError("it is read-only")
        backup.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(target, backup)
        with replacing(target) as file:
            file.write((mark + text).encode(encoding))
    except (OSError, ValueError, InputError) as error:
        lines = "".join(f"\n  {'.'.join(key)} = {value}" for key, value in changes.items() if value)
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{rig.path}: was not changed: {cause}. Enter these by hand:{lines}") from None


def _sorted(value: Any) -> Any:
    """For comparing documents: in no order, and with nan equal to nan."""
    if isinstance(value, dict):
        return sorted((name, _sorted(each)) for name, each in value.items())
    return [_sorted(each) for each in value] if isinstance(value, list) else repr(value)


def _changed(text: str, changes: Changes) -> str:
    # tomlkit ends the lines that it adds with a bare line feed.
    windows = text.count("\r\n") == text.count("\n") > 0
    document = tomlkit.parse(text.replace("\r\n", "\n") if windows else text)
    for (*path, name), value in changes.items():
        outer: Any = document
        for part in path[:-1]:
            outer = outer[part]
        table = outer[path[-1]]
        had = name in table
        if value is None:
            table.pop(name, None)
        else:
            table[name] = tomlkit.value(value)
        if isinstance(table, InlineTable) and had != (name in table):  # or its spaces would be uneven
            pairs = (
                f"{key.as_string().strip()} = {item.as_string()}" for key, item in table.value.body if key
            )
            outer[path[-1]] = tomlkit.value(f"{{ {', '.join(pairs)} }}")
    return document.as_string().replace("\n", "\r\n") if windows else document.as_string()
