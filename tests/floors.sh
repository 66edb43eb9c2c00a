#!/usr/bin/env bash
# Installs the lowest version of each dependency that pyproject.toml allows, and runs tests that use every one.
set -euo pipefail
cd "$(dirname "$0")/.."
uv=.venv/bin/uv
home=build/floors

install() { "$uv" pip install --quiet --python "$home" "$@"; }
check() { "$home/bin/pytest" -q -W ignore::DeprecationWarning "$@"; }

# A floor that the other packages do not allow would go untried in silence.
at_floors() {
    "$home/bin/python" - "$@" <<'PYTHON'
import sys, tomllib
from importlib.metadata import version
from packaging.requirements import Requirement
from packaging.version import Version

project = tomllib.load(open("pyproject.toml", "rb"))["project"]
groups = project["optional-dependencies"] | {"base": project["dependencies"]}
needs = [Requirement(text) for group in sys.argv[1:] for text in groups[group]]
floors = {need.name: bound.version for need in needs for bound in need.specifier if bound.operator == ">="}
above = [f"{name} is {version(name)}, not {floor}" for name, floor in floors.items() if Version(version(name)) != Version(floor)]
sys.exit("\n".join(above) or 0)
PYTHON
}

rm -rf "$home"
"$uv" venv --quiet --python .venv/bin/python "$home"
install --resolution lowest-direct -e '.[notify,opcua,pandas,parquet,pdf]'
install aiomqtt CoolProp GTC hypothesis psutil pymodbus pypdfium2 pytest pytest-asyncio pytest-timeout trustme
at_floors base notify opcua pandas parquet pdf
check -k 'not browser' \
    tests/test_{api,translation}.py tests/config tests/cli tests/web/test_{api,guards}.py \
    tests/fusion/test_{gas,gas_meters,pipe_flow,monte_carlo,properties}.py \
    tests/records/test_{labview,parquet,sheets,scan_files,scan_json,recording_times}.py \
    tests/calibration/test_{certificate,pdf,sheets}.py tests/drivers/test_{modbus,gmc,opcua}.py \
    tests/daemon/test_{alarms,influxdb,opcua_server}.py

# Apart, because the demo's broker asks for a later typer than rigfuse does.
install --resolution lowest-direct -e '.[demo]'
at_floors demo
check tests/system/test_flow_rigs.py -k pipe_demo
