"""The [[obstacles]] tables."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.io.cases.bodies import BODY_KEYS, read_body
from qlbm_compiler.io.cases.qlbm_lattice import is_qlbm_lattice, read_qlbm_lattice
from qlbm_compiler.io.cases.sides import FACE_KEYS, read_corners, read_face, read_sides
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.fields.masks import MASK_KEYS, read_mask
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vocabulary import MASK
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.walls import MAX_OBSTACLES, Box, Face, Walls, ball

_KEYS = {"box": ("lower", "upper"), "ball": ("centre", "center", "radius"), "mask": MASK_KEYS, **BODY_KEYS}


def read_obstacles(case: Table, lattice: Lattice, size: Size) -> Walls | None:
    numbering: list[Box | None] = []
    labels = None
    faces = []
    for number, (shape, face) in enumerate(_shapes(case, lattice, size)):
        if number == MAX_OBSTACLES:
            raise TooLargeError(f"with the sides and files there are more than {MAX_OBSTACLES:,} obstacles; use a mask")
        numbering.append(shape if isinstance(shape, tuple) else None)
        faces.append(face)
        if not isinstance(shape, tuple):
            labels = np.full(size, -1, dtype=np.int16) if labels is None else labels
            labels[shape] = number
    return _with_fluid(Walls.of(size, numbering, labels, faces, read_corners(case, size)))


def with_mask(walls: Walls | None, solid: Array) -> Walls | None:
    """Those of these sites that are not solid yet become one more obstacle, the last."""
    old = walls or Walls(solid.shape)
    if not (added := solid & ~old.solid()).any():
        return walls
    if old.obstacles == MAX_OBSTACLES:
        raise TooLargeError(f"with the initial field's there are more than {MAX_OBSTACLES:,} obstacles; use a mask")
    labels = np.where(added, old.obstacles, -1 if old.labels is None else old.labels).astype(np.int16)
    faces = old.faces and (*old.faces, Face())
    return _with_fluid(Walls.of(old.size, [*old.numbering, None], labels, faces, old.corners))


def _with_fluid(walls: Walls) -> Walls | None:
    if walls.count() == math.prod(walls.size):
        raise InputError("the obstacles cover every site; leave some fluid")
    return walls if walls.count() else None


def _shapes(case: Table, lattice: Lattice, size: Size) -> Iterator[tuple[Box | Array, Face]]:
    data = case.get("obstacles", "[]", [])
    entries = [data] if isinstance(data, Mapping) else data
    if not isinstance(entries, list | tuple):
        raise InputError("obstacles must be a list of tables; begin each with [[obstacles]]")
    if len(entries) > MAX_OBSTACLES:
        raise TooLargeError(f"there are {len(entries):,} obstacles, and the limit is {MAX_OBSTACLES:,}; use a mask")
    for number, entry in enumerate(entries):
        table = case.child(entry, f"obstacles[{number}]")
        table.allow("shape", *FACE_KEYS, *dict.fromkeys(key for keys in _KEYS.values() for key in keys))
        shape = table.choice("shape", _KEYS)
        table.allow("shape", *_KEYS[shape], *FACE_KEYS)
        face = read_face(table, len(size))
        if shape in BODY_KEYS:
            yield read_body(table, shape, size), face
        elif shape == "box":
            yield _box(table, size), face
        elif shape == "ball":
            yield _ball(table, size), face
        elif is_qlbm_lattice(table):
            table.allow("shape", "path")
            yield from read_qlbm_lattice(table, lattice, size).shapes
        else:
            yield read_mask(Source(table, MASK, lattice, size)), face
    yield from read_sides(case, size)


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
    centre = table.numbers(key, [n / 2 for n in size])
    radius = table.number("radius", 2.5)
    table.require(
        key,
        all(-1 <= x <= n for x, n in zip(centre, size, strict=True)),
        f"it must lie from {[0] * len(size)} to {list(size)}",
    )
    table.require("radius", 0 <= radius <= sum(size), f"give a distance in sites, from 0 to {sum(size)}")
    solid = ball(size, centre, radius)
    table.require("radius", bool(solid.any()), "the ball covers no site; make it larger")
    return solid
