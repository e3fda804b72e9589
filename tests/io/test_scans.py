"""Raw voxels, and scans in shades of grey."""

import gzip

import numpy as np
import pytest
from PIL import Image

from tests.support.user_files import SIZE, U, advised, assert_flow, offered, read, read_mask, refusal


def grains(size):
    return np.random.default_rng(size).random(size) < 0.4


def scan(solid, pore=60, grain=180):
    """The grains are bright, and each level is noisy."""
    return np.where(solid, grain, pore) * np.random.default_rng(0).uniform(0.8, 1.2, solid.shape)


@pytest.mark.parametrize("size", [(9,), (8, 4), (4, 4), (4, 5, 6)], ids=str)
@pytest.mark.parametrize(("kind", "level"), [("u1", 1), ("u1", 255), ("u2", 65535), ("f4", 1), ("f8", 1)])
def test_the_advice_on_raw_voxels_gives_the_mask(tmp_path, size, kind, level):
    solid = grains(size)
    (path := tmp_path / "a.raw").write_bytes((level * solid.T).astype(kind).tobytes())
    case = read_mask(path, size, **advised(refusal(read_mask, path, size)))
    assert np.array_equal(case.walls.solid(), solid)
    assert case.warnings == ()


def test_raw_voxels_with_no_zero_or_packed_or_big_endian(tmp_path):
    solid = grains(SIZE)
    (path := tmp_path / "a.dat").write_bytes((1 + solid.T).astype("u1").tobytes())
    assert np.array_equal(read_mask(path, solid=[2], **advised(refusal(read_mask, path))).walls.solid(), solid)
    (path := tmp_path / "a.raw.gz").write_bytes(gzip.compress((300 * solid).astype(">i2").tobytes()))
    assert np.array_equal(read_mask(path, dtype=">i2", axes="xy", solid=[300]).walls.solid(), solid)


def test_a_scan_of_another_size(tmp_path):
    solid = grains((6, 6, 6))
    (path := tmp_path / "a.raw").write_bytes(solid.T.tobytes())
    keys = {"dtype": "uint8"}
    for _ in ("voxels", "axes"):
        keys |= advised(refusal(read_mask, path, None, 3, **keys))
    assert np.array_equal(read_mask(path, None, 3, **keys).walls.solid(), solid)
    assert np.array_equal(read_mask(path, None, crop=[[1, 4], [0, 5], [2, 2]], **keys).walls.solid(), solid[1:5, :, 2])
    path.write_bytes(np.kron(solid, np.ones((2, 2, 2), "u1")).T.tobytes())
    fine = keys | {"voxels": [12, 12, 12], "resample": True}
    assert np.array_equal(read_mask(path, (6, 6, 6), **fine).walls.solid(), solid)


def test_a_raw_velocity(tmp_path):
    (path := tmp_path / "u.bin").write_bytes(U.transpose(1, 0, 2).tobytes())
    assert_flow(read(path, **advised(refusal(read, path))), 1)
    path.write_bytes(np.moveaxis(U, -1, 0).tobytes())
    assert_flow(read(path, dtype="float64", axes="cxy"), 1)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"dtype": "float"}, "give a type such as"),
        ({"dtype": "complex64"}, "give a type such as"),
        ({"dtype": 8}, "give a type such as"),
        ({"dtype": "float64"}, "70 bytes are no whole number"),
        ({"dtype": "uint8"}, "it has 70 values, and a grid of 7x5 needs 35; correct dtype"),
        ({"dtype": "uint16", "voxels": [35]}, "along x, y and z"),
        ({"dtype": "uint16", "axes": "zyx"}, "do not state their order"),
        ({"dtype": "uint16", "axes": "yx", "threshold": 5}, "run from 0 to 1"),
        ({"dtype": "uint16", "axes": "yx", "threshold": 1, "solid": [1]}, 'give "above" or "below"'),
        ({"dtype": "uint16", "axes": "yx", "solid": "above"}, "need a threshold"),
    ],
    ids=str,
)
def test_a_bad_key_of_a_scan(tmp_path, keys, reason):
    (tmp_path / "a.raw").write_bytes(grains(SIZE).astype("u2").tobytes())
    assert reason in refusal(read_mask, tmp_path / "a.raw", **keys)


def test_a_file_with_a_header_takes_no_key_of_raw_values(tmp_path):
    np.save(path := tmp_path / "a.npy", grains(SIZE))
    assert "dtype is only for raw values" in refusal(read_mask, path, dtype="uint8")
    assert "voxels is only for raw values" in refusal(read_mask, path, voxels=[7, 5])


@pytest.mark.parametrize(("kind", "gain"), [("u1", 1), ("u2", 20), ("u2", 300), ("f4", 0.01)])
@pytest.mark.parametrize("size", [(12, 9), (12, 9, 4)], ids=str)
def test_a_picture_in_shades_of_grey_is_cut_at_its_own_levels(tmp_path, kind, gain, size):
    solid = grains(size)
    levels = (gain * scan(solid)).astype(kind).reshape(*size[:2], -1)
    first, *pages = (Image.fromarray(layer[::-1]) for layer in levels.T)
    first.save(path := tmp_path / "a.tif", save_all=True, append_images=pages)
    dark = read_mask(path, size, threshold=110 * gain)
    assert np.array_equal(dark.walls.solid(), ~solid)
    bright = read_mask(path, size, threshold=110 * gain, **advised(dark.warnings[0]))
    assert np.array_equal(bright.walls.solid(), solid)
    assert bright.warnings == ()


def test_the_advice_on_a_noisy_picture_is_a_threshold(tmp_path):
    solid = grains((40, 30))
    Image.fromarray(scan(solid, 200, 60).astype("u1").T[::-1]).save(path := tmp_path / "a.png")
    case = read_mask(path, None, **advised(refusal(read_mask, path, None)))
    assert np.array_equal(case.walls.solid(), solid)


def test_the_advice_on_an_array_of_greys_is_a_threshold(tmp_path):
    solid = grains(size := (6, 5, 4))
    (path := tmp_path / "a.raw").write_bytes((100 * scan(solid).T).astype("u2").tobytes())
    keys = advised(refusal(read_mask, path, size))
    message = refusal(read_mask, path, size, **keys)
    keys |= advised(message)
    assert np.array_equal(read_mask(path, size, **keys).walls.solid(), solid)
    keys["solid"] = offered(message, "solid")[1]
    assert np.array_equal(read_mask(path, size, **keys).walls.solid(), ~solid)


def test_a_value_at_the_threshold_is_above_it(tmp_path):
    np.savez(path := tmp_path / "a.npz", solid=np.arange(6))
    assert read_mask(path, (6,), threshold=4).walls.solid().tolist() == [0, 0, 0, 0, 1, 1]
    assert read_mask(path, (6,), threshold=4, solid="below").walls.solid().tolist() == [1, 1, 1, 1, 0, 0]
