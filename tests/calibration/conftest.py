import pytest

from support.calibration import Bench


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
