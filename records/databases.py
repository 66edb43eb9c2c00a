"""What the logbook and the calibration register share as SQLite files."""

import sqlite3
import time
from pathlib import Path

COARSEST_TIME = 2.5  # of a file system's, in seconds


def is_blank(
    db: sqlite3.Connection, path: Path, what: str, application_id: int, format: int, error: type[Exception]
) -> bool:
    """Whether the file is yet to become a `what`. Raises `error` if it is something else, or too new."""
    application, version = (
        db.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version")
    )
    if not (application or version or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
        return True
    if application != application_id:
        raise error(f"{path}: is not a {what}")
    if version > format:
        raise error(f"{path}: has format {version}, and this rigfuse knows {format}. Upgrade rigfuse")
    return False


class Vigil:
    """Tells whether a file may have changed since it was read. Opening it would take as long as a scan."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.stamp: tuple[int, ...] | None = None  # None while there is no file
        self._since = time.monotonic()
        self._aged = self._settled = False

    def look(self) -> bool:
        """True if it should be read. Then call `read`, if that went well."""
        try:
            stat = self._path.stat()
            stamp = stat.st_ino, stat.st_mtime_ns, stat.st_size, stat.st_ctime_ns
        except OSError:
            stamp = None
        if stamp != self.stamp:
            self.stamp, self._since, self._settled = stamp, time.monotonic(), False
        # A second change may leave the same stamp as the first, but only if it comes soon after.
        self._aged = time.monotonic() - self._since > COARSEST_TIME
        return not self._settled

    def read(self) -> None:
        self._settled = self._aged
