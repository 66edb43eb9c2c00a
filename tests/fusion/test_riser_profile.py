from dataclasses import replace

import numpy as np
import pytest

from rigfuse.config import parse_rig
from rigfuse.config.rigs import example_text
from rigfuse.fusion.riser.profile import Riser, axial_profile, stochastic_profile
from rigfuse.fusion.riser.sde import SCHEMES
from rigfuse.fusion.riser.sections import riser_of, sections

RISER = Riser(height=6, diameter=0.09, solid_density=850, solid_flux=7.1, superficial_velocity=2)


def test_the_reference_profile():
    profile = axial_profile(RISER, [0, 0.1, 6])
    assert profile.solid_fraction[:2] == pytest.approx([0.05, 0.005316], abs=5e-7)
    assert profile.solid_fraction[2] == pytest.approx(0.0052589, abs=5e-8)
    assert profile.solid_velocity[2] == pytest.approx(1.58835, abs=5e-6)
    assert profile.pressure_drop[[0, 2]] == pytest.approx([0, 348.1], abs=0.05)


@pytest.mark.parametrize("change", [{"inlet_fraction": 0.001}, {"inlet_fraction": 0.6}, {"solid_flux": 400}])
def test_any_inlet_settles_where_drag_balances_weight(change):
    top = axial_profile(replace(RISER, **change), 6)
    assert top.solid_velocity / top.gas_velocity == pytest.approx(0.79)


@pytest.mark.parametrize(("scheme", "order"), [("euler-maruyama", 0.5), ("milstein", 1.0)])
def test_strong_orders_on_geometric_brownian_motion(scheme, order):
    mu, sigma, sizes = 0.5, 0.8, [32, 64, 128, 256, 512]
    noise = np.random.default_rng(0).normal(0, 512**-0.5, (512, 4000))
    exact = np.exp(mu - sigma**2 / 2 + sigma * noise.sum(axis=0))
    errors = []
    for steps in sizes:
        x = np.ones(4000)
        for dw in noise.reshape(steps, -1, 4000).sum(axis=1):
            x = SCHEMES[scheme](x, mu * x, sigma, 1 / steps, dw)
        errors.append(np.abs(x - exact).mean())
    found = -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    print(f"\n{scheme}: order {found:.2f}")
    assert found == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_paths_scatter_about_the_profile_as_linear_theory_says(scheme):
    heights = [6, 0.1, 2, 3, 4, 5]
    paths, profile = stochastic_profile(RISER, heights, scheme, paths=400), axial_profile(RISER, heights)
    assert paths.mean.solid_velocity == pytest.approx(profile.solid_velocity, rel=1e-3)
    assert paths.mean.pressure_drop == pytest.approx(profile.pressure_drop, rel=5e-3)
    # An Ornstein–Uhlenbeck process, which relaxes at this rate per metre.
    relaxation = 2 * 9.80665 * (1 - 1.19 / 850) / (0.21 * 2.0106 * 1.58835) * (1 - 0.00526 / (1 - 0.00526))
    expected = 0.01 * 1.58835 / np.sqrt(2 * relaxation * 6)
    assert paths.deviation.solid_velocity[2:].mean() == pytest.approx(expected, rel=0.05)
    assert paths.standard_error.solid_fraction == pytest.approx(paths.deviation.solid_fraction / 20)


def test_what_cannot_be_solved_is_refused():
    with pytest.raises(ValueError, match="between 0 and"):
        axial_profile(RISER, 6.1)
    with pytest.raises(ValueError, match="too stiff"):
        stochastic_profile(replace(RISER, superficial_velocity=0.05), 6)
    with pytest.raises(ValueError, match="come to rest"):
        stochastic_profile(replace(RISER, solid_flux=400, inlet_fraction=0.5), 6, "euler-maruyama", sigma=60)


def test_the_examples_sections_and_riser():
    plan = parse_rig(example_text("riser")).plan
    low, *_ = found = sections(plan)
    assert [(each.height, each.solid_fraction) for each in found] == [
        (0.95, "solids_low"),
        (2.16, "solids_mid"),
        (4.4, "solids_top"),
    ]
    assert (low.gamma, low.solid_velocity) == (("gamma_low.solid_fraction",), ("slip_low.solid_velocity",))
    assert vars(riser_of(plan, {"air": 2 * 3600 * np.pi / 4 * 0.09**2})) == pytest.approx(vars(RISER))
    assert riser_of(plan, {"air": np.nan}) is riser_of(plan, {"air": 0.0}) is None
