"""The package as users get it: from a wheel or a git URL, away from the checkout."""

import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support import DATA, ROOT, copy_of_the_source
from support.manual import EXTENDING, blocks, plugin_rig

UV = Path(sys.executable).with_name("uv")


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository with the working tree's files."""
    folder = copy_of_the_source(tmp_path_factory.mktemp("source"))
    run("git", "init", "-q", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "test", cwd=folder)
    return folder


def demo_from(requirement, folder):
    folder.mkdir(exist_ok=True)
    run(UV, "venv", "--python", sys.executable, folder / "venv")
    run(UV, "pip", "install", "--python", folder / "venv", "-c", ROOT / "requirements.txt", requirement)
    traced = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run(folder / "venv/bin/rigfuse", "demo", "--duration", 4, cwd=folder, env=traced)
    imported = set(re.findall(r"(?m)^import time:.*\| +(\w+)", done.stderr))
    assert "numpy" in imported and not imported & {"asyncua", "influxdb_client", "matplotlib", "openpyxl"}
    assert re.search(r"column.water_holdup +0\.\d+ +0\.\d+ +0\.\d+ +good", done.stdout), done.stdout
    assert "Traceback" not in done.stderr
    return done.stdout


def demo_runs_with_and_without_its_extra(url, folder):
    """The one with it is left in `folder`."""
    with ThreadPoolExecutor() as pool:
        full, bare = pool.map(
            demo_from, [f"rigfuse[demo] @ {url}", f"rigfuse @ {url}"], [folder, folder / "bare"]
        )
    assert "mqtt ok" in full
    assert "no broker" in bare and '".[demo]"' in bare


def test_the_wheel_is_whole_and_its_demo_runs(source, tmp_path):
    tracked = run("git", "ls-files", cwd=source).stdout.split()
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    packages = {name.split("/")[0] for name in tracked if name.endswith("/__init__.py")} - {
        "tests",
        "benchmarks",
    }
    wanted = [
        name
        for name in tracked
        if name.split("/")[0] in {*packages, "__init__.py", "api.py", "__main__.py", "py.typed"}
    ]
    assert packed == {f"rigfuse/{name}" for name in wanted}
    demo_runs_with_and_without_its_extra(wheel.as_uri(), tmp_path)
    plug_ins_run(tmp_path)
    packed = run(tmp_path / "venv/bin/rigfuse", "points", DATA / "pack-format-1.zip", cwd=tmp_path)
    assert "the same as the table that was packed" in packed.stderr


def plug_ins_run(folder):
    """The manual's, as files beside the rig file and then as an installed package."""
    rig = plugin_rig(folder / "rig")
    command = folder / "venv/bin/rigfuse"

    def both_work():
        assert "24.42" in run(command, "explain", rig, "notch.flow", "--set", "head=200", cwd=folder).stdout
        assert re.search(r"load .* (99\d|100\d)\b", run(command, "probe", rig, cwd=folder).stdout)

    with subprocess.Popen([command, "simulate", rig], stderr=subprocess.PIPE, text=True) as simulator:
        try:
            assert any("serving" in line for line in simulator.stderr)
            both_work()
            package = folder / "package"
            (package / "ourlab").mkdir(parents=True)
            for file in rig.parent.glob("*.py"):
                file.rename(package / "ourlab" / file.name)
            (package / "pyproject.toml").write_text(blocks(EXTENDING, "ini")[0])
            run(sys.executable, "-m", "build", "--wheel", "--no-isolation", package)
            run(UV, "pip", "install", "--no-deps", "--python", folder / "venv", *package.glob("dist/*.whl"))
            rig.write_text(re.sub(r"plugins = .*", "", rig.read_text()))
            both_work()
        finally:
            simulator.terminate()


def test_the_demo_runs_from_a_git_url(source, tmp_path):
    demo_runs_with_and_without_its_extra(f"git+{source.as_uri()}", tmp_path)
    command = [tmp_path / "bare/venv/bin/rigfuse", "demo", "plant", "--duration", "1"]
    refused = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert refused.returncode and "rigfuse[opcua]" in refused.stderr and "Traceback" not in refused.stderr


def test_the_source_imports_only_what_users_install():
    """The tests' own packages would hide a missing one."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = settings["project"]["optional-dependencies"] | {"dev": settings["project"]["dependencies"]}
    declared = {canonicalize_name(Requirement(text).name) for texts in extras.values() for text in texts}
    imported = set()
    for package in settings["tool"]["setuptools"]["packages"]:
        for path in ROOT.joinpath(*package.split(".")[1:]).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    imported.update(alias.name.split(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    imported.add(node.module.split(".")[0])
    owners = packages_distributions()
    foreign = imported - sys.stdlib_module_names - {"rigfuse"}
    undeclared = {name for name in foreign if declared.isdisjoint(map(canonicalize_name, owners[name]))}
    # These come with matplotlib, asyncua, jinja2 and pydantic, whose interfaces are made of them.
    assert undeclared <= {"PIL", "cryptography", "markupsafe", "pydantic_core"}
