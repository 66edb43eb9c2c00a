import pytest
from hypothesis import HealthCheck, settings

from support.processes import Processes
from support.servers import InfluxDB, Mosquitto, VictoriaMetrics

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def processes(tmp_path):
    """Starts `rigfuse` commands in the background, and ends those still running after the test."""
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influxdb(tmp_path):
    with InfluxDB(tmp_path / "influxdb") as server:
        yield server


@pytest.fixture
def victoria(tmp_path):
    with VictoriaMetrics(tmp_path / "victoria") as server:
        yield server
