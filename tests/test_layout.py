"""Which folder may import which."""

import ast
import subprocess
import sys

import pytest

from support import ROOT

ALLOWED = {
    "fusion": set(),
    "config": {"fusion"},
    "drivers": {"config"},
    "calibration": {"fusion", "config", "drivers"},
    "simulators": {"config", "drivers"},
    "daemon": {"fusion", "config", "drivers", "calibration"},
}


def imports(folder):
    """Pairs of a file and the top name of something it imports, with `.` before the project's own."""
    for path in (ROOT / folder).rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield path, node.module.split(".")[0]
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1]
                for alias in node.names:
                    yield path, "." + [*base, *(node.module or alias.name).split(".")][0]


@pytest.mark.parametrize("folder", ALLOWED)
def test_the_import_table(folder):
    allowed = {f".{name}" for name in (*ALLOWED[folder], folder, "__version__")}
    own = [(path, name) for path, name in imports(folder) if name.startswith(".") or name == "rigfuse"]
    assert [(path, name) for path, name in own if name not in allowed] == []


def test_fusion_has_no_io_and_no_clock():
    banned = {"asyncio", "time", "os", "pathlib", "socket", "sqlite3", "logging", "io", "sys"}
    assert [(path, name) for path, name in imports("fusion") if name in banned] == []


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rigfuse", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "replay" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "scipy", "pint", "pydantic", "matplotlib"}
