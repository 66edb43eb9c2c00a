"""What a POST may carry. The guard has already decided who may send it."""

import re
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import orjson
from aiohttp import web

from ..config.errors import FieldError, naming, suggestion
from ..config.numbers import parse_number
from .replies import RefusedError, printable

MAX_FORM = 64 * 1024
MAX_UPLOAD = 16 * 1024 * 1024

T = TypeVar("T")


async def upload(request: web.Request, limit: int = MAX_UPLOAD) -> bytes:
    too_large = RefusedError(413, f"a request here has at most {limit} bytes")
    if (request.content_length or 0) > limit:
        raise too_large
    body = bytearray()
    async for part in request.content.iter_any():
        body += part
        if len(body) > limit:
            raise too_large
    return bytes(body)


async def json_object(request: web.Request, limit: int = MAX_FORM) -> dict[str, Any]:
    try:
        data = orjson.loads(await upload(request, limit))
    except orjson.JSONDecodeError:
        data = None
    if not isinstance(data, dict):
        raise RefusedError(400, "the body must be a JSON object")
    return data


def number_in(language: str | None, text: str) -> float:
    """Either decimal mark will do, unless it could mean thousands in the page's language."""
    english = language in (None, "en")
    if not english and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", text.strip()):
        comma, none = text.replace(".", ","), text.replace(".", "")
        raise ValueError(f'"{text}" could be {comma} or {none}. Write one of these')
    if abs(value := parse_number(text.replace("−", "-"), thousands_possible=english)) >= 1e30:
        raise ValueError(f'"{text}" is too large')
    return value


class Form:
    """Fields as a person typed them. An empty one counts as not given."""

    def __init__(self, data: dict[str, Any], fields: Collection[str]) -> None:
        for key in data:
            if key not in fields:
                raise FieldError(printable(key), f"is not a field here.{suggestion(key, fields)}")
        self.data = data

    @classmethod
    async def of(cls, request: web.Request, *fields: str) -> "Form":
        return cls(await json_object(request), fields)

    def get(self, field: str, parse: Callable[[str], T] = str) -> T | None:
        value = self.data.get(field)
        if isinstance(value, bool | list | dict):
            raise FieldError(field, "must be text or a number")
        if value is None or not (text := str(value).strip()):
            return None
        with naming(field):
            return parse(text)

    def need(self, field: str, parse: Callable[[str], T] = str) -> T:
        if (value := self.get(field, parse)) is None:
            raise FieldError(field, "is needed")
        return value

    def flag(self, field: str) -> bool:
        if not isinstance(value := self.data.get(field, False), bool):
            raise FieldError(field, "must be true or false")
        return value
