"""Rounding must not steer the compiler: inputs at the edges of its thresholds, through the emitted gates."""

from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import InputError, QlbmError, compile_case, decode, default_passes, make_case, simulate, solve
from qlbm_compiler.ir.algorithm import Collide
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.passes.base import update
from qlbm_compiler.physics.lattice import LATTICES
from tests.support.cases import LATTICE, box, flow_case, random_case
from tests.support.oracle import decoded_text, exact_counts


def array_case(velocity, density=1.0, steps=2, tau=0.8):
    size = velocity.shape[:-1]
    initial = LATTICES[LATTICE[len(size)]].equilibrium(density * np.ones(size), velocity)
    return make_case(lattice=LATTICE[len(size)], size=size, tau=tau, steps=steps, initial=initial)


@pytest.mark.parametrize(
    ("size", "velocity", "density"),
    [((32, 32), (0.1, 0), 1), ((64, 64), (0.03, -0.07), 1.1), ((1024,), (0.05,), 0.9), ((16, 8, 8), (0, 0.1, 0), 1)],
)
def test_a_uniform_flow_given_as_an_array_keeps_its_direction(size, velocity, density):
    result = decoded_text(compile_case(array_case(np.full((*size, len(size)), velocity), density)))
    assert abs(result.u - velocity).max() < 1e-7


def error(case, **options):
    """The largest error of the gates in any population, as a share of the density."""
    result = simulate(compile_case(case, **options), engine="gates")
    return np.nanmax(abs(result.f - solve(case))) / case.mean_density


def point(size, speed):
    velocity = np.zeros((*size, len(size)))
    velocity[(1,) * len(size)] = speed
    return velocity


@pytest.mark.parametrize("speed", [0, 1e-200, -1e-15, 3e-14, -1e-12, 1e-9, -1e-6, 1e-3])
@pytest.mark.parametrize("skip", [(), ("find-modes",), ("fourier-streaming", "drop-second-order")])
def test_slow_flows_and_rest(speed, skip):
    uniform, nyquist = np.ones((8, 1)), (-1.0) ** np.arange(8)[:, None]
    for velocity in (speed * uniform, speed * nyquist, point((8,), speed), 0.1 * nyquist - speed):
        assert error(array_case(velocity), skip=skip) < 1e-12


@pytest.mark.parametrize("kind", ["taylor-green", "kolmogorov", "sound-wave"])
@pytest.mark.parametrize(("speed", "modes"), [(1e-11, [1, 1]), (0.1, [2, 1]), (0.1, [4, 2]), (0.1, [1 + 1e-12, 1])])
def test_built_in_flows_that_are_slow_or_alias(kind, speed, modes):
    assert error(flow_case(kind, 4, 2, u_max=speed, modes=modes)) < 1e-12


@pytest.mark.parametrize("quarters", range(4))
@pytest.mark.parametrize("offset", [0, 1e-13, -1e-13, 1e-9 * np.pi])
def test_phases_at_which_the_sparse_loader_changes_sign(quarters, offset):
    phase = 2 * np.pi * np.arange(16)[:, None] / 16 + quarters * np.pi / 2 + offset
    assert error(array_case(0.1 * np.cos(phase))) < 1e-12


@pytest.mark.parametrize("density", [2e-9, 1e-6, 1e6, 9e8])
@pytest.mark.parametrize(("size", "obstacles"), [((4,), ()), ((2, 2), ()), ((4,), [box([0], [0])])])
def test_any_density_that_a_case_may_have(density, size, obstacles):
    assert error(random_case(*size, density=density, obstacles=obstacles)) < 1e-12


@pytest.mark.parametrize("tau", [0.5 + 1e-9, 1 - 1e-12, 1, 1 + 1e-13, 1e6])
@pytest.mark.parametrize("size", [(4,), (2, 2)])
def test_damping_angles_near_none_a_half_turn_and_a_whole_one(tau, size):
    assert error(random_case(*size, tau=tau)) < 2e-12


@pytest.mark.parametrize(("tau", "speed"), [(1 + 2e-13, 0.1), (1e6, 1e-12), (0.6, 1e-7)])
def test_a_thousand_steps_do_not_add_up_an_error(tau, speed):
    assert error(flow_case("sound-wave", 4, steps=1000, tau=tau, u_max=speed)) < 1e-12


@pytest.mark.slow
def test_a_disturbance_at_one_site_is_kept_though_each_of_its_modes_is_as_small_as_rounding(monkeypatch):
    case = array_case(point((8192,), 8e-12), steps=0)
    # The package's own engines take amplitudes this small for rounding, and so does the tests' simulator by default.
    monkeypatch.setattr("tests.support.simulator._ROUNDING", 0)
    compiled = compile_case(case)
    result = decode(compiled.manifest, exact_counts(compiled.to_qiskit()))
    assert result.u[1, 0] == pytest.approx(8e-12, rel=0.05, abs=0)


def test_a_disturbance_at_one_site_is_kept_though_its_norm_is_as_small_as_rounding():
    compiled = compile_case(array_case(point((2**18,), 2e-12), steps=0), skip=["find-modes"])
    assert compiled.algorithm.find(PrepareMoments).deviation.to_array()[1, 1] == pytest.approx(
        2e-12 * np.sqrt(3), rel=1e-3, abs=0
    )


@pytest.mark.parametrize(
    ("density", "options"), [(1e-6, {"skip": ["balance"]}), (1e-6, {"method": "paper"}), (9e8, {"method": "paper"})]
)
def test_gates_whose_rounding_would_swamp_f_are_refused(density, options):
    with pytest.raises(QlbmError, match="scale the density to about 1"):
        compile_case(random_case(4, density=density, steps=3), **options).qasm()


@pytest.mark.parametrize("density", [1e-3, 1e3])
@pytest.mark.parametrize("options", [{"skip": ["balance"]}, {"method": "paper"}])
def test_moderate_densities_need_no_balance(density, options):
    assert error(random_case(4, density=density, steps=3), **options) < 1e-7


@pytest.mark.parametrize(("density", "change"), [(1, 1e-9), (9e8, 1)])
def test_a_changed_operator_is_not_taken_for_rounding(density, change):
    def perturb(program, context):
        return update(program, Collide, lambda op: replace(op, quadratic=op.quadratic + change / density))

    with pytest.raises(InputError, match="cannot follow `collide"):
        compile_case(random_case(4, density=density), passes=[perturb, *default_passes()])
