"""The keys for the viscosity, the collision, the force and the kinds of wall."""

import numpy as np
import pytest

from qlbm_compiler import InputError, make_case, solve
from tests.support.cases import CHANNEL, box, cavity, driven_case

FORCE = np.random.default_rng(3).uniform(-1e-3, 1e-3, (4, 3, 2))


@pytest.mark.parametrize(
    "keys",
    [
        {"viscosity": 0.1},
        {"omega": 1.25},
        {"reynolds": 16, "length": 32, "speed": 0.05},
        {"tau": 0.8, "viscosity": 0.1, "omega": 1.25, "reynolds": 16, "length": 32, "speed": 0.05},
    ],
)
def test_each_form_of_the_viscosity_gives_tau(keys):
    assert driven_case(4, **keys).tau == pytest.approx(0.8, rel=1e-15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau": 0.8, "viscosity": 0.2}, "tau and viscosity disagree: they make tau 0.8 and 1.1"),
        ({"omega": 1, "reynolds": 1, "length": 3, "speed": 0.1}, "omega and reynolds disagree"),
        ({"omega": 2}, "omega = 2 is not allowed; it must be below 2"),
        ({"viscosity": 0}, "viscosity = 0 is not allowed; give a positive"),
        ({"viscosity": 1e-12}, "it makes tau 0.5"),
        ({"reynolds": 10, "length": 4}, "speed is missing"),
        ({"length": 4}, "length only serves to turn reynolds"),
        ({"magic": 0.25}, 'only collision = "trt" takes it'),
        ({"collision": "mrt"}, "collision"),
        ({"collision": "trt", "magic": 1e9}, "makes tau_odd"),
        ({"force": [1e-5]}, "force = .* one number for each axis"),
        ({"force": "gravity"}, "force = 'gravity' is not allowed"),
        ({"force": [9.81, 0]}, "past the speed of sound in one step"),
        ({"force": {"amplitude": [1e-5, 0], "modes": [0.5, 0]}}, "force.modes .* whole number of waves"),
        ({"force": [{"modes": [1, 0]}]}, r"force\[0\].amplitude is missing"),
        ({"force": {"path": "g.npy", "modes": [1, 0]}}, "key in force"),
        ({"force": np.zeros((3, 4, 2))}, r"force has shape \(3, 4, 2\)"),
        ({"force": FORCE * np.nan}, "force has NaN"),
        ({"sides": {"top": "wall"}}, "sides.top is closed, so bottom cannot be periodic"),
        ({"sides": CHANNEL | {"front": "wall"}}, "key in sides"),
        ({"sides": CHANNEL | {"top": "inlet"}}, r"sides.top = 'inlet' is not allowed; give .*velocity"),
        ({"sides": CHANNEL | {"top": [0.1, 0]}}, r"sides.top = .* give .*velocity"),
        ({"sides": CHANNEL | {"top": {"velocity": [0.5, 0.5]}}}, "sides.top.velocity .* speed of sound"),
        ({"sides": CHANNEL | {"top": {"density": 0}}}, "sides.top.density"),
        ({"sides": CHANNEL | {"top": {"velocity": [0.1, 0], "slip": True}}}, "both velocity and slip"),
        ({"obstacles": [box([0, 0], [0, 0]) | {"slip": "yes"}]}, "true or false"),
        ({"obstacles": [box([0, 0], [0, 0]) | {"force": [0, 0]}]}, "force is inside the table"),
        ({"initial": {"kind": "rest", "velocity": [0, 0]}}, "key in initial"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        driven_case(4, 3, **keys)


def test_a_case_needs_some_form_of_the_viscosity():
    with pytest.raises(InputError, match=r"tau is missing.*viscosity, omega or reynolds"):
        make_case(lattice="D1Q3", size=4, steps=1, initial={"kind": "rest"})


def test_nothing_that_is_zero_drives_a_flow():
    case = driven_case(4, 4, force=[0, 0], sides=CHANNEL | {"top": {"velocity": [0, 0], "slip": False}})
    assert (case.extensions, case.walls.faces) == ([], ())


@pytest.mark.parametrize("name", ["g.npy", "g.npz", "parts.npz", "g.csv", "g.vtk"])
def test_a_force_from_any_file_is_that_of_the_array(name, tmp_path):
    path, rows = tmp_path / name, [(x, y, *FORCE[x, y].tolist()) for y in range(3) for x in range(4)]
    if name == "g.npy":
        np.save(path, FORCE)
    elif path.suffix == ".npz":
        np.savez(path, **({"force": FORCE} if name == "g.npz" else {"gx": FORCE[..., 0], "gy": FORCE[..., 1]}))
    elif name == "g.csv":
        path.write_text("x,y,g_x,g_y\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows))
    else:
        head = "# vtk DataFile Version 3.0\ng\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 4 3 1\n"
        head += "SPACING 1 1 1\nORIGIN 0 0 0\nPOINT_DATA 12\n"
        path.write_text(head + "VECTORS g double\n" + "".join(f"{gx!r} {gy!r} 0\n" for _, _, gx, gy in rows))
    case = driven_case(4, 3, force={"path": path})
    assert np.array_equal(case.force.to_array(), FORCE)
    assert case.sources == (path,)


def test_a_velocity_file_is_not_taken_for_a_force(tmp_path):
    np.savez(tmp_path / "u.npz", u=FORCE)
    with pytest.raises(InputError, match="has no force; save it as g, or as gx, gy"):
        driven_case(4, 3, force={"path": tmp_path / "u.npz"})


def test_sides_are_the_outermost_sites_numbered_after_the_obstacles():
    sides = {"top": "Free slip", "bottom": "wall", "right": {"density": 1.0}, "left": {"velocity": [0.1, 0]}}
    owners = driven_case(5, 4, sides=sides, obstacles=[box([2, 1], [2, 1])]).walls.owners
    assert owners.T[::-1].tolist() == [[1, 4, 4, 4, 2], [1, -1, -1, -1, 2], [1, -1, 0, -1, 2], [1, 3, 3, 3, 2]]


def test_a_cavity_by_its_sides_is_the_cavity_by_boxes():
    boxes = [
        box([0, 0], [0, 5]),
        box([6, 0], [6, 5]),
        box([0, 0], [6, 0]),
        box([0, 5], [6, 5]) | {"velocity": [0.1, 0]},
    ]
    by_sides, by_boxes = (solve(driven_case(7, 6, **keys)) for keys in ({"sides": cavity(0.1)}, {"obstacles": boxes}))
    np.testing.assert_array_equal(by_sides, by_boxes)


def test_the_double_shear_layer():
    case = driven_case(8, 16, steps=0, initial={"kind": "double-shear-layer", "u_max": 0.1, "sharpness": 20})
    x, y = np.meshgrid(np.arange(8) / 8, np.arange(16) / 16, indexing="ij")
    along, across = np.tanh(20 * np.where(y <= 0.5, y - 0.25, 0.75 - y)), 0.05 * np.sin(2 * np.pi * (x + 0.25))
    np.testing.assert_allclose(
        case.lattice.macroscopic(solve(case))[1], 0.1 * np.stack([along, across], -1), atol=1e-15
    )
