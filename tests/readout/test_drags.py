"""The drags of a result: their values, their errors, and where they are shown."""

import re
from dataclasses import replace

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from qlbm_compiler import (
    InputError,
    compile_case,
    decode,
    load_counts,
    load_manifest,
    load_result,
    save_result,
    simulate,
    solve,
)
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.physics.drag import drags
from qlbm_compiler.readout.decoding import fields
from tests.physics.layouts import expected_drags, layout
from tests.support.cases import ROOT, box, random_case, write_case
from tests.support.drag import exchanged_momentum


@pytest.mark.parametrize("name", ["line", "channel", "ball between boxes", "many boxes", "cube"])
def test_a_result_has_the_exchanged_momentum(name):
    case, owners = layout(name, quadratic="none")
    result = simulate(compile_case(case))
    np.testing.assert_allclose(result.drags, expected_drags(case, owners), atol=1e-12)
    assert result.drags_stderr is None


@pytest.mark.parametrize("engine", ["ir", "gates"])
def test_second_order_drag_is_the_loss_of_momentum(engine):
    case = random_case(4, obstacles=[box([1], [1])], density=0.8)
    loss = np.nansum(solve(replace(case, steps=1)) - solve(case), axis=0) @ case.lattice.velocities
    np.testing.assert_allclose(simulate(compile_case(case), engine=engine).drags, [loss], atol=1e-11)


def test_a_mask_is_one_obstacle(tmp_path):
    mask = np.random.default_rng(3).random((8, 4)) < 0.3
    np.save(tmp_path / "mask.npy", mask)
    obstacles = [box([0, 0], [3, 1]), {"shape": "mask", "path": str(tmp_path / "mask.npy")}, box([3, 0], [4, 2])]
    case, owners = random_case(8, 4, obstacles=obstacles, quadratic="none"), np.full((8, 4), -1)
    owners[:4, :2], owners[mask], owners[3:5, :3] = 0, 1, 2
    expected = exchanged_momentum(case.initial.values, case.lattice.channels, owners, 3, case.tau, case.steps)
    np.testing.assert_allclose(simulate(compile_case(case)).drags, expected, atol=1e-12)


def test_there_are_no_drags_without_walls_steps_or_a_numbering():
    formats = ROOT / "tests" / "formats"
    older = decode(load_manifest(formats / "manifest_1_walls.json"), load_counts(formats / "counts_1_walls.json"))
    cases = random_case(4), layout("line", steps=0)[0]
    sampled = [simulate(compile_case(case), shots=10**6, seed=1) for case in cases]
    for result in (older, load_result(formats / "result_1_walls.npz"), *sampled):
        assert (result.drags, result.drags_stderr) == (None, None)


@pytest.mark.filterwarnings("ignore::qlbm_compiler.TooFewShotsWarning")
@pytest.mark.parametrize(("name", "samples"), [("line", 10**4), ("channel", 6000), ("overlapping", 10**7)])
def test_the_errors_are_calibrated(name, samples):
    case, runs = layout(name, steps=1, quadratic="none")[0], 500
    program, exact = compile_case(case).algorithm, drags(case.lattice, case.walls, solve(case), case.mean_density)
    outcomes = replace(exact_outcomes(program), passed=1.0)
    results = [fields(program.encoding, 1, outcomes.sampled(samples, seed), "ir") for seed in range(runs)]
    scores = np.array([(result.drags - exact) / result.drags_stderr for result in results])
    assert abs(scores.mean(axis=0)).max() < 3.5 / np.sqrt(runs)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.1)


@pytest.mark.filterwarnings("ignore:too few shots at some sites")
def test_a_long_wall_does_not_gather_the_bias_of_the_roots():
    case = random_case(512, 4, steps=1, quadratic="none", obstacles=[box([0, 0], [511, 0]), box([0, 1], [511, 1])])
    program, exact = compile_case(case).algorithm, drags(case.lattice, case.walls, solve(case), case.mean_density)
    outcomes = replace(exact_outcomes(program), passed=1.0)
    results = [fields(program.encoding, 1, outcomes.sampled(450 * 1024, seed), "ir") for seed in range(100)]
    stderr = results[0].drags_stderr / np.sqrt(len(results))
    plain = [drags(case.lattice, case.walls, result.f, case.mean_density) for result in results]
    assert (abs(np.mean([result.drags for result in results], axis=0) - exact) < 3.5 * stderr).all()
    assert (abs(np.mean(plain, axis=0) - exact) > 5 * stderr).any()


def test_drags_are_saved(tmp_path):
    result = simulate(compile_case(layout("overlapping", quadratic="none")[0]), shots=10**7, seed=1)
    for name in ("r.npz", "r.vti"):
        save_result(result, tmp_path / name)
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / "r.vti"))
    reader.Update()
    for name in ("drags", "drags_stderr"):
        values = getattr(result, name)
        assert np.array_equal(getattr(load_result(tmp_path / "r.npz"), name), values)
        assert np.array_equal(vtk_to_numpy(reader.GetOutput().GetFieldData().GetArray(name)), np.c_[values, [0] * 3])
    with np.load(tmp_path / "r.npz") as stored:
        for wrong in (result.drags[:2], result.drags.T, 1.0, "text"):
            np.savez(tmp_path / "bad.npz", **{**stored, "drags": wrong})
            with pytest.raises(InputError, match="damaged"):
                load_result(tmp_path / "bad.npz")


@pytest.mark.parametrize(("obstacles", "shots"), [(2, ()), (5, ("--shots", 10**7, "--seed", 1)), (11, ())])
def test_a_few_drags_are_printed(qlbmc, tmp_path, obstacles, shots):
    path = write_case(tmp_path / "case.toml", 'kind = "random"\namplitude = 0.05', size=(32,), steps=1)
    tables = (f'[[obstacles]]\nshape = "box"\nlower = [{2 * n}]\nupper = [{2 * n}]\n' for n in range(obstacles))
    path.write_text(path.read_text() + "".join(tables))
    outcome = qlbmc("run", path, "-o", "r.npz", "--engine", "ir", *shots)
    result, lines = load_result("r.npz"), re.findall(r"^drag on obstacle \d +(\S+)(?: \+- (\S+))?$", outcome.out, re.M)
    assert result.drags.shape == (obstacles, 1)
    if obstacles > 10:
        assert (lines, "the 11 obstacles are in a .npz" in outcome.out) == ([], True)
        return
    np.testing.assert_allclose([float(value) for value, _ in lines], result.drags[:, 0], rtol=1e-5)
    if shots:
        np.testing.assert_allclose([float(error) for _, error in lines], result.drags_stderr[:, 0], rtol=0.05)
