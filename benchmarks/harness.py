"""What the benchmarks share. Importing it puts the tests' `support` package on the path."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests"))

QUICK = "--quick" in sys.argv


def report(what, figure, target="", met=None):
    """One line of the results. With a target, it says whether that was met."""
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"  {what:<62}{figure:>22}   {verdict}".rstrip(), flush=True)


@contextmanager
def scratch():
    with TemporaryDirectory(prefix="rigfuse-bench-") as folder:
        yield Path(folder)


@contextmanager
def started(command, log):
    """A process, ended when the context is."""
    with log.open("ab") as file:
        process = psutil.Popen([*map(str, command)], stdout=file, stderr=file, stdin=subprocess.DEVNULL)
    try:
        yield process
        assert process.poll() is None, log.read_text()
    finally:
        if process.poll() is None:
            process.terminate()
            process.wait(60)


def peer(script, *args):
    return [sys.executable, HERE / "peers" / f"{script}.py", *args]


def cpu_seconds(process):
    times = process.cpu_times()
    return times.user + times.system


def best_times(*functions, rounds=7):
    """The shortest run of each. They take turns, so that a busy moment falls on all alike."""
    times = [[] for _ in functions]
    for _ in range(rounds):
        for function, taken in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]
