"""The Fourier-space solver against the one that steps every site."""

import math
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import InputError, solve
from qlbm_compiler.physics.spectral import solve_spectral, spectral_history
from tests.support.cases import box, flow_case, random_case, vortex


def every_mode(*size, **keys):
    case = random_case(*size, density=1.3, **keys)
    return replace(case, initial=case.initial.to_modes())


CASES = {
    "vortex": vortex(16, 8, tau=0.6),
    "aliased shear": flow_case("kolmogorov", 4, 8, tau=1.0, u_max=0.1, u_cross=0.07, modes=[1, 3]),
    "sound": flow_case("sound-wave", 32, tau=0.51, u_max=0.1),
    "uniform": flow_case("uniform", 2, 4, velocity=[0.1, -0.05]),
    "every mode": every_mode(4, 2, tau=0.55),
    "paper": every_mode(8, tau=0.55, quadratic="paper"),
    "linear": every_mode(2, 4, tau=0.55, quadratic="none"),
    "cube": every_mode(2, 2, 2, tau=0.55),
}


@pytest.mark.parametrize("steps", [0, 1, 3, 600])
@pytest.mark.parametrize("name", CASES)
def test_it_equals_the_solver_on_sites(name, steps):
    case = replace(CASES[name], steps=steps)
    found = solve_spectral(case)
    np.testing.assert_allclose(found.f.to_array(), solve(case), rtol=0, atol=1e-12)
    np.testing.assert_allclose(found.linear.to_array(), solve(replace(case, quadratic="none")), rtol=0, atol=1e-12)


@pytest.mark.parametrize("times", [[2, 0, 1, 2], [300, 0, 77, 256]])
def test_a_history_has_each_time_in_the_order_asked(times):
    case = CASES["every mode"]
    for steps, found in zip(times, spectral_history(case, times), strict=True):
        np.testing.assert_allclose(found.f.to_array(), solve(replace(case, steps=steps)), rtol=0, atol=1e-12)


def test_a_billion_steps_on_the_largest_lattice_decay_at_the_viscous_rate():
    side, steps, tau = 2**20, 10**9, 5.0
    case = vortex(side, side, steps=steps, tau=tau)
    found, to_momentum = solve_spectral(case), case.lattice.velocities.T
    decay = found.linear.transformed(to_momentum).norm() / case.initial.transformed(to_momentum).norm()
    assert decay == pytest.approx(math.exp(-2 * (tau - 0.5) / 3 * (2 * math.pi / side) ** 2 * steps), rel=1e-2)
    assert found.f.mean().sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("case", [random_case(4, 4), vortex(4, 4, obstacles=[box([0, 0], [3, 0])])])
def test_walls_and_dense_fields_are_refused(case):
    with pytest.raises(InputError, match="few modes without walls"):
        solve_spectral(case)
