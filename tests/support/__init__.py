"""What the tests share."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"


def public_data(name):
    """A file of other people's measurements, which the project does not carry."""
    path = Path(os.environ.get("RIGFUSE_PUBLIC_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is absent; RIGFUSE_PUBLIC_DATA names its folder")
    return path


def copy_of_the_source(folder):
    """The working tree, to build from without leaving anything in the checkout."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "state", "ports")
    return shutil.copytree(ROOT, folder, ignore=ignored, dirs_exist_ok=True)
