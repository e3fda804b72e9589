"""Surfaces and outlines, against the shapes that they stand for."""

import itertools
import json
import struct
import sys

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from qlbm_compiler import QlbmError, compile_case, decode, load_case, load_manifest
from tests.support.cases import EXAMPLES, box, driven_case, random_case
from tests.support.judge import MOST_WORK
from tests.support.literal import literal_carleman
from tests.support.reader import read as read_listing
from tests.support.signed import run_listing
from tests.support.user_files import advised, read_mask, refusal


def hull(points):
    """Triangles that face outwards, indexed [triangle, corner, axis]."""
    found = ConvexHull(points)
    corners = np.asarray(points, dtype=float)[found.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    is_inward = (normals * found.equations[:, :3]).sum(axis=1) < 0
    return np.where(is_inward[:, None, None], corners[:, ::-1], corners)


def cuboid(lower, upper):
    return hull(list(itertools.product(*zip(lower, upper, strict=True))))


def write_surface(path, triangles):
    def text(point):
        return " ".join(map(repr, point.tolist()))

    if path.name == "binary.stl":
        faces = b"".join(bytes(12) + corners.astype("<f4").tobytes() + bytes(2) for corners in triangles)
        path.write_bytes(b"solid, though binary".ljust(80) + struct.pack("<I", len(triangles)) + faces)
    elif path.suffix == ".stl":
        loops = ("".join(f"  vertex {text(corner)}\n" for corner in corners) for corners in triangles)
        facets = "".join(f"facet normal 0 0 0\n outer loop\n{loop} endloop\nendfacet\n" for loop in loops)
        path.write_text(f"solid a\n{facets}endsolid a\n")
    else:
        faces = ("".join(f"v {text(corner)}\n" for corner in corners) + "f -3 -2 -1\n" for corners in triangles)
        path.write_text("# a body\nmtllib a.mtl\no body\n" + "".join(faces))
    return path


def body(path, size, case=None, **keys):
    shape = "surface" if path.suffix in (".stl", ".obj") else "outline"
    return driven_case(*size, obstacles={"shape": shape, "path": path, **keys}, **case or {})


def solid_of(path, size, **keys):
    return body(path, size, **keys).walls.solid()


def boxes(size, *corners):
    return driven_case(*size, obstacles=[box(*pair) for pair in corners]).walls.solid()


FILES = ["binary.stl", "text.stl", "a.obj"]


@pytest.mark.parametrize("name", FILES)
def test_an_ellipsoid_that_is_scaled_turned_and_placed(tmp_path, name):
    count = np.arange(600)
    z, turn = 1 - (2 * count + 1) / len(count), np.pi * (3 - np.sqrt(5)) * count
    radii, position, angle = np.array([1.0, 0.5, 0.7]), np.array([13.3, 11.0, 9.5]), np.radians(30)
    sphere = np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], axis=-1)
    path = write_surface(tmp_path / name, hull(sphere * radii))
    x, y, z = (np.indices((28, 22, 20)) - position[:, None, None, None]) / 12
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    distance = np.linalg.norm(np.stack([along, across, z], axis=-1) / radii, axis=-1)
    case = body(path, distance.shape, scale=12, angle=30, position=position.tolist())
    # The faces lie up to 1% inside the ellipsoid.
    is_clear = (distance > 1) | (distance < 0.99)
    assert np.array_equal(case.walls.solid()[is_clear], (distance < 1)[is_clear])
    assert case.warnings == ()


def test_sites_on_faces_edges_and_vertices_are_solid(tmp_path, capfd):
    generator, sites = np.random.default_rng(0), np.moveaxis(np.indices((9, 8, 7)), 0, -1)
    for _ in range(15):
        points = generator.integers(-1, 9, (6, 3))
        planes = ConvexHull(points).equations
        height = (sites @ planes[:, :3].T + planes[:, 3]).max(axis=-1)
        path = write_surface(tmp_path / "binary.stl", hull(points / 10))
        assert np.array_equal(solid_of(path, height.shape, scale=10), height < 1e-9)
        assert np.array_equal(solid_of(path, height.shape, scale=10, solid="outside"), height > -1e-9)
    assert capfd.readouterr() == ("", "")


def test_shells_that_overlap_and_a_cavity(tmp_path):
    size, one, other = (9, 8, 7), ([1, 1, 1], [5, 5, 5]), ([3, 2, 2], [7, 6, 4])
    path = write_surface(tmp_path / "a.obj", np.concatenate([cuboid(*one), cuboid(*other)]))
    assert np.array_equal(solid_of(path, size), boxes(size, one, other))
    hollow = np.concatenate([cuboid(*one), cuboid([1.5] * 3, [3.5] * 3)[:, ::-1]])
    for triangles in (hollow, hollow[:, ::-1]):
        expected = boxes(size, one) & ~boxes(size, ([2] * 3, [3] * 3))
        assert np.array_equal(solid_of(write_surface(path, triangles), size), expected)


