import json
import re

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter
from scipy.io import savemat

from qlbm_compiler import InputError, load_case
from tests.support.user_files import SIZE, X, Y, read_mask, table, vtk_grid, write_vtk

SOLID = (X == 2) & (Y == 1) | (X == 3) & (Y == 1) | (X == 2) & (Y == 2) | (X == 6) & (Y == 4)
SEEN = SOLID.T[::-1]


def painted(ink, paper, scale=1):
    pixels = np.where(SEEN[..., None], ink, paper).astype(np.uint8)
    return Image.fromarray(pixels.repeat(scale, 0).repeat(scale, 1).squeeze())


def assert_solid(path, expected=SOLID, **keys):
    case = read_mask(path, expected.shape, **keys)
    assert np.array_equal(case.walls.solid(), expected)
    assert case.warnings == ()
    assert f"{expected.sum():,} sites are solid" in case.notes[0]


@pytest.mark.parametrize("ending", ["png", "bmp", "gif", "tif", "jpg", "webp", "pgm", "tga"])
@pytest.mark.parametrize("scale", [1, 3, 16])
def test_every_format_at_a_multiple_of_the_size(tmp_path, ending, scale):
    painted(0, 255, scale).save(tmp_path / f"a.{ending}")
    assert_solid(tmp_path / f"a.{ending}")


@pytest.mark.parametrize(
    ("ink", "paper"),
    [
        (128, 255),
        (220, 255),
        (0, 100),
        (60, 200),
        ([255, 0, 0], [255, 255, 255]),
        ([255, 255, 0], [255, 255, 255]),
        ([0, 0, 0], [0, 120, 255]),
        ([139, 69, 19], [135, 206, 250]),
        ([0, 0, 0, 255], [0, 0, 0, 0]),
        ([255, 255, 255, 255], [0, 0, 0, 0]),
    ],
    ids=str,
)
def test_of_two_colours_the_darker_is_solid(tmp_path, ink, paper):
    painted(ink, paper).save(tmp_path / "a.png")
    assert_solid(tmp_path / "a.png")
    if np.size(ink) < 4 and ink != 220:
        painted(ink, paper, 12).save(tmp_path / "a.jpg", quality=90)
        assert_solid(tmp_path / "a.jpg")


@pytest.mark.parametrize(
    ("kind", "white"), [("u2", 65535), ("u2", 4095), ("u2", 255), ("i4", 10**6), ("f4", 1), ("?", 1)]
)
def test_bit_depths(tmp_path, kind, white):
    Image.fromarray((~SEEN * white).astype(kind)).save(tmp_path / "a.tif")
    assert_solid(tmp_path / "a.tif")


@pytest.mark.parametrize("blur", [0, 1.5])
@pytest.mark.parametrize("ink", ["black", "navy", "#303030"])
def test_smooth_edges_are_cut_at_half_brightness(tmp_path, ink, blur):
    large = Image.new("RGB", (320, 192), "white")
    ImageDraw.Draw(large).ellipse((50, 30, 190, 150), ink)
    picture = large.resize((40, 24), Image.Resampling.LANCZOS).filter(ImageFilter.GaussianBlur(blur))
    picture.save(tmp_path / "a.png")
    assert_solid(tmp_path / "a.png", (np.asarray(picture.convert("L")) < 128)[::-1].T)


@pytest.mark.parametrize("scale", [1, 8])
@pytest.mark.parametrize(
    ("third", "name"), [((255, 0, 0), "red"), ((255, 255, 0), "yellow"), ((170, 170, 170), "#aaaaaa")]
)
def test_a_third_colour_is_named_and_the_case_chooses(tmp_path, third, name, scale):
    picture = painted([0, 0, 0], [255, 255, 255], scale)
    picture.paste(third, (0, 0, scale, 5 * scale))
    picture.save(path := tmp_path / "a.png")
    with pytest.raises(
        InputError, match=re.escape(f"{name} ({5 * scale**2} pixels), black") + r'.*solid = \["black"\]'
    ):
        read_mask(path)
    assert_solid(path, solid="black")
    assert_solid(path, SOLID | (X == 0), solid=["Black", name])
    assert_solid(path, ~SOLID & (X > 0), solid=255)
    with pytest.raises(InputError, match="the picture has white"):
        read_mask(path, solid="blue")
    with pytest.raises(InputError, match="give colours"):
        read_mask(path, solid="blak")


def test_a_picture_of_labels_is_not_guessed_at(tmp_path):
    painted(1, 0).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="#010101"):
        read_mask(tmp_path / "a.png")
    assert_solid(tmp_path / "a.png", solid=1)


def test_a_picture_is_read_as_a_viewer_turns_it(tmp_path):
    tags = Image.Exif()
    tags[0x0112] = 6
    painted(0, 255, 8).transpose(Image.Transpose.ROTATE_90).save(tmp_path / "a.jpg", exif=tags)
    assert_solid(tmp_path / "a.jpg")


def test_pages_are_layers_along_z(tmp_path):
    solid = np.random.default_rng(0).random((4, 3, 5)) < 0.3
    first, *pages = (Image.fromarray(~solid[..., z].T[::-1]) for z in range(5))
    first.save(tmp_path / "a.tif", save_all=True, append_images=pages)
    assert_solid(tmp_path / "a.tif", solid)
    assert read_mask(tmp_path / "a.tif", None, 3).size == (4, 3, 5)


