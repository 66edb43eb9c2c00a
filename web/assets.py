"""The page's files. They are read once, so an upgrade under a running daemon cannot mix two releases."""

import asyncio
from pathlib import Path

from aiohttp import web

from ..reports.language import LANGUAGES, catalogue
from .replies import RefusedError, json_reply

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Assets:
    def __init__(self, language: str = "en", home: str = "index") -> None:
        self._language, self._home = language, home
        paths = [path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _TYPES]
        self._files = {path.name: (path.read_bytes(), _TYPES[path.suffix]) for path in paths}

    async def serve(self, request: web.Request) -> web.Response:
        name = request.match_info.get("file") or f"{request.match_info.get('page', self._home)}.html"
        if name not in self._files:
            raise RefusedError(404, "not found")
        body, kind = self._files[name]
        return web.Response(body=body, content_type=kind, charset="utf-8")

    def language(self, request: web.Request) -> str:
        return asked if (asked := request.query.get("language")) in LANGUAGES else self._language

    async def words(self, request: web.Request) -> web.Response:
        language = self.language(request)
        return json_reply({"language": language, "words": await asyncio.to_thread(catalogue, language)})