def test_an_obj_with_concave_polygons_and_textures(tmp_path):
    corners = [(3, 0), (3, 1), (1, 1), (1, 3), (0, 3), (0, 0)]
    lines = [f"v {x} {y} {z} 0.5 0.5 0.5" for z in (0, 2) for x, y in corners] + ["vt 0 0", "vn 0 0 1"]
    faces = [range(6, 0, -1), range(7, 13), *([n + 1, (n + 1) % 6 + 1, (n + 1) % 6 + 7, n + 7] for n in range(6))]
    lines += ["f " + " ".join(f"{n}/1/1" for n in face) for face in faces]
    (path := tmp_path / "a.obj").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    expected = boxes((6, 6, 5), ([1, 1, 1], [4, 2, 3]), ([1, 1, 1], [2, 4, 3]))
    assert np.array_equal(solid_of(path, (6, 6, 5), position=[1, 1, 1]), expected)


def test_a_2d_lattice_takes_a_section(tmp_path):
    path = write_surface(tmp_path / "text.stl", hull([[4, 0, 0], [0, 4, 0], [-4, 0, 0], [0, -4, 0], [0, 0, 4]]))
    distance = np.abs(np.indices((11, 12)) - 5).sum(axis=0)
    for keys, reach in (({}, 2), ({"section": 0}, 4), ({"section": 1}, 3)):
        assert np.array_equal(solid_of(path, (11, 12), position=[5, 5], **keys), distance <= reach)
    assert "z runs from 0 to 4" in refusal(body, path, (11, 12), section=5)


def test_a_surface_must_be_closed_where_the_lattice_cuts_it(tmp_path):
    triangles = cuboid([1, 1, -2], [3, 4, 9])
    tube = triangles[np.ptp(triangles[..., 2], axis=1) > 0]
    path = write_surface(tmp_path / "binary.stl", tube)
    assert np.array_equal(solid_of(path, (6, 7)), boxes((6, 7), ([1, 1], [3, 4])))
    assert np.array_equal(solid_of(path, (6, 7, 4)), boxes((6, 7, 4), ([1, 1, 0], [3, 4, 3])))
    assert "is not closed" in refusal(body, path, (6, 7, 12))
    assert "is not closed" in refusal(body, write_surface(path, tube[1:]), (6, 7))


@pytest.mark.parametrize("name", FILES)
def test_a_surface_that_is_cut_short_is_refused_quietly(tmp_path, capfd, name):
    data = write_surface(path := tmp_path / name, cuboid([1, 1, 1], [3, 4, 2])).read_bytes()
    for share in (0, 0.1, 0.5, 0.9):
        path.write_bytes(data[: int(share * len(data))])
        assert any(words in refusal(body, path, (6, 6, 6)) for words in ("not a whole", "not closed", "no faces"))
    assert capfd.readouterr() == ("", "")


def test_a_body_that_misses_the_lattice_is_told_how_to_fit(tmp_path):
    path = write_surface(tmp_path / "a.obj", cuboid([-1, -1, -1], [1, 1, 1]))
    messages = [refusal(body, path, (12, 12, 12), **keys) for keys in ({"scale": 1000}, {"position": [40, 0, 0]})]
    for message in (*messages, *body(path, (12, 12, 12), scale=3).warnings):
        solid = solid_of(path, (12, 12, 12), **advised(message))
        assert np.array_equal(solid, np.flip(solid))
        assert solid[5, 5, 5]
        assert not solid[0].any()


def test_a_scale_with_a_unit_and_a_wall_that_slips(tmp_path):
    path = write_surface(tmp_path / "a.obj", cuboid([1, 1, 0], [2, 1.5, 1]))
    case = body(path, (6, 6), {"units": {"dx": "0.5 mm", "dt": 1}}, scale="1 mm", slip=True)
    assert np.array_equal(case.walls.slip, boxes((6, 6), ([2, 2], [4, 3])))


def test_a_surface_names_the_extra_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkIOGeometry", None)
    with pytest.raises(QlbmError, match="needs the vtk extra"):
        body(write_surface(tmp_path / "a.obj", cuboid([0, 0, 0], [1, 1, 1])), (4, 4))


def half_thickness(x):
    """Of the airfoil NACA 0018."""
    return 0.9 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1015 * x**4)


def camber(x):
    return 0.4 * x * (1 - x)


CHORD = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
UPPER, LOWER = (np.stack([CHORD, camber(CHORD) + sign * half_thickness(CHORD)], axis=-1) for sign in (1, -1))
LOOP = np.concatenate([UPPER[::-1], LOWER[1:]])


def lines(points, form="{:.7f} {:.7f}"):
    return "".join(form.format(*point) + "\n" for point in points)


