"""Numbered obstacles, and the force on each."""

import base64
import itertools
import json
import zlib

import numpy as np
import pytest

from qlbm_compiler import InputError, compile_case, solve, verify_qasm
from qlbm_compiler.physics.drag import drags, link_counts, link_forces
from qlbm_compiler.physics.lattice import D2Q9
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.manifest import Manifest
from tests.physics.layouts import LAYOUTS, expected_drags, layout
from tests.support.cases import box, random_case
from tests.support.drag import painted


@pytest.mark.parametrize("name", LAYOUTS)
def test_drag_is_the_momentum_that_each_obstacle_takes(name):
    case, owners = layout(name, steps=3, quadratic="none")
    lattice, walls, f, expected = case.lattice, case.walls, solve(case), expected_drags(case, owners)
    sites = np.argwhere(np.ones(case.size))
    assert walls.obstacles == len(LAYOUTS[name][1])
    assert np.array_equal(walls.owner(sites), owners.ravel())
    assert abs(expected).max() > 1e-3
    np.testing.assert_allclose(drags(lattice, walls, f, case.mean_density), expected, atol=1e-13)
    owner, force = link_forces(lattice, walls, sites)
    for number in range(walls.obstacles):
        counts = link_counts(lattice, walls, number)
        assert np.array_equal(counts, (owner == number).sum(axis=0))
        hits = np.where(owner == number, f.reshape(owner.shape), 0).sum(axis=0)
        at_rest = counts * case.mean_density * lattice.weights
        np.testing.assert_allclose((hits - at_rest) @ force, expected[number], atol=1e-13)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_obstacles_take_what_the_fluid_loses(name):
    (earlier, _), (case, _) = layout(name, steps=2), layout(name, steps=3)
    loss = np.nansum((solve(earlier) - solve(case)).reshape(-1, len(case.lattice.channels)), axis=0)
    total = drags(case.lattice, case.walls, solve(case), case.mean_density).sum(axis=0)
    np.testing.assert_allclose(total, loss @ case.lattice.velocities, atol=1e-12)


def test_boxes_need_no_map():
    side = 32768
    walls = Walls.of((side, side), [(range(side), range(1)), (range(10, 1010), range(500))], None)
    assert walls.owner(np.array([[0, 0], [10, 0], [9, 1]])).tolist() == [0, 1, -1]
    floor, block = (dict(zip(D2Q9.channels, link_counts(D2Q9, walls, n), strict=True)) for n in (0, 1))
    assert (floor[0, 1], floor[0, -1], floor[1, 1], floor[1, 0]) == (side - 1000, side - 1000, side - 1001, 0)
    assert (block[0, 1], block[0, -1], block[1, 1], block[1, 0]) == (1000, 1000, 1499, 499)


def stored(name):
    return json.loads(json.dumps(compile_case(layout(name, steps=0)[0]).manifest.to_dict()))


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_manifest_keeps_the_numbering(name):
    data = stored(name)
    walls = Manifest.from_dict(data).encoding.walls
    assert np.array_equal(walls.owners, painted(*LAYOUTS[name]))
    del data["walls"]["obstacles"], data["walls"]["labels"]
    older = Manifest.from_dict(data).encoding.walls
    assert (older.obstacles, walls.obstacles) == (0, len(LAYOUTS[name][1]))
    assert np.array_equal(older.solid(), walls.solid())


@pytest.mark.parametrize("name", ["overlapping", "ball between boxes", "many boxes"])
def test_a_damaged_numbering_is_refused(name):
    data = stored(name)
    walls, inside = data["walls"], [[6, 6], [1, 1]]
    wrong = [7, "x", None, [None] * 1001, [[[0, 99], [0, 0]]], [[[0, 1]]], [inside] * 40, [*walls["obstacles"], inside]]
    changes = [{"obstacles": obstacles} for obstacles in wrong]
    if walls["labels"]:
        length = len(zlib.decompress(base64.b64decode(walls["labels"])))
        contents = (b"", bytes(10**6), b"\x07" * length, b"\xff" * length)
        texts = [None, "AAAA", *(base64.b64encode(zlib.compress(content)).decode() for content in contents)]
        changes += [{"labels": text} for text in texts]
    for change in changes:
        with pytest.raises(InputError, match="damaged"):
            Manifest.from_dict({**data, "walls": {**walls, **change}})


@pytest.mark.parametrize("second", [box([2], [2]), {"shape": "ball", "centre": [2], "radius": 0.5}])
def test_verify_checks_a_numbering_if_there_is_one(second, tmp_path):
    case, swapped = (random_case(4, steps=1, obstacles=two) for two in itertools.permutations([box([1], [1]), second]))
    compile_case(case).save(path := tmp_path / "p.qasm")
    assert verify_qasm(path, case).solves_case
    assert "not numbered as" in verify_qasm(path, swapped).reason
    data = json.loads(path.with_suffix(".json").read_text())
    del data["walls"]["obstacles"], data["walls"]["labels"]
    path.with_suffix(".json").write_text(json.dumps(data))
    assert verify_qasm(path, swapped).solves_case
