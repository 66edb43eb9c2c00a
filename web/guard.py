"""Who may ask and how, and the headers of every reply."""

import base64
import hashlib
import hmac
import logging
import re
import time

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..config import InputError
from ..config.endpoints import Socket
from ..config.errors import FieldError
from ..config.outputs.web import WebTable
from .replies import RefusedError

log = logging.getLogger("rigfuse")

_FRAMING = "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
PAGE_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; {_FRAMING}"
)
# A certificate has its styles inline, and no script.
DOCUMENT_POLICY = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; {_FRAMING}"

_HEADERS = {
    "Content-Security-Policy": PAGE_POLICY,
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "rigfuse",
}
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="rigfuse: any user name, and the token as password"'}
# A form on another site cannot send these, and a script there must first ask leave, which is never given.
_WRITE_TYPES = ("application/json", "application/octet-stream")
WRITES_PER_SECOND, WRITE_BURST = 20, 60
_HOST = re.compile(r"(?:\[([^]]*)\]|([^:]*))(?::[0-9]{1,5})?")


def _is_local(host: str) -> bool:
    """Any port will do, since a tunnel may have moved it."""
    found = _HOST.fullmatch(host.lower())
    return bool(found) and Socket(found[1] or found[2] or "", 0).loopback


def _digest(token: bytes) -> bytes:
    """Digests have one length, so comparing them does not tell the token's."""
    return hashlib.sha256(token).digest()


def _offered(authorization: str) -> bytes:
    scheme, _, credentials = authorization.encode(errors="replace").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(credentials).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip() if scheme.lower() == b"bearer" else b""


def _from_another_site(request: web.Request) -> bool:
    """Programs send neither header. Behind a proxy that rewrites Host, only the first can tell."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site != "same-origin"
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.host.lower()


def guard(table: WebTable) -> Middleware:
    """A POST is a write. Its route need do nothing more about who sent it."""
    reader, writer = (token and _digest(token.encode()) for token in table.tokens())
    logged: set[tuple[object, type]] = set()
    turns: dict[tuple[str | None, str], float] = {}  # by host and path, so that a flood holds up only itself

    def holds(request: web.Request, wanted: bytes | str | None) -> bool:
        offered = _digest(_offered(request.headers.get("Authorization", "")))
        return isinstance(wanted, bytes) and hmac.compare_digest(offered, wanted)

    def admit_write(request: web.Request) -> None:
        if _from_another_site(request):
            raise RefusedError(403, "a request from another site may not write")
        if writer and not holds(request, writer):
            # Not 401, on which a browser would forget the token that it reads with.
            raise RefusedError(403, "the write token is missing or wrong", needs="write_token")
        if request.content_type not in _WRITE_TYPES:
            raise RefusedError(415, "send Content-Type: application/json")
        now, key = time.monotonic(), (request.remote, request.path)
        rested = now - WRITE_BURST / WRITES_PER_SECOND
        for old in [each for each, turn in turns.items() if turn < rested]:
            del turns[old]
        if (turn := turns.get(key, rested)) > now:
            raise RefusedError(429, f"more than {WRITES_PER_SECOND} writes a second", {"Retry-After": "1"})
        turns[key] = turn + 1 / WRITES_PER_SECOND

    def admit(request: web.Request) -> None:
        # A site that points its own name at 127.0.0.1 could otherwise read the rig through a browser.
        if table.listen.loopback and not _is_local(request.headers.get("Host", "localhost")):
            raise RefusedError(403, "this server answers only as localhost or a loopback address")
        if request.method == "POST" and table.writable:
            return admit_write(request)
        if request.method not in ("GET", "HEAD") or request.body_exists:
            if table.writable:
                raise RefusedError(405, "read with GET, and write with POST", {"Allow": "GET, HEAD, POST"})
            message = "this server is read-only: its [web] section has no writable = true"
            raise RefusedError(405, message, {"Allow": "GET, HEAD"})
        if reader and request.path != "/healthz" and not (holds(request, reader) or holds(request, writer)):
            raise RefusedError(401, "the token is missing or wrong", _CHALLENGE)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            admit(request)
            reply = await handler(request)
        except RefusedError as refusal:
            reply = refusal.reply()
        except web.HTTPException as error:
            reply = RefusedError(error.status, error.reason.lower()).reply()
        except FieldError as error:
            reply = RefusedError(400, str(error), field=error.field, message=error.worded(str)).reply()
        except InputError as error:  # in a read, it is of the journal or the register
            reply = RefusedError(400 if request.method == "POST" else 503, str(error)).reply()
        except Exception as error:
            route = request.match_info.route.resource
            if (route, type(error)) not in logged:
                logged.add((route, type(error)))
                log.exception("web: cannot answer %s", route and route.canonical)
            reply = RefusedError(500, "an error in rigfuse; the daemon's log has it").reply()
        for name, value in _HEADERS.items():
            reply.headers.setdefault(name, value)
        return reply

    return middleware