AIRFOILS = {
    "selig.dat": "NACA 0018, bent\n" + lines(LOOP),
    "two words.dat": "NACA 0018\n" + lines(LOOP),
    "lednicer.dat": f"A bent airfoil\n 121. 121.\n\n{lines(UPPER)}\n{lines(LOWER)}",
    "two sides.dat": lines(UPPER) + lines(LOWER),
    "closed and clockwise.csv": "n,y,x\n" + lines([*LOOP[::-1], LOOP[-1]], "7,{1:.7f},{0:.7f}"),
    "three columns.txt": lines(LOOP, "{:.7f}\t{:.7f}\t0"),
    "decimal commas.csv": "x/c;y/c\n" + lines(LOOP, "{:.7f};{:.7f}").replace(".", ","),
}


@pytest.mark.parametrize("name", AIRFOILS)
@pytest.mark.parametrize("angle", [0, -12])
def test_an_airfoil(tmp_path, name, angle):
    (path := tmp_path / name).write_text(AIRFOILS[name])
    x, y = np.indices((72, 40))
    place = (x - 5.5 + 1j * (y - 20)) / 60 * np.exp(-1j * np.radians(angle))
    chord = place.real.clip(0, 1)
    depth = np.where(chord == place.real, half_thickness(chord) - np.abs(place.imag - camber(chord)), -1)
    case = body(path, (72, 40), scale=60, angle=angle, position=[5.5, 20])
    is_clear = np.abs(depth) > 1e-4
    assert np.array_equal(case.walls.solid()[is_clear], (depth > 0)[is_clear])
    assert not any("crosses" in warning for warning in case.warnings)


def test_loops_holes_and_an_outline_drawn_out_along_z(tmp_path):
    def square(x, y, side):
        return [(x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y)]

    expected = boxes((12, 9), ([1, 1], [6, 6]), ([5, 5], [8, 8])) & ~boxes((12, 9), ([3, 3], [3, 3]))
    loops = [square(1, 1, 5), square(2, 2, 2), square(5, 5, 3)]
    (path := tmp_path / "a.txt").write_text("".join(map(lines, loops)))
    assert np.array_equal(solid_of(path, (12, 9)), expected)
    path.write_text("999.0 999.0\n".join(lines(loop[:-1]) for loop in loops))
    assert np.array_equal(solid_of(path, (12, 9, 3)), np.stack([expected] * 3, axis=-1))


def test_an_outline_that_crosses_itself_or_falls_apart_draws_a_warning(tmp_path):
    (path := tmp_path / "a.txt").write_text(lines([(1, 1), (5, 5), (5, 1), (1, 5)]))
    assert "crosses itself" in body(path, (8, 8)).warnings[0]
    path.write_text(lines([(1, 1), (13, 5), (13, 5.1), (1, 1.1)]))
    assert "falls into 5 pieces" in body(path, (16, 8)).warnings[0]


@pytest.mark.parametrize(
    ("text", "keys", "reason"),
    [
        ("0 0\n1 1\n", {}, "fewer than three points"),
        ("x,y\n0,0\n1,\n1,1\n", {}, "line 3 has no point"),
        ("1 0 0\n2 4 0\n3 4 4\n", {}, "needs two columns"),
        (lines(LOOP), {"scale": 0}, "sites in one unit"),
        (lines(LOOP), {"scale": 1e20}, "check scale"),
        (lines(LOOP), {"position": [1, 2, 3]}, "one number for each axis"),
        (lines(LOOP), {"section": 0}, "unknown key"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_outline(tmp_path, text, keys, reason):
    (tmp_path / "a.dat").write_text(text)
    assert reason in refusal(body, tmp_path / "a.dat", (8, 8), **keys)


@pytest.mark.parametrize("name", ["selig.dat", "decimal commas.csv"])
def test_an_outline_is_no_mask_and_gives_no_size(tmp_path, name):
    (path := tmp_path / name).write_text(AIRFOILS[name])
    assert 'set shape = "outline"' in refusal(read_mask, path)
    assert "size is missing" in refusal(read_mask, path, None, shape="outline")


def test_the_example_of_an_airfoil():
    case = load_case(EXAMPLES / "airfoil.toml")
    assert case.walls.count() == pytest.approx(0.685 * 0.18 * 32**2, rel=0.03)
    assert case.warnings == ()


def test_the_emitted_gates_solve_a_flow_round_a_surface(tmp_path):
    path = write_surface(
        tmp_path / "binary.stl", hull([[0, 0, 0], [1, 0, 0], [0, 0.5, 0], [0, 0, 1], [1, 0, 1], [0, 0.5, 1]])
    )
    obstacle = {"shape": "surface", "path": path, "scale": 2, "position": [3, 1]}
    compiled = compile_case(random_case(8, 4, quadratic="none", obstacles=obstacle))
    manifest = compiled.save(tmp_path / "a.qasm")
    run = run_listing(read_listing(compiled.qasm()), json.loads(manifest.read_text()), MOST_WORK)
    wedge = random_case(8, 4, quadratic="none", obstacles=[box([3, 1], [5, 1]), box([3, 2], [3, 2])])
    found = decode(load_manifest(manifest), run.counts)
    np.testing.assert_allclose(found.f, literal_carleman(wedge)[0], atol=1e-10)
