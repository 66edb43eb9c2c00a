"""The [web] section."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from ...fusion import Plan
from ..errors import RigKeyError, check_published
from ..schema import FilePath
from .base import has_secret, secret_from
from .listening import ListeningTable

SHORTEST_TOKEN, LONGEST_TOKEN = 16, 512


class WebTable(ListeningTable):
    # Connections, of which a browser opens six while it loads the page.
    max_clients: int = Field(256, ge=1, le=512)
    token_env: str | None = None
    token_file: FilePath | None = None
    writable: bool = False
    write_token_env: str | None = None
    write_token_file: FilePath | None = None
    headline: list[str] | None = Field(None, min_length=1, max_length=12)

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        reads, writes = has_secret(self, "token"), has_secret(self, "write_token")
        if not reads and not self.listen.loopback:
            raise ValueError(
                f"listens on {self.listen}, beyond loopback, so it needs a token: "
                'token_env = "RIGFUSE_WEB_TOKEN", or token_file'
            )
        # A token on loopback means a proxy, or other people on this computer.
        if self.writable and reads and not writes:
            raise ValueError(
                "is writable, and its token only reads, so it needs a second one: "
                'write_token_env = "RIGFUSE_WRITE_TOKEN", or write_token_file'
            )
        return self

    def check(self, plan: Plan) -> None:
        names = plan.units
        for place, name in enumerate(self.headline or (), 1):
            check_published(f"web.headline[{place}]", name, names)

    def tokens(self) -> tuple[str | None, str | None]:
        """To read, and to write. They are read when the server starts, so that `check` needs no secret."""
        reads = token_from("web.token", self.token_env, self.token_file)
        if not self.writable:
            return reads, None
        writes = token_from("web.write_token", self.write_token_env, self.write_token_file)
        if writes and writes == reads:
            key = "web.write_token_file" if self.write_token_file else "web.write_token_env"
            raise RigKeyError(key, "must differ from the token that reads")
        return reads, writes


def token_from(stem: str, variable: str | None, file: Path | None) -> str | None:
    token = secret_from(stem, variable, file)
    if token is None:
        return None
    token = token.strip()
    if not SHORTEST_TOKEN <= len(token) <= LONGEST_TOKEN or not all("!" <= c <= "~" for c in token):
        raise RigKeyError(
            f"{stem}_file" if file else f"{stem}_env",
            f"a token has {SHORTEST_TOKEN} to {LONGEST_TOKEN} ASCII characters and no spaces",
        )
    return token


SECTION = WebTable