def test_a_picture_of_another_size(tmp_path):
    painted(0, 255, 10).resize((73, 52), Image.Resampling.NEAREST).save(tmp_path / "a.png")
    with pytest.raises(InputError, match=r"is 73x52 pixels, and the case needs 7x5.*resample = true"):
        read_mask(tmp_path / "a.png")
    assert_solid(tmp_path / "a.png", resample=True)
    painted(0, 255).save(tmp_path / "a.png")
    assert_solid(tmp_path / "a.png", SOLID[1:5, :3], crop=[[1, 4], [0, 2]])


def test_a_wall_that_vanishes_or_was_never_there_draws_a_warning(tmp_path):
    picture = painted(0, 255, 4)
    picture.paste(0, (1, 0, 2, 20))
    picture.save(tmp_path / "a.png")
    assert "the solid at 5 sites is thinner than half a site" in read_mask(tmp_path / "a.png").warnings[0]
    painted(255, 255).save(tmp_path / "a.png")
    assert "no site is solid" in read_mask(tmp_path / "a.png").warnings[0]


def test_a_huge_picture_is_refused_from_its_header(tmp_path):
    Image.new("1", (8000, 8000)).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="more pixels than the limit"):
        read_mask(tmp_path / "a.png")


def test_arrays_and_text(tmp_path):
    np.save(tmp_path / "a.npy", SOLID * np.uint8(255))
    np.savez(tmp_path / "a.npz", fluid=~SOLID, porosity=0.9)
    savemat(tmp_path / "a.mat", {"BW": SOLID})
    np.savetxt(tmp_path / "a.dat", SOLID, "%d")
    np.savetxt(tmp_path / "a.csv", SOLID, delimiter=",")
    np.savetxt(tmp_path / "packed.txt", SOLID, "%d", delimiter="")
    (tmp_path / "columns.csv").write_text(table("x,y,solid", X, Y, SOLID))
    (tmp_path / "columns.txt").write_text(table("", X, Y, 1 * SOLID, separator=" "))
    (tmp_path / "sites.csv").write_text(table("x,y", X[SOLID], Y[SOLID]))
    write_vtk(tmp_path / "a.vti", vtk_grid("image", [range(8), range(6), [0]], {"geometry": 1.0 * SOLID}, True))
    for path in tmp_path.iterdir():
        assert_solid(path)
        assert path.name == "sites.csv" or read_mask(path, None).size == SIZE


def test_text_as_it_looks_needs_its_axes(tmp_path):
    np.savetxt(tmp_path / "a.txt", SEEN, "%d")
    with pytest.raises(InputError, match='"-yx" if the first row is the top one'):
        read_mask(tmp_path / "a.txt")
    assert_solid(tmp_path / "a.txt", axes="-yx")


def test_the_geometry_of_palabos(tmp_path):
    x, y, z = np.indices((14, 10, 12))
    labels = np.digitize(np.sqrt((x - 5) ** 2 + (y - 4) ** 2 + (z - 6) ** 2), [4, 3])
    np.savetxt(tmp_path / "a.dat", labels.reshape(-1, 12), "%d")
    with pytest.raises(InputError, match=r"0 at [\d,]+ points, 1 at .*solid = \[1, 2\]"):
        read_mask(tmp_path / "a.dat", labels.shape, axes="xyz")
    assert_solid(tmp_path / "a.dat", labels > 0, solid=[1, 2], axes="xyz")


QLBM = {
    "lattice": {"dim": {"x": 16, "y": 8}, "velocities": {"x": 4, "y": 4}},
    "geometry": [
        {"x": [2.0, 3.0], "y": [1, 4], "boundary": "specular"},
        {"shape": "cuboid", "x": [5, 5], "y": [7, 7], "boundary": "bounceback"},
        {"shape": "sphere", "center": [11, 3], "radius": 2, "boundary": "bounceback"},
    ],
}


def test_a_lattice_of_qlbm_gives_the_size_and_numbered_obstacles(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(QLBM))
    case, owners = read_mask(path, None), np.full((16, 8), -1)
    owners[2:4, 1:5], owners[5, 7], owners[9:14, 2:5], owners[10:13, 1:6] = 0, 1, 2, 2
    assert np.array_equal(case.walls.owners, owners)
    assert np.array_equal(case.walls.slip, owners == 0)
    assert case.notes == ("a.json: the size and 3 obstacles, 1 with slip; left out velocities",)
    with pytest.raises(InputError, match=r'lattice file of qlbm.*path = "a.json"'):
        load_case(path)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"y": 8}', '"y": 8, "z": 4}', "D2Q9 is 2D"),
        ('"x": 16', '"x": 32', r"the size \[32, 8\], and the case \[16, 8\]"),
        ("[1, 4]", "[1, 8]", r"geometry\[0\].y = \[1, 8\] is not allowed"),
        ("sphere", "ymonomial", r"unknown geometry\[2\].shape"),
        ("specular", "absorbing", r"unknown geometry\[0\].boundary"),
        ('"lattice"', '"grid"', "not a lattice file of qlbm"),
    ],
)
def test_a_bad_lattice_of_qlbm(tmp_path, old, new, reason):
    (tmp_path / "a.json").write_text(json.dumps(QLBM).replace(old, new))
    with pytest.raises(InputError, match=reason):
        read_mask(tmp_path / "a.json", (16, 8))
