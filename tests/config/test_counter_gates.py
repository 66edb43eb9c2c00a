"""A gate in the rig file that is not the counter's own would give a wrong fraction, marked good."""

import pytest

from rigfuse.config import InputError, parse_rig
from rigfuse.config.rigs import example_text
from support.rigs import evaluate, rig_of

DEVICES = {
    "ortec": ("", "counter = 2"),
    "gmc": ("", ""),
    "scaler": ('mode = "gated"', 'address = 0\ntype = "uint32"'),
}


RUNNING = (
    'mode = "running"\nmax_rate = "20000 count/s"',
    'address = 0\ntype = "uint32"\n'
    '[channels.timed]\ndevice = "counter"\nrole = "gate"\naddress = 2\ntype = "uint32"\nunit = "ms"',
)


def gauge(driver, gate, scale=1, keys=None):
    device, channel = keys or DEVICES[driver]
    return rig_of(f"""
        [devices.counter]
        driver = "{driver}"
        url = "tcp://127.0.0.1:5030"
        gate = "2 s"
        {device}
        [channels.counts]
        device = "counter"
        unit = "count"
        u = "poisson"
        scale = {scale}
        {channel}
        [constants]
        one = {{ value = 1, unit = "s" }}
        two = {{ value = 2000, unit = "ms" }}
        empty = {{ value = 1000, unit = "count/s" }}
        bore = {{ value = 90, unit = "mm" }}
        rho = {{ value = 850, unit = "kg/m^3" }}
        mu = {{ value = 0.25, unit = "cm^2/g" }}
        [models.beam]
        kind = "gamma"
        counts = "counts"
        gate = "{gate}"
        empty_rate = "empty"
        path_length = "bore"
        solid_density = "rho"
        mass_attenuation = "mu"
        """)


@pytest.mark.parametrize("driver", DEVICES)
def test_a_models_gate_must_be_the_counters(driver):
    with pytest.raises(InputError, match=r'models\.beam\.gate: is "5 s", but .* for 2 s'):
        gauge(driver, "5 s")
    with pytest.raises(InputError, match=r'models\.beam\.gate: is "one", but .* for 2 s'):
        gauge(driver, "one")
    assert gauge(driver, "two").plan.steps
    assert gauge(driver, "2000 ms").plan.steps and gauge(driver, "1 min", scale=30).plan.steps


@pytest.mark.parametrize("driver", DEVICES)
@pytest.mark.parametrize(
    ("gate", "doubted"), [("1 min", False), ("2 s", False), ("5 s", True), ("one", True)]
)
def test_a_scale_must_explain_another_gate(driver, gate, doubted):
    rig = gauge(driver, gate, scale=30)
    assert ("gate_mismatch" in evaluate(rig, counts=20)["beam.solid_fraction"]["flags"]) == doubted
    assert any('Write "2 s" or "60 s"' in notice for notice in rig.plan.notices) == doubted


def test_a_running_scalers_gate_varies_so_only_its_own_is_taken():
    for gate in ("2 s", "two"):
        with pytest.raises(InputError, match=r'models\.beam\.gate: .* Write gate = "timed"'):
            gauge("scaler", gate, keys=RUNNING)
    assert "beam.solid_fraction" in gauge("scaler", "timed", keys=RUNNING).plan.units


def test_the_ortec_timer_counts_tenths():
    with pytest.raises(InputError, match=r"channels\.gate\.scale: .* Write scale = 0\.1"):
        parse_rig(example_text("riser").replace("scale = 0.1\n", ""))
