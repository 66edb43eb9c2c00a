import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

from rigfuse.config import load_rig
from support import copy_of_the_source


def dependencies_in(folder):
    """Those of this environment, which pip then checks against the pins and need not fetch."""
    folder.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "rigfuse" not in entry.name and not entry.name.startswith("pip"):
            (folder / entry.name).symlink_to(entry)
    return str(folder)


def test_a_staged_install_gives_the_unit_what_it_names(tmp_path):
    source, root = copy_of_the_source(tmp_path / "source"), tmp_path / "root"
    environment = os.environ | {"DESTDIR": str(root), "PYTHON": sys.executable, "PIP_NO_COMPILE": "0"}
    environment["PYTHONPATH"] = dependencies_in(tmp_path / "dependencies")
    done = subprocess.run([source / "deploy/install.sh"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    unit = (root / "etc/systemd/system/rigfuse.service").read_text()
    program, _, rig_file = re.search(r"ExecStart=(.*)", unit)[1].split()
    checked = subprocess.run([f"{root}{program}", "check", f"{root}{rig_file}"], env=environment, cwd=root)
    assert checked.returncode == 0
    assert (
        str(load_rig(f"{root}{rig_file}").state_dir)
        == "/var/lib/" + re.search(r"StateDirectory=(.*)", unit)[1]
    )
    assert (root / "etc/udev/rules.d/70-rigfuse.rules").exists()
    assert (root / "etc/systemd/system/rigfuse@.service").exists()
