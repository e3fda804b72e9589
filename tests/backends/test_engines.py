import numpy as np
import pytest

from qlbm_compiler import (
    InputError,
    compile_case,
    enstrophy,
    kinetic_energy,
    program_stats,
    region_means,
    simulate,
    solve,
)
from qlbm_compiler.physics.solvers import relative_error
from qlbm_compiler.readout.observables import vorticity, vorticity_stderr
from tests.support.cases import CASES, box, flow_case, random_case, vortex
from tests.support.literal import literal_carleman


@pytest.mark.parametrize(
    ("path", "engine"),
    [(path, "ir") for path in sorted(CASES.glob("*.toml"))]
    + [(CASES / f"{name}.toml", "gates") for name in ("vortex_8x8", "dense_4x2")],
    ids=lambda value: getattr(value, "stem", value),
)
def test_run_matches_an_independent_solver(qlbmc, path, engine):
    assert qlbmc("run", path, "-o", "out.npz", "--engine", engine).status == 0
    with np.load("out.npz") as result:
        np.testing.assert_allclose(result["f"], np.load(path.with_suffix(".expected.npy")), rtol=0, atol=1e-11)
        assert result["engine"] == engine


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (vortex(32, 32, steps=10), {}),
        (vortex(64, 32, steps=2), {"skip": ["narrow-modes"]}),
        (vortex(256, 128, steps=2, tau=0.7, modes=[4, 1]), {"objective": "depth"}),
        (flow_case("sound-wave", 2**14, u_max=0.1, modes=[1234]), {"objective": "depth", "ancillas": 60}),
        (vortex(8, 2, 4, steps=1), {}),
    ],
)
def test_large_programs_by_sparse_simulation_of_their_gates(case, options):
    result = simulate(compile_case(case, **options), engine="gates")
    np.testing.assert_allclose(result.f, solve(case), rtol=0, atol=1e-10)


def test_simulation_runs_the_program_and_not_the_solver():
    def without_streaming(program, context):
        from qlbm_compiler.passes.base import rewrite

        return rewrite(program, lambda op: [] if "phase_shift" in str(op) else [op])

    case = random_case(4, 2)
    passes = ["weight", "centre", "moment-collision", "fourier-streaming", without_streaming]
    assert np.abs(simulate(compile_case(case, passes=passes)).f - solve(case)).max() > 1e-3


@pytest.mark.parametrize("options", [{}, {"loop": True}, {"target": "braket:garnet"}], ids=str)
def test_real_shots_match_within_their_errors(options):
    case = random_case(4, steps=2, amplitude=0.4)
    compiled, engine = compile_case(case, **options), None if "target" in options else "aer"
    result = simulate(compiled, engine=engine, shots=20_000, seed=3, noise=False)
    assert np.abs((result.f - literal_carleman(case)[0]) / result.f_stderr).max() < 4
    assert result.acceptance == pytest.approx(program_stats(compiled)["acceptance"], abs=0.01)
    assert (result.engine, result.dropped) == (engine or "braket", 0)
    assert np.array_equal(*(simulate(compiled, engine=engine, shots=300, seed=4, noise=False).f for _ in range(2)))


def test_a_looped_program_is_lowered_once_for_aer():
    labels = []
    compiled = compile_case(
        random_case(2, steps=3), loop=True, progress=lambda items, label: labels.append(label) or items
    )
    simulate(compiled, engine="aer", shots=10, seed=0)
    assert labels == ["Compiling"] * 3  # The tuning passes, the lowering, and the fitting to the target.


def test_half_a_billion_shots_are_sampled():
    case = vortex(8, 8, steps=6)
    result = simulate(compile_case(case), shots=500_000_000, seed=1)
    scores = (result.u - case.lattice.macroscopic(solve(case))[1]) / result.u_stderr
    assert scores.std() == pytest.approx(1, abs=0.2)


def test_standard_errors_match_the_scatter_of_repeated_runs():
    from qlbm_compiler.backends.simulation.exact import exact_outcomes
    from qlbm_compiler.readout.decoding import fields

    compiled = compile_case(vortex(4, 4, steps=1, tau=0.6, obstacles=[box([0, 1], [0, 1])]))
    outcomes, encoding = exact_outcomes(compiled.algorithm), compiled.algorithm.encoding
    exact = fields(encoding, 1, outcomes, "ir")
    runs = [fields(encoding, 1, outcomes.sampled(100_000, seed), "ir") for seed in range(600)]
    for value, error in (
        (lambda r: r.rho, runs[0].rho_stderr),
        (lambda r: r.u, runs[0].u_stderr),
        (vorticity, vorticity_stderr(runs[0])),
    ):
        np.testing.assert_allclose(np.std([value(run) for run in runs], axis=0), error, rtol=0.13)
    corners = [0, 0], [2, 3]
    for estimate in (
        kinetic_energy,
        enstrophy,
        lambda r: region_means(r, *corners)[0],
        lambda r: region_means(r, *corners)[1][1],
    ):
        values, errors = np.array([estimate(run) for run in runs]).T
        assert values.std() == pytest.approx(errors.mean(), rel=0.1)
        assert values.mean() == pytest.approx(estimate(exact).value, abs=4 * errors.mean() / np.sqrt(len(runs)))


@pytest.mark.parametrize("method", ["tuned", "paper"])
def test_the_shots_that_stats_asks_for_give_its_error(method):
    case = vortex(8, 8, steps=6) if method == "tuned" else flow_case("sound-wave", 32, steps=0, u_max=0.1)
    compiled = compile_case(case, method=method)
    result = simulate(compiled, shots=program_stats(compiled)["shots_needed"], seed=2)
    assert relative_error(result.u, case.lattice.macroscopic(solve(case))[1]) == pytest.approx(0.01, rel=0.3)


def test_vorticity_and_energy_of_a_known_field():
    result = simulate(compile_case(flow_case("kolmogorov", 4, 16, steps=0, u_max=0.1)))
    k = 2 * np.pi / 16
    np.testing.assert_allclose(vorticity(result)[1], 0.1 * np.sin(k) * np.sin(k * np.arange(16)), atol=1e-14)
    assert kinetic_energy(result) == (pytest.approx(64 * 0.1**2 / 4), None)
    density, (ux, uy) = region_means(result, [0, 8], [3, 8])
    assert (density.value, ux.value, uy.value) == pytest.approx((1, -0.1, 0))


@pytest.mark.parametrize(
    ("case", "options", "settings"),
    [
        (random_case(256, 256), {}, {"engine": "gates"}),
        (vortex(64, 64), {"method": "paper"}, {}),
        (vortex(1024, 1024), {}, {"engine": "aer", "shots": 10}),
    ],
)
def test_too_large_a_simulation_is_refused_with_its_size(case, options, settings):
    with pytest.raises(InputError, match=r"would need about [\d.]+ [GTP]B of memory"):
        simulate(compile_case(case, **options), **settings)


@pytest.mark.parametrize("size", [(2048, 1024), (2**16, 2**16)])
def test_a_result_that_no_array_can_hold_is_refused_before_any_step(size):
    def no_work(items, label):
        raise AssertionError(label)

    with pytest.raises(InputError, match=f"needs an array of {9 * size[0] * size[1]:,} numbers"):
        simulate(compile_case(vortex(*size)), progress=no_work)
