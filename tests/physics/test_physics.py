import numpy as np
import pytest

from qlbm_compiler import compile_case, load_case, make_case, simulate, solve
from qlbm_compiler.physics.field import DenseField, ModalField
from qlbm_compiler.physics.lattice import D2Q9
from qlbm_compiler.physics.solvers import relative_error
from qlbm_compiler.physics.walls import Walls
from tests.support.cases import CASES, box, flow_case, random_case, vortex
from tests.support.literal import literal_carleman


@pytest.mark.parametrize("quadratic", ["consistent", "paper", "none"])
@pytest.mark.parametrize(
    ("size", "obstacles"), [((8,), []), ((4, 2), []), ((2, 2, 2), []), ((4, 4), [box([1, 0], [2, 0])])], ids=str
)
def test_the_product_form_equals_the_literal_evolution(size, obstacles, quadratic):
    case = random_case(*size, steps=4, density=1.3, quadratic=quadratic, obstacles=obstacles)
    np.testing.assert_allclose(solve(case), literal_carleman(case)[0], rtol=0, atol=1e-13)


@pytest.mark.parametrize("path", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_reference_matches_an_independent_solver(path):
    np.testing.assert_allclose(solve(load_case(path)), np.load(path.with_suffix(".expected.npy")), rtol=0, atol=1e-13)


def test_one_bgk_step_at_unit_tau_streams_the_equilibrium():
    case = random_case(4, steps=1, tau=1.0)
    f = case.initial.to_array()
    rho, u = f.sum(axis=1), (f[:, 1] - f[:, 2]) / f.sum(axis=1)
    expected = [
        rho * (2 / 3 - u**2),
        np.roll(rho * (1 + 3 * u + 3 * u**2), 1) / 6,
        np.roll(rho * (1 - 3 * u + 3 * u**2), -1) / 6,
    ]
    np.testing.assert_allclose(solve(case, "bgk"), np.transpose(expected), atol=1e-15)


def test_halving_the_papers_b_brings_the_scheme_nearer_to_bgk():
    def error(quadratic):
        case = flow_case(
            "kolmogorov", 32, 32, steps=10, tau=1, quadratic=quadratic, u_max=0.1, u_cross=0.066, modes=[2, 1]
        )
        return relative_error(*(D2Q9.macroscopic(solve(case, scheme))[1] for scheme in ("carleman", "bgk")))

    assert [error(name) for name in ("none", "paper", "consistent")] == pytest.approx([0.085, 0.088, 0.014], abs=6e-4)


@pytest.mark.parametrize("modes", [[1, 1], [3, 1], [0.5, 0.5]], ids=str)
def test_taylor_green_is_the_documented_field(modes):
    case = vortex(16, 8, modes=modes)
    (kx, ky), (x, y) = 2 * np.pi * np.array(modes) / (16, 8), np.indices((16, 8))
    u = 0.15 / max(kx, ky) * np.stack([ky * np.sin(kx * x) * np.cos(ky * y), -kx * np.cos(kx * x) * np.sin(ky * y)], -1)
    np.testing.assert_allclose(case.initial.to_array(), D2Q9.equilibrium(np.ones((16, 8)), u), atol=1e-15)
    assert isinstance(case.initial, DenseField if 0.5 in modes else ModalField)


def test_the_vortex_in_three_dimensions_has_no_divergence():
    case = vortex(8, 4, 8)
    u = case.lattice.macroscopic(case.initial.to_array())[1]
    waves = np.meshgrid(*(np.fft.fftfreq(n) for n in case.size), indexing="ij")
    assert np.abs(sum(k * np.fft.fftn(u[..., axis]) for axis, k in enumerate(waves))).max() < 1e-13
    np.testing.assert_allclose(u[:, :, 4], -u[:, :, 0], atol=1e-15)
    assert np.abs(u).max() == pytest.approx(0.15)


def test_a_sound_wave_travels_at_the_speed_of_sound():
    case = flow_case("sound-wave", 64, steps=20, tau=0.6, u_max=0.001)
    phase = np.angle(np.fft.fft(simulate(compile_case(case)).rho)[1])
    assert -phase / (2 * np.pi / 64 * 20) == pytest.approx(3**-0.5, rel=0.01)


@pytest.mark.parametrize("tau", [0.7, 1.0, 1.4])
@pytest.mark.parametrize("has_walls", [False, True], ids=["periodic", "between walls"])
def test_a_shear_wave_on_the_circuit_decays_at_the_right_viscosity(tau, has_walls):
    # With row 0 solid, the walls lie half-way, at y = 0.5 and y = 31.5.
    y = np.arange(32)
    k, profile = (np.pi / 31, np.sin(np.pi * (y - 0.5) / 31)) if has_walls else (np.pi / 16, np.sin(np.pi * y / 16))
    velocity = np.zeros((2, 32, 2))
    velocity[..., 0] = 0.02 * profile
    populations, obstacles = D2Q9.equilibrium(np.ones((2, 32)), velocity), [box([0, 0], [1, 0])] * has_walls
    case = make_case(
        lattice="D2Q9",
        size=[2, 32],
        tau=tau,
        steps=0,
        initial=populations,
        obstacles=obstacles,
        quadratic="none" if has_walls else "consistent",
    )
    early, late = (np.nansum(simulate(compile_case(case, steps=steps)).u[0, :, 0] * profile) for steps in (15, 60))
    assert np.log(early / late) / (45 * k**2) == pytest.approx((tau - 0.5) / 3, rel=0.02)


def test_overlapping_boxes_are_split_into_disjoint_ones():
    generator = np.random.default_rng(0)
    for _ in range(50):
        corners = np.sort(generator.integers(0, 8, (4, 3, 2)))
        walls = Walls((8, 8, 8), tuple(tuple(range(low, high + 1) for low, high in one) for one in corners))
        assert np.array_equal(Walls(walls.size, walls.disjoint_boxes).solid(), walls.solid())
        assert walls.count() == walls.solid().sum()
