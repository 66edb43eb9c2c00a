"""The `rigfuse` command, as a real process or inside this one."""

import contextlib
import gc
import io
import logging
import signal
import subprocess
import sys
from dataclasses import dataclass
from unittest import mock

import psutil

from .waiting import wait_for

RIGFUSE = [sys.executable, "-m", "rigfuse"]


@dataclass
class Finished:
    status: int
    out: str
    err: str


@contextlib.contextmanager
def _process_settings_kept():
    """A command sets up the whole process, and later tests must not find it so."""
    log, interval = logging.getLogger("rigfuse"), sys.getswitchinterval()
    levels = logging.root.level, log.level
    try:
        yield
    finally:
        logging.root.setLevel(levels[0])
        log.setLevel(levels[1])
        sys.setswitchinterval(interval)
        gc.unfreeze()


def rigfuse(*args):
    """Run a command to its end in this process, which saves the seconds that the imports take."""
    from rigfuse.cli.main import main

    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    status = 0
    with (
        _process_settings_kept(),
        mock.patch.object(sys, "argv", ["rigfuse", *map(str, args)]),
        mock.patch.object(logging.root, "handlers", []),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Finished(status, out.buffer.getvalue().decode(), err.getvalue())


class Running(subprocess.Popen):
    def __init__(self, command, log_file, **options):
        self.log_file = log_file
        with log_file.open("wb") as log:
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)

    @property
    def log(self):
        return self.log_file.read_text()

    def says(self, text):
        wait_for(lambda: text in self.log or self.poll() is not None, f"{text!r} in the log")
        assert text in self.log, self.log
        return self

    def has_open(self, path):
        return any(file.path == str(path.resolve()) for file in psutil.Process(self.pid).open_files())

    def stop(self):
        """SIGTERM, then the exit status."""
        self.send_signal(signal.SIGTERM)
        return self.wait(60)


class Processes(contextlib.AbstractContextManager):
    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def start(self, *args, **options):
        log = self.folder / f"{args[0]}-{len(self.started)}.log"
        self.started.append(Running([*RIGFUSE, *map(str, args)], log, cwd=self.folder, **options))
        return self.started[-1]

    def __exit__(self, *_):
        for process in self.started:
            process.kill()
            process.wait()
            print(f"--- {process.log_file.name}\n{process.log[-3000:]}")
