"""A running scaler's gate varies, so a model must take it from the scaler."""

import pytest

from rigfuse.config import InputError, parse_rig

RIG = """
[rig]
name = "gauge"
period = "250 ms"

[devices.c]
driver = "scaler"
url = "tcp://127.0.0.1:5040"
mode = "running"
max_rate = "20000 count/s"

[channels]
n = {{ device = "c", address = 0, type = "uint32", unit = "count", u = "poisson" }}
timed = {{ device = "c", role = "gate", address = 2, type = "uint32", unit = "ms" }}

[constants]
second = {{ value = 1, unit = "s" }}
empty = {{ value = 9000, unit = "count/s" }}
chord = {{ value = 0.1, unit = "m" }}
sand = {{ value = 1400, unit = "kg/m^3" }}
mu = {{ value = 0.018, unit = "m^2/kg" }}

[models.beam]
kind = "gamma"
counts = "n"
gate = "{}"
empty_rate = "empty"
path_length = "chord"
solid_density = "sand"
mass_attenuation = "mu"
"""


@pytest.mark.parametrize("gate", ["1 s", "second"])
def test_a_fixed_gate_is_refused(gate):
    with pytest.raises(InputError, match=r'models\.beam\.gate: .* Write gate = "timed"'):
        parse_rig(RIG.format(gate))


def test_the_scalers_own_gate_is_taken():
    assert "beam.solid_fraction" in parse_rig(RIG.format("timed")).plan.units
