"""What the tests share."""

import os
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
