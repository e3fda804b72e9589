"""Driven flows against their closed forms, and the classical solvers against one another."""

from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import compile_case, simulate, solve
from qlbm_compiler.physics.preview import from_start, preview
from qlbm_compiler.physics.spectral import solve_spectral
from tests.support.carleman import equilibrium, velocities
from tests.support.cases import CHANNEL, box, cavity, driven_case

WIDTH = 6
HEIGHTS = np.arange(WIDTH) + 0.5


@pytest.mark.parametrize("tau", [0.7, 2.5])
@pytest.mark.parametrize("size", [(2, WIDTH + 2), (3, WIDTH + 2, 2)], ids=str)
def test_poiseuille_flow_under_trt_is_a_parabola_whose_walls_take_the_force(size, tau):
    viscosity, g, rest = (tau - 0.5) / 3, 1e-4, {"kind": "rest", "density": 1.2}
    keys = {"force": [g, 0, 0][: len(size)], "sides": CHANNEL, "collision": "trt", "initial": rest}
    result = simulate(compile_case(driven_case(*size, steps=round(80 / viscosity) + 200, tau=tau, **keys)))
    profile = np.moveaxis(result.u[:, 1:-1, ..., 0], 1, -1)
    np.testing.assert_allclose(profile / (g * HEIGHTS * (WIDTH - HEIGHTS) / (2 * viscosity)), 1, rtol=1e-9)
    np.testing.assert_allclose(result.drags[:, 0], 1.2 * g * profile.size / 2, rtol=1e-9)


def test_under_bgk_the_wall_moves_with_tau():
    result = simulate(compile_case(driven_case(2, 8, steps=400, tau=2.5, force=[1e-4, 0], sides=CHANNEL)))
    slip = result.u[0, 1:-1, 0] - 1e-4 * HEIGHTS * (WIDTH - HEIGHTS) / (2 * 2 / 3)
    np.testing.assert_allclose(slip, 1e-4 * (16 * 2**2 - 3) / (24 * 2 / 3), rtol=1e-8)


@pytest.mark.parametrize("collision", ["bgk", "trt"])
def test_couette_flow_is_a_line_with_equal_and_opposite_drags(collision):
    sides = CHANNEL | {"top": {"velocity": [0.05, 0]}}
    result = simulate(compile_case(driven_case(3, 8, steps=1200, sides=sides, collision=collision)))
    np.testing.assert_allclose(result.u[:, 1:-1, 0] / (0.05 * HEIGHTS / WIDTH), 1, rtol=1e-9)
    np.testing.assert_allclose(result.drags[:, 0], np.array([1, -1]) * 3 * 0.1 * 0.05 / WIDTH, rtol=1e-9)


def test_a_uniform_stream_passes_from_an_inlet_to_an_outlet_between_slip_walls():
    sides = {"left": {"velocity": [0.05, 0]}, "right": {"density": 1.02}, "bottom": "slip", "top": "slip"}
    result = simulate(compile_case(driven_case(6, 5, steps=2000, sides=sides, quadratic="none")))
    np.testing.assert_allclose(result.rho[1:-1, 1:-1], 1.02, rtol=1e-9)
    np.testing.assert_allclose(result.u[1:-1, 1:-1] * 1.02, np.broadcast_to([0.05, 0], (4, 3, 2)), atol=1e-10)


def test_a_pressure_drop_drives_the_flux_of_a_force():
    ends = {"left": {"density": 1.001}, "right": {"density": 1.0}}
    case = driven_case(42, 8, steps=3000, sides=CHANNEL | ends, collision="trt", quadratic="none")
    parabola = 0.001 / 3 / 40 * HEIGHTS * (WIDTH - HEIGHTS) / (2 * 0.1)
    np.testing.assert_allclose(solve(case)[20, 1:-1] @ velocities(2)[:, 0], parabola, rtol=0.05)


@pytest.mark.parametrize("scheme", ["carleman", "bgk"])
def test_an_outlet_holds_the_pressure_without_the_momentum_flux(scheme):
    sides = {"left": {"velocity": [0.05]}, "right": {"density": 1.0}}
    np.testing.assert_allclose(solve(driven_case(6, steps=1500, sides=sides), scheme)[1:-1].sum(axis=-1), 1, rtol=1e-6)


def test_with_every_kind_of_wall_the_error_against_bgk_is_of_third_order():
    def error(speed):
        sides = {"left": {"velocity": [speed, 0]}, "right": {"density": 1 + speed}, "bottom": "slip", "top": "wall"}
        case = driven_case(8, 6, steps=30, sides=sides, force=[0, speed / 50], collision="trt")
        return np.nanmax(np.abs(simulate(compile_case(case)).f - solve(case, "bgk")))

    assert error(0.004) / error(0.002) == pytest.approx(8, rel=0.03)


def test_bgk_is_stable_at_an_outlet():
    sides = CHANNEL | {"left": {"velocity": [0.05, 0]}, "right": {"density": 1.0}}
    f = solve(driven_case(24, 14, steps=1500, tau=0.56, sides=sides, collision="trt"), "bgk")[1:-1, 1:-1]
    assert np.abs(f @ velocities(2)).max() < 0.1


