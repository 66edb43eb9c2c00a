"""What every output section has in common, and the keys of those that connect to a server."""

from __future__ import annotations

import os
import ssl
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from ...fusion import Plan
from ..errors import RigKeyError
from ..schema import FilePath, Period, Table

MAX_SECRET = 8192


class OutputTable(Table):
    def check(self, plan: Plan) -> None:
        """Raise RigKeyError if the section does not fit the rig's values."""

    def check_alarms(self, alarms: Collection[str]) -> None:
        """Likewise, for its alarms."""


def _printable(text: str) -> str:
    if not text.isprintable() or not 0 < len(text) <= 256:
        raise ValueError("must be 1 to 256 printable characters")
    return text


Label = Annotated[str, AfterValidator(_printable)]


def has_secret(table: Table, stem: str) -> bool:
    """For a validator: whether `stem`_env or `stem`_file is given. Raises ValueError if both are."""
    given = [getattr(table, f"{stem}_{place}") is not None for place in ("env", "file")]
    if all(given):
        raise ValueError(f"takes {stem}_env or {stem}_file, not both")
    return any(given)


class Login(Table):
    """Secrets and certificates are read when a client connects, so that `check` needs none of them."""

    username: Label | None = None
    password_env: str | None = None
    password_file: FilePath | None = None

    def check_login(self) -> None:
        """For a validator."""
        if has_secret(self, "password") and not self.username:
            raise ValueError("a password needs a username")

    def password(self, section: str) -> str | None:
        return secret_from(f"{section}.password", self.password_env, self.password_file)


class Credentials(Login):
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    def check_credentials(self, secure: bool, scheme: str) -> None:
        """For a validator. `scheme` is the one that would make the URL secure."""
        self.check_login()
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not secure:
            raise ValueError(f"ca_file and cert_file are for TLS: the url must start with {scheme}://")

    def tls(self, section: str) -> ssl.SSLContext:
        """It verifies the server's certificate and name, by `ca_file` alone if there is one."""
        for key in ("ca_file", "cert_file", "key_file"):
            if path := getattr(self, key):
                _read(f"{section}.{key}", path)
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise RigKeyError(f"{section}.ca_file", "holds no certificate in PEM form") from None

        def passphrase() -> str:
            # OpenSSL would ask at the terminal.
            raise RigKeyError(f"{section}.key_file", "is encrypted. Give a key with no passphrase")

        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, passphrase)
            except OSError:
                raise RigKeyError(
                    f"{section}.cert_file", "must be a certificate in PEM form, with its own key in key_file"
                ) from None
        return context


class ClientTable(Credentials, OutputTable):
    timeout: Period = 10.0


def secret_from(stem: str, variable: str | None, file: Path | None, lines: bool = False) -> str | None:
    """The secret that the key `stem`_env or `stem`_file points to. A file's `lines` are joined by spaces."""
    if file is None:
        if variable is None:
            return None
        if not os.environ.get(variable):
            # The name is not echoed: a common slip is to put the secret itself there.
            raise RigKeyError(f"{stem}_env", "the environment variable that it names is not set")
        return _one_line(f"{stem}_env", os.environ[variable])
    key = f"{stem}_file"
    text = _read(key, file).decode("utf-8-sig", "surrogateescape")
    return _one_line(key, " ".join(text.splitlines()) if lines else text)


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_SECRET + 8)
    except OSError as error:
        raise RigKeyError(key, f"the file that it names cannot be read: {error.strerror}") from None


def _one_line(key: str, text: str) -> str:
    text = text.rstrip("\r\n")
    if not text.isprintable() or not 0 < len(text.encode()) <= MAX_SECRET:
        raise RigKeyError(key, f"the secret must be one line of UTF-8 text, of at most {MAX_SECRET} bytes")
    return text
