import os
import re
import subprocess
import sys

from rigfuse.config import load_rig
from support import copy_of_the_source


def test_a_staged_install_gives_the_unit_what_it_names(tmp_path):
    source, root = copy_of_the_source(tmp_path / "source"), tmp_path / "root"
    environment = os.environ | {"DESTDIR": str(root), "PYTHON": sys.executable, "PIP_NO_COMPILE": "0"}
    done = subprocess.run([source / "deploy/install.sh"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    unit = (root / "etc/systemd/system/rigfuse.service").read_text()
    program, _, rig_file = re.search(r"ExecStart=(.*)", unit)[1].split()
    assert (
        subprocess.run([f"{root}{program}", "check", f"{root}{rig_file}"], capture_output=True).returncode
        == 0
    )
    assert (
        str(load_rig(f"{root}{rig_file}").state_dir)
        == "/var/lib/" + re.search(r"StateDirectory=(.*)", unit)[1]
    )
    assert (root / "etc/udev/rules.d/70-rigfuse.rules").exists()
    assert (root / "etc/systemd/system/rigfuse@.service").exists()
