"""The [web] section."""

from typing import Self

from pydantic import Field, model_validator

from ...fusion import Plan
from ..errors import RigKeyError, suggestion
from ..schema import FilePath
from .base import secret_from
from .listening import ListeningTable

SHORTEST_TOKEN, LONGEST_TOKEN = 16, 512


class WebTable(ListeningTable):
    # Connections, of which a browser opens six while it loads the page.
    max_clients: int = Field(256, ge=1, le=512)
    token_env: str | None = None
    token_file: FilePath | None = None
    headline: list[str] | None = Field(None, min_length=1, max_length=12)

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        sources = (self.token_env is not None) + (self.token_file is not None)
        if sources == 2:
            raise ValueError("takes token_env or token_file, not both")
        if not sources and not self.listen.loopback:
            raise ValueError(
                f"listens on {self.listen}, beyond loopback, so it needs a token: "
                'token_env = "RIGFUSE_WEB_TOKEN", or token_file'
            )
        return self

    def check(self, plan: Plan) -> None:
        names = plan.units
        for place, name in enumerate(self.headline or (), 1):
            if name not in names:
                message = f'"{name}" is not a channel or an output of a model.{suggestion(name, names)}'
                raise RigKeyError(f"web.headline[{place}]", message)

    def token(self) -> str | None:
        """Read when the server starts, so that `check` needs no secret."""
        token = secret_from("web.token", self.token_env, self.token_file)
        if token is None:
            return None
        token = token.strip()
        if not SHORTEST_TOKEN <= len(token) <= LONGEST_TOKEN or not all("!" <= c <= "~" for c in token):
            raise RigKeyError(
                "web.token_file" if self.token_file else "web.token_env",
                f"a token has {SHORTEST_TOKEN} to {LONGEST_TOKEN} ASCII characters and no spaces",
            )
        return token


SECTION = WebTable
