"""Changes single values in a rig file, and leaves every other byte of it as it was."""

from __future__ import annotations

import os
import re
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .errors import InputError
from .load import encoding_of, parse_rig
from .rig import Rig

Key = tuple[str, ...]
Changes = Mapping[Key, str | None]  # each key's new value as TOML, or None to remove it

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*\''''
_PART = rf"(?:[\w-]+|{_STRING})"
_KEY = rf"{_PART}(?:[ \t]*\.[ \t]*{_PART})*"
_BLANK = re.compile(r"(?:[\s,]|#[^\r\n]*)*")
_HEADER = re.compile(rf"\[\[?[ \t]*({_KEY})[ \t]*\]\]?")
_ASSIGNMENT = re.compile(rf"({_KEY})[ \t]*=[ \t]*")
_SCALAR = re.compile(rf"{_STRING}|[^\s,\]}}#]+(?: [0-9]{{2}}:[^\s,\]}}#]+)?", re.DOTALL)


@dataclass(frozen=True)
class _Entry:
    """Where one `key = value` is in the text."""

    key: Key
    depth: int  # how much of the key its table gives
    inline: bool
    start: int
    value: int
    end: int


def edited(text: str, changes: Changes) -> str:
    """Raises ValueError unless the result reads as the same document with just these changes."""
    wanted = tomllib.loads(text)
    for key, value in changes.items():
        text = _change(text, key, value)
        table = wanted
        for part in key[:-1]:
            table = table[part]
        table.pop(key[-1], None)
        table |= {} if value is None else {key[-1]: tomllib.loads(f"x = {value}")["x"]}
    if _sorted(tomllib.loads(text)) != _sorted(wanted):
        raise ValueError("the change would alter something else")
    return text


def update_rig_file(rig: Rig, changes: Changes, backup: Path) -> None:
    """Put the changes into the file as it is now, in one step, after copying it to `backup`."""
    target = rig.path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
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
        shutil.copy2(target, partial)  # for its permissions
        with partial.open("wb") as file:
            file.write((mark + text).encode(encoding))
            file.flush()
            os.fsync(file.fileno())
        if hasattr(os, "chown"):
            os.chown(partial, target.stat().st_uid, target.stat().st_gid)
        partial.replace(target)
    except (OSError, ValueError, InputError) as error:
        lines = "".join(f"\n  {'.'.join(key)} = {value}" for key, value in changes.items() if value)
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{rig.path}: was not changed: {cause}. Enter these by hand:{lines}") from None
    finally:
        if partial.exists():
            partial.unlink()


def _sorted(value: Any) -> Any:
    """For comparing documents: in no order, and with nan equal to nan."""
    if isinstance(value, dict):
        return sorted((name, _sorted(each)) for name, each in value.items())
    return [_sorted(each) for each in value] if isinstance(value, list) else repr(value)


def _change(text: str, key: Key, value: str | None) -> str:
    entries = list(_Scanner(text).document())
    found = next((entry for entry in entries if entry.key == key), None)
    if found and value is not None:
        return text[: found.value] + value + text[found.end :]
    if found:
        before, after = text[: found.start], text[found.end :]
        if not found.inline:
            return before + re.sub(r"\A[ \t]*(\r?\n)?", "", after)
        if after.lstrip().startswith(","):
            return before + after.lstrip()[1:].lstrip()
        return before.rstrip().removesuffix(",") + after
    if value is None:
        return text

    beside = [entry for entry in entries if entry.key[:-1] == key[:-1]]
    if not beside:
        raise ValueError(f"there is no place for {'.'.join(key)}")
    last = beside[-1]
    name = ".".join(part if part.isascii() else f'"{part}"' for part in key[last.depth :])
    if last.inline:
        return f"{text[: last.end]}, {name} = {value}{text[last.end :]}"
    end = last.end + len(re.split(r"[\r\n]", text[last.end :], maxsplit=1)[0])
    indent = text[text.rfind("\n", 0, last.start) + 1 : last.start]
    newline = "\r\n" if "\r\n" in text else "\n"
    return f"{text[:end]}{newline}{indent}{name} = {value}{text[end:]}"


class _Scanner:
    """Finds the entries of a text that is known to be valid TOML."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0

    def document(self) -> Iterator[_Entry]:
        table: Key = ()
        while first := self._next():
            if first == "[":
                table = _parts(self._take(_HEADER)[1])
            else:
                yield from self._entry(table, inline=False)

    def _entry(self, table: Key, inline: bool) -> Iterator[_Entry]:
        assignment = self._take(_ASSIGNMENT)
        key = table + _parts(assignment[1])
        yield from self._value(key)
        yield _Entry(key, len(table), inline, assignment.start(), assignment.end(), self.at)

    def _value(self, key: Key) -> Iterator[_Entry]:
        closing = {"{": "}", "[": "]"}.get(self._next())
        if not closing:
            self._take(_SCALAR)
            return
        self.at += 1
        while self._next() != closing:
            yield from self._entry(key, inline=True) if closing == "}" else self._value((*key, "[]"))
        self.at += 1

    def _next(self) -> str:
        self._take(_BLANK)
        return self.text[self.at : self.at + 1]

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str]:
        if not (found := pattern.match(self.text, self.at)):
            raise ValueError(f"line {self.text.count(chr(10), 0, self.at) + 1} is written in an unusual way")
        self.at = found.end()
        return found


def _parts(key: str) -> Key:
    parts, table = [], tomllib.loads(f"{key} = 0")
    while isinstance(table, dict):
        ((name, table),) = table.items()
        parts.append(name)
    return tuple(parts)
