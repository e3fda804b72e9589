"""The [[obstacles]] tables, and mask files."""

import io
import math
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.files import read_bytes
from qlbm_compiler.io.arrays import MAX_FIELD_BYTES, read_npy
from qlbm_compiler.io.sides import FACE_KEYS, read_face, read_sides
from qlbm_compiler.io.table import Table
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.walls import MAX_OBSTACLES, Box, Walls, ball

_KEYS = {"box": ("lower", "upper"), "ball": ("centre", "center", "radius"), "mask": ("path",)}


def read_obstacles(case: Table, size: Size) -> Walls | None:
    data = case.get("obstacles", "[]", [])
    entries = [data] if isinstance(data, Mapping) else data
    if not isinstance(entries, list | tuple):
        raise InputError("obstacles must be a list of tables; begin each with [[obstacles]]")
    if len(entries) > MAX_OBSTACLES:
        raise TooLargeError(f"there are {len(entries):,} obstacles, and the limit is {MAX_OBSTACLES:,}; use a mask")
    numbering: list[Box | None] = []
    labels, faces = None, []
    for number, entry in enumerate(entries):
        table = case.child(entry, f"obstacles[{number}]")
        table.allow("shape", *FACE_KEYS, *(key for keys in _KEYS.values() for key in keys))
        shape = table.choice("shape", _KEYS)
        table.allow("shape", *_KEYS[shape], *FACE_KEYS)
        faces.append(read_face(table, len(size)))
        numbering.append(_box(table, size) if shape == "box" else None)
        if shape == "box":
            continue
        solid = _ball(table, size) if shape == "ball" else _mask(table.path("mask.png"), size)
        labels = np.full(size, -1, dtype=np.int16) if labels is None else labels
        labels[solid] = number
    for box, face in read_sides(case, size):
        numbering.append(box)
        faces.append(face)
    if len(numbering) > MAX_OBSTACLES:
        raise TooLargeError(f"with the sides there are more than {MAX_OBSTACLES:,} obstacles; use a mask")
    walls = Walls.of(size, numbering, labels, faces)
    if walls.count() == math.prod(size):
        raise InputError("the obstacles cover every site; leave some fluid")
    return walls if walls.count() else None


def _box(table: Table, size: Size) -> Box:
    lower, upper = (table.numbers(key, [1] * len(size)) for key in ("lower", "upper"))
    for key, corner in (("lower", lower), ("upper", upper)):
        inside = all(x.is_integer() and 0 <= x < sites for x, sites in zip(corner, size, strict=True))
        table.require(key, inside, f"give whole numbers from {[0] * len(size)} to {[n - 1 for n in size]}")
    box = tuple(range(int(low), int(high) + 1) for low, high in zip(lower, upper, strict=True))
    table.require("upper", all(box), "it must be at least lower on every axis; both corners are inside the box")
    return box


def _ball(table: Table, size: Size) -> Array:
    key = "centre" if table.get("center", "", None) is None else "center"
    centre, radius = table.numbers(key, [n / 2 for n in size]), table.number("radius", 2.5)
    table.require(
        key,
        all(-1 <= x <= n for x, n in zip(centre, size, strict=True)),
        f"it must lie from {[0] * len(size)} to {list(size)}",
    )
    table.require("radius", 0 <= radius <= sum(size), f"give a distance in sites, from 0 to {sum(size)}")
    solid = ball(size, centre, radius)
    table.require("radius", bool(solid.any()), "the ball covers no site; make it larger")
    return solid


def _mask(path: Path, size: Size) -> Array:
    if path.suffix.lower() == ".png":
        return _png_mask(path, size)
    if path.suffix.lower() != ".npy":
        raise InputError(f"the mask {path} must be a .npy or a .png file")
    values = read_npy(path, "mask")
    if values.shape != size:
        raise InputError(f"the mask {path} has shape {values.shape}, and the case needs {size}, indexed [x, y, z]")
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"the mask {path} must hold only 0 (fluid) and 1 (solid), or False and True")
    return values.astype(bool)


def _png_mask(path: Path, size: Size) -> Array:
    """Black is solid. The picture is seen as a plot shows it: x to the right and y upwards."""
    from PIL import Image

    if len(size) != 2:
        raise InputError(f"the picture {path} can mask only a D2Q9 lattice; use a .npy file")
    data = read_bytes(path, "mask", MAX_FIELD_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=["PNG"]) as image:
            if image.size != size:
                width, height = image.size
                raise InputError(
                    f"the picture {path} is {width}x{height} pixels, and the case needs {size[0]}x{size[1]}"
                )
            if image.mode.startswith("I"):
                brightness = np.asarray(image) / 65535
            else:
                paper = Image.new("RGBA", image.size, "white")
                brightness = np.asarray(Image.alpha_composite(paper, image.convert("RGBA")).convert("L")) / 255
    except Image.DecompressionBombError:
        raise InputError(f"the picture {path} is far too large; it needs one pixel for each site") from None
    except (OSError, SyntaxError):
        raise InputError(f"the mask {path} is cut short or is not a PNG picture; save it as one") from None
    return np.ascontiguousarray((brightness < 0.5)[::-1].T)
