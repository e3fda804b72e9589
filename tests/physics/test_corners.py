"""Where moving sides meet, a closed box keeps its mass."""

import itertools
import json

import numpy as np
import pytest

from qlbm_compiler import compile_case, load_manifest, simulate, solve, verify_qasm
from tests.support.cases import cavity, driven_case
from tests.support.oracle import decoded_text

TWO_LIDS = {"left": {"velocity": [0, 0.05]}, "top": {"velocity": [0.05, 0]}, "right": "wall", "bottom": "wall"}
NAMES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def sliding_box(dimension, seed):
    """Each side is at rest, or slides with a velocity of its own."""
    random, sides = np.random.default_rng(seed), {}
    for axis, end in itertools.product(range(dimension), (0, 1)):
        velocity = random.uniform(-0.05, 0.05, dimension) * (np.arange(dimension) != axis)
        velocity *= random.random(dimension) < 0.8
        sides[NAMES[axis][end]] = {"velocity": velocity.tolist()} if random.random() < 0.75 else "wall"
    return sides


@pytest.mark.parametrize(("size", "seed"), list(itertools.product([(6, 5), (5, 4, 6)], range(8))))
def test_sliding_sides_add_no_mass_to_any_site(size, seed):
    density = solve(driven_case(*size, steps=1, sides=sliding_box(len(size), seed))).sum(axis=-1)
    assert np.nanmax(np.abs(density - 1)) < 1e-15


def test_two_lids_keep_the_mass_and_their_symmetry():
    case = driven_case(16, 16, steps=500, sides=TWO_LIDS)
    result = simulate(compile_case(case))
    for density in (result.rho, solve(case, "bgk").sum(axis=-1)):
        assert np.nanmean(density) == pytest.approx(1, abs=1e-12)
    # The mirror in the diagonal through their corner swaps the lids, and reverses both.
    linear = case.lattice.macroscopic(solve(driven_case(16, 16, steps=50, sides=TWO_LIDS, quadratic="none")))
    momentum = linear[0][..., None] * linear[1]
    np.testing.assert_allclose(momentum[::-1, ::-1].transpose(1, 0, 2)[..., ::-1], momentum, atol=1e-14)


def test_a_stream_in_at_one_side_and_out_at_the_next_keeps_the_mass():
    sides = {"left": {"velocity": [0.03, 0]}, "top": {"velocity": [0, 0.02]}, "right": "wall", "bottom": "wall"}
    assert np.nanmean(solve(driven_case(8, 6, steps=20, sides=sides)).sum(axis=-1)) == pytest.approx(1, abs=1e-14)


def test_the_walls_feel_all_the_momentum_that_the_fluid_loses():
    results = [simulate(compile_case(driven_case(6, 5, steps=steps, sides=sliding_box(2, 0)))) for steps in (3, 4)]
    before, after = (np.nansum(result.f @ result.lattice.velocities, axis=(0, 1)) for result in results)
    np.testing.assert_allclose(results[1].drags.sum(axis=0), before - after, atol=1e-13)


def test_the_emitted_gates_and_the_manifest_have_the_corner(tmp_path):
    case = driven_case(6, 5, steps=3, sides=TWO_LIDS, quadratic="none")
    compiled = compile_case(case)
    np.testing.assert_allclose(decoded_text(compiled).f, solve(case), atol=1e-12)
    path = compiled.save(tmp_path / "lids.qasm")
    assert load_manifest(path).encoding.mass_after(10**6) == pytest.approx(12, abs=1e-9)
    # A manifest without the key is that of a program that leaks, and must still decode as one.
    stored = json.loads(path.read_text())
    del stored["walls"]["corners"]
    path.write_text(json.dumps(stored))
    assert load_manifest(path).encoding.mass_after(120) == pytest.approx(13)
    assert "its corners do not move" in verify_qasm(tmp_path / "lids.qasm", case).reason


def test_one_lid_and_a_uniform_stream_have_no_such_corner():
    stream = {side: {"velocity": [0.03, 0.01]} for pair in NAMES[:2] for side in pair}
    assert [driven_case(6, 5, sides=sides).walls.corners for sides in (cavity(0.05), stream)] == [(), ()]