@pytest.mark.parametrize("scheme", ["carleman", "bgk"])
@pytest.mark.parametrize("size", [(5, 3), (3, 2, 4)], ids=str)
def test_slip_walls_are_mirrors(size, scheme):
    """A box of slip walls holds one part of a periodic flow that is mirrored on every axis."""
    rng, c = np.random.default_rng(2), velocities(len(size))
    whole = part = equilibrium(rng.uniform(0.9, 1.1, size), rng.uniform(-0.1, 0.1, (*size, len(size))))
    for axis, flip in enumerate(1 - 2 * np.eye(len(size), dtype=int)):
        mirrored = [c.tolist().index(list(velocity * flip)) for velocity in c]
        whole = np.concatenate([whole, np.flip(whole, axis)[..., mirrored]], axis)
    sides = dict.fromkeys(["left", "right", "bottom", "top", "back", "front"][: 2 * len(size)], "slip")
    walled = np.pad(part, [(1, 1)] * len(size) + [(0, 0)], "edge")
    found = solve(driven_case(*walled.shape[:-1], steps=7, initial=walled, sides=sides), scheme)
    wanted = solve(driven_case(*whole.shape[:-1], steps=7, initial=whole), scheme)
    np.testing.assert_allclose(found[(slice(1, -1),) * len(size)], wanted[tuple(map(slice, size))], atol=1e-14)


def test_the_drags_and_the_force_account_for_the_fluids_momentum():
    obstacles = [box([2, 2], [3, 3]) | {"slip": True}, box([5, 1], [5, 2]) | {"velocity": [0.02, -0.03]}]
    case = driven_case(8, 6, steps=5, obstacles=obstacles, force=[1e-3, 2e-3])
    before, after = (simulate(compile_case(case, steps=steps)) for steps in (4, 5))
    gained = np.nansum((after.f - before.f) @ velocities(2), axis=(0, 1))
    np.testing.assert_allclose(gained, 42 * np.array([1e-3, 2e-3]) - after.drags.sum(axis=0), atol=1e-12)


def test_a_wall_that_lets_mass_in_adds_its_velocity_for_each_site_of_its_face():
    case = driven_case(4, 5, steps=7, sides=CHANNEL | {"top": {"velocity": [0.01, -0.02]}})
    assert np.nansum(simulate(compile_case(case)).f) == pytest.approx(12 + 7 * 4 * 0.02, rel=1e-12)


@pytest.mark.parametrize("steps", [0, 3, 700])
@pytest.mark.parametrize("size", [(7,), (8, 6), (4, 3, 4)], ids=str)
def test_the_spectral_solver_takes_a_force_and_trt(size, steps):
    terms = [
        {"amplitude": [1e-4, 2e-4, -1e-4][: len(size)], "modes": [1, 2, 0][: len(size)], "phase": 20},
        {"amplitude": [1e-5, 0, 0][: len(size)]},
    ]
    start = {"kind": "sound-wave", "u_max": 0.05}
    case = driven_case(*size, steps=steps, force=terms, collision="trt", initial=start)
    np.testing.assert_allclose(solve_spectral(case).f.to_array(), solve(case), rtol=0, atol=1e-12)


def test_forced_kolmogorov_flow_settles_where_viscosity_balances_the_force():
    case = driven_case(1024, 1024, steps=10**7, force={"amplitude": [1e-7, 0], "modes": [0, 1]})
    assert preview(case).top_speed == pytest.approx(1e-7 / (0.1 * (2 * np.pi / 1024) ** 2), rel=1e-4)
    assert from_start(case).top_speed == pytest.approx(preview(case).top_speed, rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"sides": cavity(0.05)},
        {"sides": CHANNEL, "force": [2e-6, 0], "collision": "trt"},
        {"sides": CHANNEL | {"left": {"density": 1.002}, "right": {"density": 1.0}}},
    ],
    ids=["lid", "force", "pressure"],
)
def test_a_surrogate_has_about_the_speed_of_a_driven_flow(keys):
    case = driven_case(64, 64, steps=1200, tau=2.0, **keys)
    momentum = solve(replace(case, quadratic="none")) @ velocities(2)
    assert preview(case).basis == "surrogate"
    assert preview(case).speed == pytest.approx(np.sqrt(np.nanmean((momentum**2).sum(axis=-1))), rel=0.3)


@pytest.mark.parametrize(
    ("keys", "steps", "warning"),
    [
        ({"sides": cavity(0.2)}, 1, "a wall moves at Mach 0.35"),
        ({"sides": cavity(0.1)}, 20, None),
        ({"force": [1e-3, 0]}, 100, None),
        ({"force": [1e-3, 0]}, 300, "the body force will drive the flow to Mach 0.52"),
        ({"force": [1e-3, 0], "sides": CHANNEL}, 10**6, None),
        ({"force": [1e-2, 0], "sides": CHANNEL}, 10**6, "the body force will drive the flow to about Mach 0.8"),
        ({"sides": CHANNEL | {"top": {"velocity": [0, -0.01]}}}, 120, "change the mean density by +20%"),
    ],
)
def test_driving_that_goes_too_far_draws_a_warning(keys, steps, warning):
    warnings = compile_case(driven_case(8, 8, steps=steps, **keys)).warnings
    assert any(warning in line for line in warnings) if warning else not warnings
